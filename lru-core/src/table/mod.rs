//! Keys and values at the engine's indices. This is the thin part that is compiled for each type.

mod entries;
mod hooks;
pub(crate) mod lookup;
mod outbox;
mod panics;
pub(crate) mod to_key;

pub(crate) use entries::Entries;
pub(crate) use hooks::{Hooks, Kind};
pub(crate) use outbox::Outbox;
pub(crate) use panics::Panics;

use crate::engine::Engine;
use crate::eviction::Cause;
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};

/// An engine and the entries that it rules, for a change. Whatever leaves goes to the outbox in `entries`.
pub(crate) struct Table<'a, K, V> {
    pub(crate) engine: &'a mut Engine,
    pub(crate) entries: &'a mut Entries<K, V>,
}

impl<K, V> Table<'_, K, V> {
    /// Begins an operation: reads the time, and releases some of what has expired.
    #[inline]
    pub(crate) fn advance(&mut self) -> Nanos {
        self.engine.advance(self.entries)
    }

    /// Finds an entry, live or not. The index is good until an entry leaves.
    #[inline]
    pub(crate) fn find(&self, hash: ShortHash, is_key: impl Fn(&K) -> bool) -> Option<Index> {
        self.entries.find(&self.engine.hashes, hash, is_key)
    }

    #[inline]
    pub(crate) fn find_live(
        &self,
        hash: ShortHash,
        is_key: impl Fn(&K) -> bool,
        now: Nanos,
    ) -> Option<Index> {
        self.find(hash, is_key).filter(|&index| self.engine.is_live(index, now))
    }

    /// The most recently used live entry that `matches`.
    pub(crate) fn search(
        &self,
        mut matches: impl FnMut(&K, &V) -> bool,
        now: Nanos,
    ) -> Option<Index> {
        self.engine.live(now).rfind(|&index| {
            let (key, value) = self.entries.get(index);
            matches(key, value)
        })
    }

    /// Moves every entry to the outbox, and frees the table's memory.
    pub(crate) fn drain(&mut self, now: Nanos) {
        self.retain(|_, _| false, now);
        self.engine.free_if_empty(self.entries);
    }

    /// Gives an entry that was just stored callbacks of its own.
    pub(crate) fn set_callbacks(&mut self, index: Index, callbacks: Hooks<K, V>) {
        if callbacks.has_on_use() {
            self.engine.start_reporting_uses();
        }
        self.entries.set_own(index, callbacks);
    }

    pub(crate) fn remove(&mut self, index: Index, now: Nanos) {
        self.engine.remove(index, Cause::Removed, now, self.entries);
    }

    /// Removes the entries that `keep` rejects, and the expired ones.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool, now: Nanos) {
        let keep = |entries: &mut Entries<K, V>, index| {
            let (key, value) = entries.pair_mut(index);
            keep(key, value)
        };
        self.engine.retain(keep, now, self.entries);
    }
}
