//! The tags of a table's entries, and the way back from a tag to its entries.

use std::collections::BTreeSet;
use std::mem;

use super::inbox::{Inbox, TagId};
use super::set::Tags;
use crate::index::Index;

pub(crate) struct Column {
    /// It is never longer than the table, and an entry past its end has no tags.
    sets: Vec<Tags>,
    /// Only a shard has one. The table of a `per_call` function checks each entry that it finds instead.
    watch: Option<Box<Watch>>,
}

/// The inbox watches exactly the tags that are in `entries`.
struct Watch {
    inbox: Inbox,
    entries: BTreeSet<(TagId, Index)>,
}

impl Column {
    pub(crate) const NONE: Self = Self { sets: Vec::new(), watch: None };

    pub(crate) fn watched_by(inbox: &Inbox) -> Self {
        let watch = Watch { inbox: inbox.clone(), entries: BTreeSet::new() };
        Self { sets: Vec::new(), watch: Some(Box::new(watch)) }
    }

    /// False for every entry of a table that has had no tags.
    #[inline]
    pub(crate) fn may_have(&self, index: Index) -> bool {
        (index as usize) < self.sets.len()
    }

    #[inline]
    pub(crate) fn get(&self, index: Index) -> &Tags {
        self.sets.get(index as usize).unwrap_or(const { &Tags::NONE })
    }

    /// Gives the entry at `index` its tags, and returns those of the entry that was there.
    #[inline]
    pub(crate) fn set(&mut self, index: Index, tags: &Tags) -> Tags {
        if tags.is_empty() && self.sets.is_empty() {
            Tags::NONE
        } else {
            self.replace(index, tags.clone())
        }
    }

    /// The entry at `index` leaves, and the `last` takes its place. Returns the tags of the first.
    #[inline]
    pub(crate) fn swap_remove(&mut self, index: Index, last: Index) -> Tags {
        if self.sets.is_empty() {
            return Tags::NONE;
        }
        let old = self.replace(index, self.get(last).clone());
        self.replace(last, Tags::NONE);
        self.sets.truncate(last as usize);
        old
    }

    #[inline(never)]
    fn replace(&mut self, index: Index, new: Tags) -> Tags {
        if self.sets.len() <= index as usize {
            if new.is_empty() {
                return new;
            }
            self.sets.resize(index as usize + 1, Tags::NONE);
        }
        let old = mem::replace(&mut self.sets[index as usize], new);
        if let Some(watch) = &mut self.watch {
            watch.remove(index, &old);
            watch.add(index, &self.sets[index as usize]);
        }
        old
    }

    pub(crate) fn shrink_to(&mut self, capacity: usize) {
        self.sets.shrink_to(capacity);
    }

    pub(crate) fn clear(&mut self) {
        let sets = mem::take(&mut self.sets);
        if let Some(watch) = &mut self.watch {
            watch.entries.clear();
            sets.iter().flat_map(Tags::members).for_each(|it| it.tag.unwatch(&watch.inbox));
        }
    }

    /// Empties the inbox, and returns the entries that are invalid. The highest comes first, so that removing one
    /// moves none of the others.
    pub(crate) fn take_invalid(&mut self) -> Vec<Index> {
        let Some(Watch { inbox, entries }) = self.watch.as_deref() else { return Vec::new() };
        let with_tag = |tag| entries.range((tag, 0)..=(tag, Index::MAX)).map(|it| it.1);
        let noted: BTreeSet<Index> = inbox.take().into_iter().flat_map(with_tag).collect();
        noted.into_iter().rev().filter(|&index| !self.get(index).is_valid()).collect()
    }

    /// Asserts that the way back agrees with the entries.
    #[cfg(test)]
    pub(crate) fn check(&self, len: usize) {
        assert!(self.sets.len() <= len);
        let pairs = (0..).zip(&self.sets).flat_map(|(index, tags): (Index, _)| {
            tags.members().iter().map(move |it| (it.tag.id(), index))
        });
        let pairs: BTreeSet<_> = pairs.collect();
        assert!(self.watch.as_ref().is_none_or(|it| it.entries == pairs));
    }
}

impl Watch {
    fn has(&self, tag: TagId) -> bool {
        self.entries.range((tag, 0)..).next().is_some_and(|it| it.0 == tag)
    }

    fn add(&mut self, index: Index, tags: &Tags) {
        for member in tags.members() {
            if !self.has(member.tag.id()) {
                member.tag.watch(&self.inbox);
            }
            // An invalidation that came just before has not seen this entry.
            if member.tag.is_invalidated_after(member.since.tick) {
                self.inbox.post(member.tag.id());
            }
            self.entries.insert((member.tag.id(), index));
        }
    }

    fn remove(&mut self, index: Index, tags: &Tags) {
        for member in tags.members() {
            self.entries.remove(&(member.tag.id(), index));
            if !self.has(member.tag.id()) {
                member.tag.unwatch(&self.inbox);
            }
        }
    }
}

impl Drop for Column {
    fn drop(&mut self) {
        self.clear();
    }
}
