//! Which entry leaves to make room.

mod expired_run;
mod weights;

use expired_run::ExpiredRun;
pub(crate) use weights::Weights;

use crate::index::{End, Index, List, Segment, Walk};

/// The entries, from the first to be evicted to the last.
#[derive(Clone, Default)]
pub(crate) struct Order {
    list: List,
    /// One for each end of each segment.
    expired_runs: [[ExpiredRun; 2]; 2],
}

impl Order {
    pub(crate) fn set_capacity(&mut self, capacity: usize) {
        self.list.set_capacity(capacity);
    }

    #[inline]
    pub(crate) fn insert(&mut self, index: Index) {
        self.list.push(Segment::Back, index);
    }

    /// Records a use of a live entry.
    #[inline]
    pub(crate) fn record_use(&mut self, index: Index) {
        self.list.promote(Segment::Back, index);
    }

    /// The entry to evict. There must be one, and none may have expired.
    #[inline]
    pub(crate) fn choose_victim(&mut self) -> Index {
        self.list.end(Segment::Back, End::Oldest).expect("a full cache has an entry")
    }

    #[inline]
    pub(crate) fn remove(&mut self, index: Index, is_expired: bool) {
        if is_expired {
            for [oldest, newest] in &mut self.expired_runs {
                oldest.exclude(index, &self.list, End::Oldest);
                newest.exclude(index, &self.list, End::Newest);
            }
        }
        self.list.remove(index);
    }

    /// Gives the entry at `from` the unused index `to`.
    pub(crate) fn relocate(&mut self, from: Index, to: Index) {
        self.expired_runs.as_flattened_mut().iter_mut().for_each(|run| run.relocate(from, to));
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
        self.list.check()
    }
}
