//! The keys and values themselves, with the callbacks that some have of their own.

use std::mem;

use super::drops::{Outlined, Rare, outline};
use super::hooks::Hooks;
use super::outbox::{Outbox, Rows};
use crate::engine::{Cause, Cleared, Placement, Storage};
use crate::index::Index;

pub(crate) struct Entries<K, V> {
    pub(crate) pairs: Outlined<Vec<(K, V)>>,
    /// Never longer than `pairs`. An entry past its end has none.
    own: Rare<Vec<Hooks<K, V>>>,
    /// It is [`Self::follow`] if there is an `own`. So that is compiled only for a cache that may need it.
    follow: Option<fn(&mut Self, Event)>,
    /// Whether the cache has an `on_evict`.
    reports_departures: bool,
    /// Whether `push` has ever been called, which returns an entry that was evicted.
    pub(crate) returns_evicted: bool,
    pub(crate) outbox: Outbox<K, V>,
}

/// What has just happened to the pairs, and must now happen to their own callbacks.
enum Event {
    /// The pair that was at this index is the outbox's last. If `pairs` is shorter for it, the last has moved.
    Departed(Index),
    /// A copy of it is.
    Used(Index),
    Resized(usize),
}

impl<K, V> Entries<K, V> {
    pub(crate) const fn new(reports_departures: bool) -> Self {
        Self {
            pairs: outline(Vec::new()),
            own: Rare::NONE,
            follow: None,
            reports_departures,
            returns_evicted: false,
            outbox: Outbox::EMPTY,
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: Index) -> (&K, &V) {
        let (key, value) = self.pair(index);
        (key, value)
    }

    /// A debug build has no function to compile or call for indexing a slice, as it has for a `Vec`.
    #[inline(always)]
    pub(crate) fn pair(&self, index: Index) -> &(K, V) {
        &self.pairs.as_slice()[index as usize]
    }

    #[inline(always)]
    pub(crate) fn pair_mut(&mut self, index: Index) -> &mut (K, V) {
        &mut self.pairs.as_mut_slice()[index as usize]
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
        let old = mem::replace(self.pair_mut(placement.index), new);
        if self.own.is_none() && (!self.reports_departures || may_report && self.outbox.is_empty())
        {
            return Some(old);
        }
        self.post(placement.index, old, placement.displaces);
        None
    }

    /// Hands the entry that was at `index` to the outbox, with its own callbacks. With no cause, it is a copy.
    #[inline(never)]
    pub(crate) fn post(&mut self, index: Index, pair: (K, V), cause: Option<Cause>) {
        self.outbox.push(pair, cause);
        if let Some(follow) = self.follow {
            follow(self, if cause.is_some() { Event::Departed(index) } else { Event::Used(index) });
        }
    }

    fn follow(&mut self, event: Event) {
        let own = self.own.get_or_insert_default();
        let hooks = match event {
            Event::Resized(capacity) => return own.shrink_to(capacity),
            Event::Departed(index) | Event::Used(index) if index as usize >= own.len() => return,
            Event::Departed(index) if own.len() > self.pairs.len() => {
                own.swap_remove(index as usize)
            }
            Event::Departed(index) => mem::replace(&mut own[index as usize], Hooks::NONE),
            Event::Used(index) => own[index as usize].clone(),
        };
        if !hooks.is_empty() {
            let posted = self.outbox.single.own.get_or_insert_default();
            posted.resize(self.outbox.single.pairs.len() - 1, Hooks::NONE);
            posted.push(hooks);
        }
    }

    pub(super) fn set_own(&mut self, index: Index, callbacks: Hooks<K, V>) {
        if !callbacks.is_empty() {
            let own = self.own.get_or_insert_default();
            own.resize(self.pairs.len(), Hooks::NONE);
            own[index as usize] = callbacks;
            self.follow = Some(Self::follow);
        }
    }

    #[cfg(test)]
    pub(crate) fn check(&self, engine: &crate::engine::Engine) {
        assert_eq!(engine.check(), self.pairs.len());
        assert!(self.outbox.is_empty());
    }

    /// An entry's own callbacks, if it has an `on_use` among them.
    pub(crate) fn own_on_use(&self, index: Index) -> Option<&Hooks<K, V>> {
        match Hooks::at(&self.own, index as usize) {
            Some(own) if own.has_on_use() => Some(own),
            _ => None,
        }
    }
}

impl<K, V> Storage for Outlined<Entries<K, V>> {
    fn swap_remove(&mut self, index: Index, cause: Cause) {
        let pair = self.pairs.swap_remove(index as usize);
        let is_unwanted =
            matches!((cause, self.returns_evicted), (Cause::Expired, _) | (Cause::Capacity, false));
        if !is_unwanted
            || const { mem::needs_drop::<(K, V)>() }
            || self.reports_departures
            || !self.own.is_none()
        {
            self.post(index, pair, Some(cause));
        }
    }

    fn set_capacity(&mut self, capacity: usize) {
        let len = self.pairs.len();
        self.pairs.reserve_exact(capacity - len);
        self.pairs.shrink_to(capacity);
        if let Some(follow) = self.follow {
            follow(self, Event::Resized(capacity));
        }
    }

    fn clear(&mut self, cleared: Cleared) {
        let pairs = mem::replace(&mut self.pairs, outline(Vec::new()));
        let rows = Rows { pairs, own: mem::replace(&mut self.own, Rare::NONE) };
        self.outbox.push_all(cleared, rows);
        self.follow = None;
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
