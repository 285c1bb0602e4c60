//! The keys and values themselves, with the callbacks that some have of their own.

use std::mem;

use super::hooks::Hooks;
use super::outbox::Outbox;
use crate::engine::{Cleared, Placement, Storage};
use crate::eviction::Cause;
use crate::index::{HashIndex, Index, ShortHash};
use crate::tags::{self, Column, Tags};

pub(crate) struct Entries<K, V> {
    pub(crate) pairs: Vec<(K, V)>,
    /// The entries' own callbacks. It is never longer than `pairs`, and an entry past its end has none.
    own: Vec<Hooks<K, V>>,
    pub(crate) tags: Column,
    /// Whether the cache has an `on_evict`.
    reports_departures: bool,
    pub(crate) outbox: Outbox<K, V>,
}

impl<K, V> Entries<K, V> {
    pub(crate) const fn new(reports_departures: bool) -> Self {
        Self {
            pairs: Vec::new(),
            own: Vec::new(),
            tags: Column::NONE,
            reports_departures,
            outbox: Outbox::EMPTY,
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: Index) -> (&K, &V) {
        let (key, value) = self.pair(index);
        (key, value)
    }

    #[inline]
    pub(crate) fn pair(&self, index: Index) -> &(K, V) {
        &self.pairs.as_slice()[index as usize]
    }

    /// An entry that a caller is to see. The running computation inherits its tags.
    #[inline]
    pub(crate) fn read(&self, index: Index) -> &(K, V) {
        if self.tags.may_have(index) {
            tags::inherit(self.tags.get(index));
        }
        self.pair(index)
    }

    #[inline]
    pub(crate) fn pair_mut(&mut self, index: Index) -> &mut (K, V) {
        &mut self.pairs.as_mut_slice()[index as usize]
    }

    /// Finds an entry, live or not.
    #[inline]
    pub(crate) fn find(
        &self,
        hashes: &HashIndex,
        hash: ShortHash,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Index> {
        let is_key = |index| is_key(&self.pair(index).0);
        // A small key is as quick to compare as its hash, which is in another cache line.
        let is_small = const { size_of::<K>() <= 8 && !mem::needs_drop::<K>() };
        hashes.search(hash, |index, own_hash| (is_small || own_hash == hash) && is_key(index))
    }

    /// Puts an entry where the engine has made room for it. The entry that it displaces goes to the outbox,
    /// unless nobody could tell: no callback or drop is due for it, and the caller has not `wanted` its cause.
    #[inline]
    pub(crate) fn place(
        &mut self,
        placement: Placement,
        new: (K, V),
        tags: &Tags,
        wanted: Option<Cause>,
    ) {
        let old_tags = self.tags.set(placement.index, tags);
        let Placement { index, displaces: Some(cause) } = placement else {
            return self.pairs.push(new);
        };
        let old = mem::replace(self.pair_mut(index), new);
        if (index as usize) < self.own.len() {
            let own = mem::replace(&mut self.own.as_mut_slice()[index as usize], Hooks::NONE);
            self.outbox.add_entry(old, Some(cause), own, old_tags);
        } else if mem::needs_drop::<(K, V)>() || self.reports_departures || wanted == Some(cause) {
            self.outbox.add_entry(old, Some(cause), Hooks::NONE, old_tags);
        }
    }

    pub(super) fn set_own(&mut self, index: Index, callbacks: Hooks<K, V>) {
        if !callbacks.is_empty() {
            self.own.resize(self.pairs.len(), Hooks::NONE);
            self.own[index as usize] = callbacks;
        }
    }

    /// An entry's own callbacks, if it has an `on_use` among them.
    pub(crate) fn own_on_use(&self, index: Index) -> Option<&Hooks<K, V>> {
        match Hooks::at(&self.own, index) {
            Some(own) if own.has_on_use() => Some(own),
            _ => None,
        }
    }

    #[cfg(test)]
    pub(crate) fn check(&self, engine: &crate::engine::Engine) {
        assert_eq!(engine.check(), self.pairs.len());
        assert!(self.outbox.is_empty());
        self.tags.check(self.pairs.len());
    }
}

impl<K: Clone, V: Clone> Entries<K, V> {
    /// Puts a copy of an entry in the outbox, if it or the `cache` has an `on_use`.
    #[inline]
    pub(crate) fn report_use(&mut self, index: Index, cache: &Hooks<K, V>) {
        let hooks = if let Some(own) = self.own_on_use(index) { own } else { cache };
        if hooks.has_on_use() {
            let (copy, hooks) = (self.pair(index).clone(), hooks.clone());
            self.outbox.add_entry(copy, None, hooks, Tags::NONE);
        }
    }
}

impl<K, V> Storage for Entries<K, V> {
    #[inline]
    fn tags(&mut self) -> &mut Column {
        &mut self.tags
    }

    #[inline]
    fn swap_remove(&mut self, index: Index, cause: Cause) {
        let tags = self.tags.swap_remove(index, self.pairs.len() as Index - 1);
        let (index, mut own) = (index as usize, Hooks::NONE);
        if index < self.own.len() {
            // The last entry moves to `index`, and may be past the end of `own`.
            own = if self.own.len() == self.pairs.len() {
                self.own.swap_remove(index)
            } else {
                mem::replace(&mut self.own.as_mut_slice()[index], Hooks::NONE)
            };
        }
        self.outbox.add_entry(self.pairs.swap_remove(index), Some(cause), own, tags);
    }

    #[inline]
    fn set_capacity(&mut self, capacity: usize) {
        self.pairs.reserve_exact(capacity - self.pairs.len());
        self.pairs.shrink_to(capacity);
        self.own.shrink_to(capacity);
        self.tags.shrink_to(capacity);
    }

    #[inline]
    fn clear(&mut self, cleared: Cleared) {
        self.tags.clear();
        let pairs = mem::take(&mut self.pairs);
        self.outbox.add_table(cleared, pairs, mem::take(&mut self.own));
    }
}

/// The outbox is empty between operations, and no table that has tags is cloned.
impl<K: Clone, V: Clone> Clone for Entries<K, V> {
    fn clone(&self) -> Self {
        Self {
            pairs: self.pairs.clone(),
            own: self.own.clone(),
            tags: Column::NONE,
            outbox: Outbox::EMPTY,
            ..*self
        }
    }
}
