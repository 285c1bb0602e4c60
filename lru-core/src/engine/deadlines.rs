//! Entries in the order of a deadline.
//!
//! Deadlines that arrive in order, as those of one uniform span do, join a queue in O(1). Only the
//! others pay O(log n) for the tree. An entry with no deadline is in neither.

use std::collections::BTreeSet;

use super::list::{List, cover};
use super::table::Index;
use crate::time::{NEVER, Nanos};

/// The deadline of each entry, by index.
#[derive(Clone, Default)]
pub(crate) struct Times(Vec<Nanos>);

impl Times {
    #[inline]
    pub(crate) fn of(&self, index: Index) -> Nanos {
        self.0.get(index as usize).copied().unwrap_or(NEVER)
    }
}

#[derive(Clone, Default)]
pub(super) struct Deadlines {
    pub(super) times: Times,
    queue: List,
    tree: BTreeSet<(Nanos, Index)>,
}

impl Deadlines {
    pub(super) fn add(&mut self, index: Index, deadline: Nanos, capacity: usize) {
        if deadline == NEVER {
            return;
        }
        cover(&mut self.times.0, index, capacity, || NEVER);
        self.times.0[index as usize] = deadline;
        if self.queue.newest().is_none_or(|last| self.times.of(last) <= deadline) {
            self.queue.push(index, capacity);
        } else {
            self.tree.insert((deadline, index));
        }
    }

    /// Gives whether the entry had a deadline.
    pub(super) fn remove(&mut self, index: Index) -> bool {
        let deadline = self.times.of(index);
        if deadline == NEVER {
            return false;
        }
        self.times.0[index as usize] = NEVER;
        if !self.tree.remove(&(deadline, index)) {
            self.queue.remove(index);
        }
        true
    }

    #[inline]
    pub(super) fn first(&self) -> Option<(Nanos, Index)> {
        let queued = self.queue.oldest().map(|index| (self.times.of(index), index));
        earlier(queued, self.tree.first().copied())
    }

    /// The entries whose deadline is `now` or before.
    pub(super) fn due(&self, now: Nanos) -> impl Iterator<Item = Index> {
        let queued = self.queue.iter().take_while(move |&index| self.times.of(index) <= now);
        queued.chain(self.tree.range(..=(now, Index::MAX)).map(|&(_, index)| index))
    }

    #[cfg(test)]
    pub(super) fn check(&self, entries: &[Index]) {
        let queued = self.queue.check();
        assert!(queued.is_sorted_by_key(|&index| self.times.of(index)));
        assert!(self.tree.iter().all(|&(deadline, index)| self.times.of(index) == deadline));
        let timed = self.times.0.iter().filter(|&&deadline| deadline != NEVER).count();
        assert_eq!(timed, queued.len() + self.tree.len());
        assert!(self.due(NEVER).all(|index| entries.contains(&index)));
    }
}

#[inline]
pub(super) fn earlier<T: Ord>(one: Option<T>, other: Option<T>) -> Option<T> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        (one, other) => one.or(other),
    }
}
