//! The part of a shared cache that needs no key or value type: its leases, and what its lock guards.

use std::ops::{Deref, DerefMut};

use super::erased::Erased;
use crate::engine::{Engine, Settings, Stats};
use crate::expiry::reaper::Reaper;
use crate::index::{NIL, ShortHash};
use crate::read_path::{Leases, Lender};
use crate::single_flight::{Call, Coordinator, Id, Leftovers, Sharing};
use crate::sync::{Guard, Lock, Owner, OwnerId, Padded};
use crate::table::Panics;

pub(crate) struct Control {
    pub(super) leases: Leases,
    pub(crate) settings: Settings,
    /// Writers keep off the cache lines that lease holders read.
    state: Padded<Lock<State>>,
}

pub(crate) struct State {
    pub(super) lender: Lender,
    pub(super) coordinator: Coordinator,
    /// It owns the keys and answers of the flights, and is never lent.
    pub(super) payloads: Owner,
    pub(super) reaper: Option<Reaper>,
}

impl State {
    /// As [`Coordinator::try_start`].
    #[inline(never)]
    pub(super) fn try_start(&mut self, hash: ShortHash, call: &mut Call, id: Id) -> bool {
        self.coordinator.try_start(hash, call, id, &mut self.lender.engine.stats)
    }
}

impl Control {
    /// Also returns the owners of the entries and of the payloads.
    pub(super) fn new(
        settings: &mut Settings,
        sharing: &mut Sharing,
        has_store: bool,
        is_local: bool,
    ) -> (Self, [OwnerId; 2]) {
        let (settings, sharing) = (settings.complete(), std::mem::take(sharing));
        let (mut engine, entries, payloads) = (Engine::new(&settings), Owner::new(), Owner::new());
        if sharing.observer.is_some() {
            engine.start_reporting_uses();
        }
        let owners = [entries.id(), payloads.id()];
        let lender = Lender::new(engine, entries, is_local);
        let state = State {
            lender,
            coordinator: Coordinator::new(sharing, has_store, settings.clock.is_some()),
            payloads,
            reaper: None,
        };
        (
            Self { leases: Leases::new(), settings, state: Padded(Lock::new(state, is_local)) },
            owners,
        )
    }

    /// For a step that leaves nothing to be done after it, or sees to that itself. Any other needs a [`Locked`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn lock(&self) -> Guard<'_, State> {
        self.state.0.lock()
    }

    pub(crate) fn count(&self, change: fn(&mut Stats)) {
        change(&mut self.lock().lender.engine.stats);
    }
}

/// The central lock. As it is dropped it unlocks, and only then runs the user code that is due.
pub(crate) struct Locked<'a> {
    /// It is `None` only within the methods that unlock.
    state: Option<Guard<'a, State>>,
    cache: &'a dyn Erased,
}

impl<'a> Locked<'a> {
    #[inline]
    pub(super) fn new(cache: &'a dyn Erased, state: Guard<'a, State>) -> Self {
        Self { state: Some(state), cache }
    }

    /// Leaves the deferred work to the caller.
    #[inline]
    pub(super) fn into_guard(mut self) -> Guard<'a, State> {
        let Some(state) = self.state.take() else { unreachable!() };
        std::mem::forget(self);
        state
    }

    /// Unlocks before `result` is returned, which a callback's panic would otherwise leak.
    #[inline]
    pub(crate) fn unlock_with<T>(self, result: T) -> T {
        drop(self);
        result
    }
}

impl Deref for Locked<'_> {
    type Target = State;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref(&self) -> &State {
        let Some(state) = &self.state else { unreachable!() };
        state
    }
}

impl DerefMut for Locked<'_> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref_mut(&mut self) -> &mut State {
        let Some(state) = &mut self.state else { unreachable!() };
        state
    }
}

impl Drop for Locked<'_> {
    #[inline(never)]
    fn drop(&mut self) {
        if let Some(state) = self.state.take() {
            self.cache.unlock(state);
        }
    }
}

/// The lock, and what wakes the waiters when it is dropped after that.
pub(super) type Unlocking<'a> = Option<(Guard<'a, State>, Leftovers)>;

#[inline(never)]
pub(super) fn let_go(held: &mut Unlocking<'_>) {
    *held = None;
}

/// Unlocks, wakes the waiters, and drops what is left of the flights that have ended.
pub(super) fn release_flights<'a>(cache: &'a dyn Erased, mut state: Guard<'a, State>) -> Panics {
    let mut panics = Panics::NONE;
    if !state.coordinator.flights.has_leftovers() {
        return panics;
    }
    // All are claimed at once, or a key whose drop calls the cache would drop the next within that call.
    let mut next = state.coordinator.flights.take_dead();
    loop {
        let (deferred, flight) = (state.coordinator.flights.take_deferred(), next);
        if flight != NIL {
            next = state.coordinator.flights.free_dead(flight);
        }
        let mut held = Some((state, deferred));
        if flight != NIL {
            panics.catch(&mut || cache.discard(flight, &mut held));
        }
        panics.catch(&mut || let_go(&mut held));
        if next == NIL {
            break;
        }
        state = cache.control().lock();
    }
    panics
}
