//! Keys and values at the engine's indices. This is the thin part that is compiled for each type.

mod drops;
mod entries;
pub(crate) mod hash;
mod hooks;
pub(crate) mod lookup;
mod outbox;
mod panics;
mod query;
pub(crate) mod to_key;

use std::mem::needs_drop;

#[cfg(feature = "__store")]
pub(crate) use drops::Rare;
pub(crate) use drops::{Outlined, outline, reset};
pub(crate) use entries::Entries;
pub(crate) use hooks::{Hooks, Kind};
pub(crate) use outbox::Outbox;
pub(crate) use panics::Panics;
pub(crate) use query::{Borrowed, Looking, Probed, Query};

use crate::engine::{Cause, Engine, Placement, Terms};
use crate::expiry::time::Nanos;
use crate::index::{HashIndex, Index, ShortHash};

/// Finds an entry, live or not.
#[inline(always)]
pub(crate) fn find<'a, K, V>(
    hashes: &HashIndex,
    pairs: &'a [(K, V)],
    hash: ShortHash,
    query: &(impl Query<K> + ?Sized),
) -> Option<(Index, &'a V)> {
    let mut index = hashes.first(hash);
    while (index as usize) < pairs.len() {
        let (key, value) = &pairs[index as usize];
        // A small key is as quick to compare as its hash, which is in another cache line.
        let is_small = const { size_of::<K>() <= 8 && !needs_drop::<K>() };
        if (is_small || hashes.nodes[index as usize].hash == hash) && query.matches(key) {
            return Some((index, value));
        }
        index = hashes.nodes[index as usize].next;
    }
    None
}

/// An engine and the entries that it rules, for a change. Whatever leaves goes to the outbox in `entries`.
pub(crate) struct Table<'a, K, V> {
    pub(crate) engine: &'a mut Engine,
    pub(crate) entries: &'a mut Outlined<Entries<K, V>>,
}

impl<K, V> Table<'_, K, V> {
    /// Begins an operation: reads the time, and releases some of what has expired.
    #[inline]
    pub(crate) fn advance(&mut self) -> Nanos {
        self.engine.advance(self.entries)
    }

    /// Finds an entry, live or not. The index is good until an entry leaves.
    #[inline]
    pub(crate) fn find(&self, hash: ShortHash, query: &(impl Query<K> + ?Sized)) -> Option<Index> {
        Some(find(&self.engine.hashes, &self.entries.pairs, hash, query)?.0)
    }

    #[inline]
    pub(crate) fn find_live(
        &self,
        hash: ShortHash,
        query: &impl Query<K>,
        now: Nanos,
    ) -> Option<Index> {
        self.find(hash, query).filter(|&index| self.engine.is_live(index, now))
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

    /// Begins an insertion, and makes room unless the entry cannot be stored. An entry that has its `key`
    /// leaves. There need be no `key` if it is known that there is no such entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn make_room(
        &mut self,
        hash: ShortHash,
        key: Option<&K>,
        terms: &Terms,
    ) -> Option<Placement>
    where
        K: Eq,
    {
        let now = self.engine.advance_to_insert(terms, self.entries);
        let old = key.and_then(|key| self.find(hash, &Borrowed(key)));
        self.engine.insert(hash, old, terms, now, self.entries)
    }

    /// Removes every entry, and takes the outbox that they are then in.
    pub(crate) fn drain(&mut self, now: Nanos) -> Outbox<K, V> {
        self.retain(|_, _| false, now);
        self.engine.free_if_empty(self.entries);
        self.entries.outbox.take()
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
        let keep = |entries: &mut Outlined<Entries<K, V>>, index| {
            let (key, value) = entries.pair_mut(index);
            keep(key, value)
        };
        self.engine.retain(keep, now, self.entries);
    }
}
