//! Lets a search from one end of the order jump over the expired entries that an earlier one passed.
//!
//! An expired entry never comes alive and is never used, and entries join a segment only at its ends.
//! So neighbours that have all expired stay neighbours until they are removed.

use std::sync::atomic::Ordering::Relaxed;

use crate::index::{End, Index, List};
use crate::sync::AtomicU64;

/// The first and the last index of such a run, each plus one, or zero. It is atomic only because
/// `LruCache::oldest` takes `&self`.
#[derive(Default)]
pub(super) struct ExpiredRun(AtomicU64);

impl ExpiredRun {
    fn get(&self) -> Option<(Index, Index)> {
        let packed = self.0.load(Relaxed);
        (packed != 0).then(|| ((packed >> 32) as Index - 1, packed as Index - 1))
    }

    fn set(&self, run: Option<(Index, Index)>) {
        let pack = |(first, last)| u64::from(first + 1) << 32 | u64::from(last + 1);
        self.0.store(run.map_or(0, pack), Relaxed);
    }

    /// Walks from `first`, which is at `end`, to the first live entry.
    pub(super) fn skip(
        &self,
        first: Index,
        list: &List,
        end: End,
        is_live: &dyn Fn(Index) -> bool,
    ) -> Option<Index> {
        let (known, mut next, mut last) = (self.get(), Some(first), None);
        while let Some(index) = next.filter(|&index| !is_live(index)) {
            last = Some(known.filter(|run| run.0 == index).map_or(index, |run| run.1));
            next = list.next_from(end, last?);
        }
        if let Some(last) = last {
            self.set(Some((first, last)));
        }
        next
    }

    /// Must be called before an expired entry leaves its place in `list`.
    pub(super) fn exclude(&mut self, index: Index, list: &List, end: End) {
        let other_end = if end == End::Oldest { End::Newest } else { End::Oldest };
        self.set(self.get().and_then(|(first, last)| match (first == index, last == index) {
            (true, true) => None,
            (true, false) => Some((list.next_from(end, first)?, last)),
            (false, true) => Some((first, list.next_from(other_end, last)?)),
            (false, false) => Some((first, last)),
        }));
    }

    pub(super) fn relocate(&mut self, from: Index, to: Index) {
        let moved = |index| if index == from { to } else { index };
        self.set(self.get().map(|(first, last)| (moved(first), moved(last))));
    }
}

impl Clone for ExpiredRun {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}
