//! The keys and values themselves, with the callbacks that some have of their own.

use std::mem;

use super::outbox::{Callback, Callbacks, Event, Outbox};
use crate::engine::{Cause, Cleared, Placement, Storage};
use crate::index::Index;

pub(crate) struct Entries<K, V> {
    pub(crate) pairs: Vec<(K, V)>,
    /// Never longer than `pairs`. An entry past its end has none.
    callbacks: Vec<Callbacks<K, V>>,
    /// Whether the cache has an `on_evict`.
    reports_departures: bool,
    pub(crate) outbox: Outbox<K, V>,
}

impl<K, V> Entries<K, V> {
    pub(super) fn new(callbacks: &Callbacks<K, V>) -> Self {
        let reports_departures = callbacks.on_evict.is_some();
        Self { pairs: Vec::new(), callbacks: Vec::new(), reports_departures, outbox: Outbox::new() }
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
        let Some(cause) = placement.displaces else {
            self.pairs.push(new);
            return None;
        };
        let old = mem::replace(&mut self.pairs[placement.index as usize], new);
        if self.callbacks.is_empty()
            && (!self.reports_departures || may_report && self.outbox.is_empty())
        {
            return Some(old);
        }
        self.depart(placement.index, old, cause);
        None
    }

    /// Hands the entry that was at `index` to the outbox, with its own callbacks.
    #[inline(never)]
    fn depart(&mut self, index: Index, pair: (K, V), cause: Cause) {
        let mut own = Callbacks::NONE;
        if (index as usize) < self.callbacks.len() {
            mem::swap(&mut own, &mut self.callbacks[index as usize]);
        }
        self.outbox.push(Event::Entry(pair, Some(cause), own));
    }

    pub(super) fn set_callbacks(&mut self, index: Index, callbacks: Callbacks<K, V>) {
        if callbacks.on_evict.is_some() || callbacks.on_use.is_some() {
            self.callbacks.resize_with(self.pairs.len(), || Callbacks::NONE);
            self.callbacks[index as usize] = callbacks;
        }
    }

    /// The `on_use` that an entry has of its own.
    pub(crate) fn on_use(&self, index: Index) -> &Option<Callback<K, V>> {
        if (index as usize) < self.callbacks.len() {
            &self.callbacks[index as usize].on_use
        } else {
            &None
        }
    }
}

impl<K, V> Storage for Entries<K, V> {
    fn swap_remove(&mut self, index: Index, cause: Cause) {
        let pair = self.pairs.swap_remove(index as usize);
        self.depart(index, pair, cause);
        if self.callbacks.len() > self.pairs.len() {
            self.callbacks.swap_remove(index as usize);
        }
    }

    fn set_capacity(&mut self, capacity: usize) {
        self.pairs.reserve_exact(capacity - self.pairs.len());
        self.pairs.shrink_to(capacity);
        self.callbacks.shrink_to(capacity);
    }

    fn clear(&mut self, cleared: Cleared) {
        let (pairs, callbacks) = (mem::take(&mut self.pairs), mem::take(&mut self.callbacks));
        self.outbox.push(Event::Cleared(pairs, callbacks, cleared));
    }
}

/// The outbox is empty between operations.
impl<K: Clone, V: Clone> Clone for Entries<K, V> {
    fn clone(&self) -> Self {
        let (pairs, callbacks) = (self.pairs.clone(), self.callbacks.clone());
        Self { pairs, callbacks, outbox: Outbox::new(), ..*self }
    }
}
