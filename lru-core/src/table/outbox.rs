//! Callbacks and drops that an operation owes, held back until the cache is whole and unlocked.

use std::mem;

use super::hooks::Hooks;
use super::panics::Panics;
use crate::engine::Cleared;
use crate::eviction::Cause;
use crate::tags::{self, Tags};

/// A key and a value, or either alone, to be dropped.
struct Item<K, V> {
    key: Option<K>,
    value: Option<V>,
    event: Event,
    /// The entry's own callbacks.
    own: Hooks<K, V>,
    tags: Tags,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Event {
    /// The item is an entry that has left for a cause. With no cause, it is the copy of one that was used.
    Entry(Option<Cause>),
    /// The item is empty, and stands for the next of the outbox's `tables`.
    Cleared,
    /// The key or the value was never in an entry.
    None,
}

/// All that a table held when it was cleared, at the same indices.
struct OldTable<K, V> {
    cleared: Cleared,
    pairs: Vec<(K, V)>,
    own: Vec<Hooks<K, V>>,
}

/// A list of items. Most operations add one at most, so the first needs no allocation.
pub(crate) struct Outbox<K, V> {
    first: Option<Item<K, V>>,
    rest: Option<Box<Rest<K, V>>>,
}

struct Rest<K, V> {
    items: Vec<Item<K, V>>,
    tables: Vec<OldTable<K, V>>,
}

impl<K, V> Outbox<K, V> {
    pub(super) const EMPTY: Self = Self { first: None, rest: None };

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        mem::replace(self, Self::EMPTY)
    }

    #[inline(never)]
    fn add(&mut self, item: Item<K, V>) {
        match &mut self.first {
            first @ None => *first = Some(item),
            Some(_) => self.rest().items.push(item),
        }
    }

    #[cold]
    fn rest(&mut self) -> &mut Rest<K, V> {
        self.rest.get_or_insert_with(|| Box::new(Rest { items: Vec::new(), tables: Vec::new() }))
    }

    /// Adds an entry that has left for a cause. With no cause, it is the copy of an entry that was used.
    #[inline]
    pub(super) fn add_entry(
        &mut self,
        (key, value): (K, V),
        cause: Option<Cause>,
        own: Hooks<K, V>,
        tags: Tags,
    ) {
        self.add(Item {
            key: Some(key),
            value: Some(value),
            event: Event::Entry(cause),
            own,
            tags,
        });
    }

    #[inline]
    pub(super) fn add_table(
        &mut self,
        cleared: Cleared,
        pairs: Vec<(K, V)>,
        own: Vec<Hooks<K, V>>,
    ) {
        self.rest().tables.push(OldTable { cleared, pairs, own });
        self.add(Item {
            key: None,
            value: None,
            event: Event::Cleared,
            own: Hooks::NONE,
            tags: Tags::NONE,
        });
    }

    #[inline]
    pub(crate) fn add_unused(&mut self, key: Option<K>, value: Option<V>) {
        if mem::needs_drop::<(K, V)>() && (key.is_some() || value.is_some()) {
            self.add(Item { key, value, event: Event::None, own: Hooks::NONE, tags: Tags::NONE });
        }
    }

    /// Moves all the items of `other` to the end of this outbox.
    #[inline]
    pub(crate) fn append(&mut self, other: &mut Self) {
        if let Some(item) = other.first.take() {
            self.add(item);
        }
        if let Some(mut other) = other.rest.take() {
            let rest = self.rest();
            rest.items.append(&mut other.items);
            rest.tables.append(&mut other.tables);
        }
    }

    /// Runs every callback in order, and drops everything. A panic is raised only after all that.
    #[inline]
    pub(crate) fn deliver(mut self, cache: &Hooks<K, V>, mut panics: Panics) {
        self.notify(cache, &mut panics);
        self.drop_all(&mut panics);
        panics.resume();
    }

    /// The same, but returns the first entry that left for the `wanted` cause.
    pub(crate) fn deliver_taking(
        mut self,
        cache: &Hooks<K, V>,
        mut panics: Panics,
        wanted: Cause,
    ) -> Option<(K, V)> {
        self.notify(cache, &mut panics);
        let mut kept = self.take_entries(wanted).next();
        self.drop_all(&mut panics);
        if !panics.is_empty() {
            // If its drop panicked while the first panic unwinds, the process would abort.
            panics.catch(|| kept = None);
        }
        panics.resume();
        kept
    }

    /// The same, but returns all the entries that left as [`Cause::Removed`].
    pub(crate) fn deliver_removed(
        mut self,
        cache: &Hooks<K, V>,
        mut panics: Panics,
    ) -> Vec<(K, V)> {
        self.notify(cache, &mut panics);
        let removed = if panics.is_empty() {
            self.take_entries(Cause::Removed).collect()
        } else {
            Vec::new()
        };
        self.drop_all(&mut panics);
        panics.resume();
        removed
    }

    /// An entry that a tag has invalidated is not returned to any caller.
    fn take_entries(&mut self, wanted: Cause) -> impl Iterator<Item = (K, V)> {
        let items = self.first.iter_mut().chain(self.rest.iter_mut().flat_map(|it| &mut it.items));
        items
            .filter(move |it| it.event == Event::Entry(Some(wanted)) && it.tags.is_valid())
            .inspect(|it| tags::inherit(&it.tags))
            .filter_map(|it| it.key.take().zip(it.value.take()))
    }

    #[inline]
    fn notify(&self, cache: &Hooks<K, V>, panics: &mut Panics) {
        let Some(mut item) = self.first.as_ref() else { return };
        let (mut rest, mut tables): (&[_], &[_]) = match &self.rest {
            Some(rest) => (&rest.items, &rest.tables),
            None => (&[], &[]),
        };
        loop {
            match (item, tables) {
                (
                    Item {
                        key: Some(key),
                        value: Some(value),
                        event: Event::Entry(cause),
                        own,
                        ..
                    },
                    _,
                ) => {
                    own.notify_or(cache, key, value, *cause, panics);
                }
                (Item { event: Event::Cleared, .. }, [table, later @ ..]) => {
                    table.notify(cache, panics);
                    tables = later;
                }
                _ => {}
            }
            let [next, later @ ..] = rest else { return };
            (item, rest) = (next, later);
        }
    }

    #[inline]
    fn drop_all(&mut self, panics: &mut Panics) {
        let mut drop_rest = || {
            self.first = None;
            if let Some(rest) = &mut self.rest {
                drop_each(&mut rest.items);
                for table in rest.tables.as_mut_slice() {
                    drop_each(&mut table.pairs);
                }
            }
        };
        while !panics.catch(&mut drop_rest) {}
    }
}

/// Drops one element at a time, since a second panic within the drop of one `Vec` would abort.
#[inline]
fn drop_each<T>(list: &mut Vec<T>) {
    while let len @ 1.. = list.len() {
        list.truncate(len - 1);
    }
}

impl<K, V> OldTable<K, V> {
    #[inline]
    fn notify(&self, cache: &Hooks<K, V>, panics: &mut Panics) {
        if self.own.is_empty() && cache.is_empty() {
            return;
        }
        for (index, cause) in self.cleared.entries() {
            let ((key, value), own) =
                (&self.pairs.as_slice()[index as usize], Hooks::at(&self.own, index));
            own.unwrap_or(cache).notify_or(cache, key, value, Some(cause), panics);
        }
    }
}
