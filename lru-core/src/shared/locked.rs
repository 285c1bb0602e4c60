//! What the central lock guards, and a guard that runs no user callback until it has let go.

use std::mem;
use std::ops::{Deref, DerefMut};

use super::core::Core;
use crate::engine::Cause;
use crate::expiry::reaper::Reaper;
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};
use crate::read_path::{Lender, Lent};
use crate::single_flight::{Coordinator, Old, Request};
use crate::sync::Guard;
use crate::table::{Hooks, Panics, Query, Table};

pub(crate) struct State<K, V> {
    pub(super) lender: Lender<K, V>,
    pub(super) coordinator: Coordinator,
    pub(super) payloads: Payloads<K, V>,
    pub(super) reaper: Option<Reaper>,
}

/// The typed part of each flight, by its index.
pub(super) struct Payloads<K, V>(pub(super) Vec<Payload<K, V>>);

pub(super) struct Payload<K, V> {
    /// It moves to the table when the value is stored. Any waiter then has an answer.
    pub(super) key: Option<K>,
    pub(super) answer: Option<Box<V>>,
}

impl<K, V> Payload<K, V> {
    const EMPTY: Self = Self { key: None, answer: None };

    #[cold]
    pub(super) fn set_answer(&mut self, value: &V)
    where
        V: Clone,
    {
        self.answer = Some(Box::new(value.clone()));
    }
}

impl<K, V> Payloads<K, V> {
    /// A flight has no key if making that has panicked.
    #[inline]
    pub(super) fn has_key(&self, flight: Index, query: &dyn Query<K>) -> bool {
        matches!(self.0.get(flight as usize), Some(Payload { key: Some(key), .. }) if query.matches(key))
    }

    /// Gives a flight that has just started its key.
    #[inline]
    pub(super) fn set_key(&mut self, flight: Index, key: K) {
        if self.0.len() <= flight as usize {
            self.grow_to(flight);
        }
        // It is `None`, so no drop needs to be compiled.
        mem::forget(self.0[flight as usize].key.replace(key));
    }

    #[cold]
    fn grow_to(&mut self, flight: Index) {
        while self.0.len() <= flight as usize {
            self.0.push(Payload::EMPTY);
        }
    }
}

impl<K, V> State<K, V> {
    pub(super) fn invalidate_flights(&mut self, hash: ShortHash, query: &dyn Query<K>) {
        self.coordinator.flights.invalidate_key(hash, true, &|it| self.payloads.has_key(it, query));
    }

    /// Whether anything is left to do once the lock is released.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn has_deferred_work(&mut self) -> bool {
        !self.lender.outbox().is_empty() || self.coordinator.flights.has_leftovers()
    }
}

/// The central lock. As it is dropped it unlocks, and only then runs the user code that is due.
pub(crate) struct Locked<'a, K, V> {
    /// It is `None` only within the methods that unlock.
    state: Option<Guard<'a, State<K, V>>>,
    core: &'a Core<K, V>,
}

impl<'a, K, V> Locked<'a, K, V> {
    #[inline]
    pub(super) fn new(core: &'a Core<K, V>, state: Guard<'a, State<K, V>>) -> Self {
        Self { state: Some(state), core }
    }

    /// The whole table.
    #[inline]
    pub(crate) fn table(&mut self) -> &mut Table<K, V> {
        let leases = &self.core.leases;
        self.lender.recall(leases)
    }

    /// Begins an operation on the whole table, and returns the time.
    pub(crate) fn advance(&mut self) -> (&mut Table<K, V>, Nanos) {
        let table = self.table();
        let now = table.advance();
        (table, now)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlock(&mut self) {
        if let Some(mut state) = self.state.take()
            && state.has_deferred_work()
        {
            unlock_and_deliver(state, &self.core.config.hooks, None);
        }
    }

    /// Unlocks before `result` is returned, which a callback's panic would otherwise leak.
    #[inline]
    pub(crate) fn unlock_with<T>(self, result: T) -> T {
        drop(self);
        result
    }

    /// Unlocks, and hands over the first entry that left for the `wanted` cause.
    pub(crate) fn unlock_taking(mut self, wanted: Cause) -> Option<(K, V)> {
        unlock_and_deliver(self.state.take()?, &self.core.config.hooks, Some(wanted))
    }
}

impl<K: Clone, V: Clone> Locked<'_, K, V> {
    /// Records a use of a live entry, and reports it.
    pub(crate) fn use_entry(&mut self, index: Index, now: Nanos) {
        self.table().engine.record_use(index, now);
        self.report_use(index);
    }

    /// Sees to `on_use`, and to the timer's visit, for an entry that was just stored.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn announce(&mut self, index: Index) {
        let State { lender, reaper, .. } = &mut **self;
        let engine = lender.engine();
        if let (Some(expiry), Some(reaper)) = (engine.expiry(), reaper) {
            reaper.arm(expiry);
        }
        if engine.reports_uses {
            self.report_use(index);
        }
    }

    #[cold]
    #[inline(never)]
    fn report_use(&mut self, index: Index) {
        let has_on_use = self.core.config.settings.has_on_use;
        let entries = &mut *self.table().entries;
        let own = match entries.own_on_use(index) {
            Some(own) => own.clone(),
            None if has_on_use => Hooks::NONE,
            None => return,
        };
        entries.outbox.push(entries.pairs[index as usize].clone(), None, own);
    }

    /// Counts and returns a hit, whatever else that takes. On a miss it returns what the cache has for
    /// the key, and if that is an entry, the table has been recalled.
    #[cold]
    #[inline(never)]
    pub(super) fn look_up(
        &mut self,
        hash: ShortHash,
        query: &dyn Query<K>,
        request: &Request,
    ) -> Result<V, Old> {
        if request.refreshes {
            return Err(Old::Unusable);
        }
        let (core, mut may_sweep) = (self.core, true);
        let value = loop {
            match self.lender.look_up_lent(&core.leases, hash, query) {
                Lent::Hit(value) => break value,
                Lent::Absent => return Err(Old::None),
                Lent::Unknown => {}
            }
            let table = self.table();
            let now = table.engine.advance_if(may_sweep, &mut table.entries);
            if !table.entries.outbox.is_empty() {
                // The callbacks of what has expired must not run within a flight of the same key.
                self.unlock();
                (self.state, may_sweep) = (Some(core.state.0.lock()), false);
                continue;
            }
            let Some(index) = table.find_dyn(hash, query) else { return Err(Old::None) };
            if let Some(old) = Old::unless_hit(&mut table.engine, index, now) {
                return Err(old);
            }
            self.report_use(index);
            break self.table().entry(index).1;
        };
        Ok(value.clone())
    }
}

impl<K, V> Deref for Locked<'_, K, V> {
    type Target = State<K, V>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref(&self) -> &State<K, V> {
        let Some(state) = &self.state else { unreachable!() };
        state
    }
}

impl<K, V> DerefMut for Locked<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref_mut(&mut self) -> &mut State<K, V> {
        let Some(state) = &mut self.state else { unreachable!() };
        state
    }
}

impl<K, V> Drop for Locked<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        self.unlock();
    }
}

/// Takes out of the state whatever must not be dropped under the lock, unlocks, and then sees to it.
#[cold]
#[inline(never)]
fn unlock_and_deliver<K, V>(
    mut state: Guard<'_, State<K, V>>,
    hooks: &Hooks<K, V>,
    wanted: Option<Cause>,
) -> Option<(K, V)> {
    let (mut outbox, mut panics) = (state.lender.outbox().take(), Panics::NONE);
    if state.coordinator.flights.has_leftovers() {
        // The waiters go first, since a callback may be slow, or may call for a key that they hold.
        release_flights(state, &mut panics);
    } else {
        drop(state);
    }
    outbox.deliver(hooks, wanted, &mut panics)
}

/// Unlocks, wakes the waiters, and drops what is left of the flights that have ended.
#[cold]
fn release_flights<K, V>(mut state: Guard<'_, State<K, V>>, panics: &mut Panics) {
    let State { coordinator: Coordinator { flights, .. }, payloads, .. } = &mut *state;
    let mut discarded = Vec::new();
    let mut leftovers = flights.take_leftovers(&mut |flight| {
        if (flight as usize) < payloads.0.len() {
            discarded.push(mem::replace(&mut payloads.0[flight as usize], Payload::EMPTY));
        }
    });
    if flights.is_unallocated() {
        payloads.0 = Vec::new();
    }
    drop(state);
    panics.catch(&mut || {
        leftovers.release();
        discarded = Vec::new();
    });
}
