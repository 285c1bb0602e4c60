//! The keys and values themselves, with the callbacks that some have of their own.

use std::mem;

use super::drops::Outlined;
use super::hooks::{Hooks, Kind};
use super::outbox::Outbox;
use crate::engine::{Cause, Cleared, Placement, Storage};
use crate::index::Index;

pub(crate) struct Entries<K, V> {
    pub(crate) pairs: Vec<(K, V)>,
    /// Never longer than `pairs`. An entry past its end has none.
    own: Vec<Hooks<K, V>>,
    /// Whether the cache has an `on_evict`.
    reports_departures: bool,
    /// Whether `push` has ever been called, which returns an entry that was evicted.
    pub(crate) returns_evicted: bool,
    pub(crate) outbox: Outbox<K, V>,
}

impl<K, V> Entries<K, V> {
    pub(crate) const fn new(reports_departures: bool) -> Self {
        Self {
            pairs: Vec::new(),
            own: Vec::new(),
            reports_departures,
            returns_evicted: false,
            outbox: Outbox::EMPTY,
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: Index) -> (&K, &V) {
        let (key, value) = &self.pairs[index as usize];
        (key, value)
    }

    /// Puts an entry where the engine has made room for it, and returns the one that it displaces unless
    /// that went to the outbox.
    ///
    /// It goes there if a callback is due for it. A caller that `may_report` calls the cache's `on_evict`
    /// itself, which is cheaper, for an entry that is the only one to leave.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn place(
        &mut self,
        placement: Placement,
        new: (K, V),
        may_report: bool,
    ) -> Option<(K, V)> {
        if placement.displaces.is_none() {
            self.pairs.push(new);
            return None;
        }
        let old = mem::replace(&mut self.pairs[placement.index as usize], new);
        if self.own.is_empty() && (!self.reports_departures || may_report && self.outbox.is_empty())
        {
            return Some(old);
        }
        self.depart(placement.index, old, placement.displaces);
        None
    }

    /// Hands the entry that was at `index` to the outbox, with its own callbacks.
    #[inline(never)]
    fn depart(&mut self, index: Index, pair: (K, V), cause: Option<Cause>) {
        let mut own = Hooks::NONE;
        if (index as usize) < self.own.len() {
            mem::swap(&mut own, &mut self.own[index as usize]);
        }
        self.outbox.push(pair, cause, own);
    }

    pub(super) fn set_own(&mut self, index: Index, callbacks: Hooks<K, V>) {
        if !callbacks.is_empty() {
            self.own.resize(self.pairs.len(), Hooks::NONE);
            self.own[index as usize] = callbacks;
        }
    }

    #[cfg(test)]
    pub(crate) fn check(&self, engine: &crate::engine::Engine) {
        assert_eq!(engine.check(), self.pairs.len());
        assert!(self.outbox.is_empty());
    }

    /// An entry's own callbacks, if it has an `on_use` among them.
    pub(crate) fn own_on_use(&self, index: Index) -> Option<&Hooks<K, V>> {
        let index = index as usize;
        if index < self.own.len() && self.own[index].has(Kind::OnUse) {
            Some(&self.own[index])
        } else {
            None
        }
    }
}

impl<K, V> Storage for Outlined<Entries<K, V>> {
    fn swap_remove(&mut self, index: Index, cause: Cause) {
        let pair = self.pairs.swap_remove(index as usize);
        let is_unwanted =
            cause == Cause::Expired || cause == Cause::Capacity && !self.returns_evicted;
        if is_unwanted
            && !mem::needs_drop::<(K, V)>()
            && !self.reports_departures
            && self.own.is_empty()
        {
            return;
        }
        self.depart(index, pair, Some(cause));
        if self.own.len() > self.pairs.len() {
            self.own.swap_remove(index as usize);
        }
    }

    fn set_capacity(&mut self, capacity: usize) {
        let Entries { pairs, own, .. } = &mut **self;
        pairs.reserve_exact(capacity - pairs.len());
        pairs.shrink_to(capacity);
        own.shrink_to(capacity);
    }

    fn clear(&mut self, cleared: Cleared) {
        let Entries { pairs, own, outbox, .. } = &mut **self;
        outbox.push_all(pairs, own, cleared);
    }
}

impl<K, V> Default for Entries<K, V> {
    fn default() -> Self {
        const { Self::new(false) }
    }
}

/// The outbox is empty between operations.
impl<K: Clone, V: Clone> Clone for Entries<K, V> {
    fn clone(&self) -> Self {
        Self { pairs: self.pairs.clone(), own: self.own.clone(), outbox: Outbox::EMPTY, ..*self }
    }
}
