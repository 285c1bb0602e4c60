//! The order of a cache's entries, under either policy.

use super::Cause;
use super::Eviction;
use super::adaptive::Adaptive;
use super::expired_run::ExpiredRun;
use crate::index::{End, HashIndex, Index, List, Segment, ShortHash, Walk};

/// The entries, from the oldest to the newest.
///
/// Under both policies a new or used entry becomes the newest of the list's back segment. LRU needs
/// nothing else, and leaves the front segment empty.
#[derive(Clone, Default)]
pub(crate) struct Order {
    list: List,
    eviction: Eviction,
    /// Present under [`Eviction::Adaptive`], once there is a capacity.
    adaptive: Option<Box<Adaptive>>,
    /// One for each end of each segment.
    expired_runs: [[ExpiredRun; 2]; 2],
}

impl Order {
    pub(crate) fn new(eviction: Eviction) -> Self {
        Self { eviction, ..Self::default() }
    }

    pub(crate) fn eviction(&self) -> Eviction {
        self.eviction
    }

    pub(crate) fn set_capacity(&mut self, capacity: usize) {
        self.list.set_capacity(capacity);
        if self.eviction == Eviction::Adaptive {
            self.adaptive.get_or_insert_default().set_capacity(capacity);
        }
    }

    #[inline]
    pub(crate) fn insert(&mut self, index: Index, hash: ShortHash) {
        self.list.push(Segment::Back, index);
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.insert(&self.list, index, hash);
        }
    }

    /// Records a use of a live entry.
    #[inline]
    pub(crate) fn record_use(&mut self, index: Index) {
        match &mut self.adaptive {
            None => self.list.promote(Segment::Back, index),
            Some(adaptive) => adaptive.record_use(&mut self.list, index),
        }
    }

    /// Records a use of each of some live entries, in order.
    pub(crate) fn record_uses(&mut self, indices: &[Index]) {
        let list = &mut self.list;
        match &mut self.adaptive {
            None => indices.iter().for_each(|&index| list.promote(Segment::Back, index)),
            Some(adaptive) => indices.iter().for_each(|&index| adaptive.record_use(list, index)),
        }
    }

    /// Makes a live entry the oldest, and the next to be evicted.
    pub(crate) fn demote(&mut self, index: Index) {
        match &mut self.adaptive {
            None => self.list.demote(Segment::Back, index),
            Some(adaptive) => adaptive.demote(&mut self.list, index),
        }
    }

    /// The entry to evict, of the `len` that there are. There must be one, and none may have
    /// expired, since entries may change places.
    #[inline]
    pub(crate) fn choose_victim(&mut self, len: usize) -> Index {
        match &mut self.adaptive {
            None => self.list.end(Segment::Back, End::Oldest).expect("a full cache has an entry"),
            Some(adaptive) => {
                #[cfg(test)]
                let before = crate::tests::choices::observe(&self.list);
                let victim = adaptive.choose_victim(&mut self.list, len);
                #[cfg(test)]
                crate::tests::choices::record(before, &self.list, victim);
                victim
            }
        }
    }

    /// Gives the index of an entry that leaves to a new one. `hashes` must still have the old entry.
    #[inline]
    pub(crate) fn replace(
        &mut self,
        index: Index,
        cause: Cause,
        hashes: &HashIndex,
        hash: ShortHash,
    ) {
        if self.adaptive.is_none() && cause != Cause::Expired {
            return self.list.promote(Segment::Back, index);
        }
        self.remove(index, cause, hashes);
        self.insert(index, hash);
    }

    /// `hashes` must still have the entry.
    pub(crate) fn remove(&mut self, index: Index, cause: Cause, hashes: &HashIndex) {
        if cause == Cause::Expired {
            self.exclude_from_runs(index);
        }
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.remove(&self.list, index, hashes.hash_of(index), cause == Cause::Capacity);
        }
        self.list.remove(index);
    }

    fn exclude_from_runs(&mut self, index: Index) {
        for [oldest, newest] in &mut self.expired_runs {
            oldest.exclude(index, &self.list, End::Oldest);
            newest.exclude(index, &self.list, End::Newest);
        }
    }

    /// Gives the entry at `from` the unused index `to`.
    pub(crate) fn relocate(&mut self, from: Index, to: Index) {
        self.expired_runs.as_flattened_mut().iter_mut().for_each(|run| run.relocate(from, to));
        self.adaptive.iter_mut().for_each(|it| it.relocate(from, to));
        self.list.relocate(from, to);
    }

    pub(crate) fn iter(&self) -> Walk<'_> {
        self.list.iter()
    }

    /// The live entry that is nearest to `end`, in amortized O(1).
    pub(crate) fn first_live(&self, end: End, is_live: &dyn Fn(Index) -> bool) -> Option<Index> {
        let segments = match end {
            End::Oldest => [Segment::Front, Segment::Back],
            End::Newest => [Segment::Back, Segment::Front],
        };
        segments.into_iter().find_map(|segment| {
            let first = self.list.end(segment, end)?;
            self.expired_runs[segment as usize][end as usize].skip(first, &self.list, end, is_live)
        })
    }

    #[cfg(test)]
    pub(crate) fn check(&self) -> Vec<Index> {
        self.adaptive.iter().for_each(|it| it.check(&self.list));
        self.list.check()
    }
}
