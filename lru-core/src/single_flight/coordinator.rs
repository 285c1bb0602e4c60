//! Decides what a caller that found no value does: lead a computation, or wait for one.

use std::any::Any;
use std::time::Duration;

use super::call::{Call, Caller, Purpose, Role, Step};
use super::flights::Flights;
use super::meter::Meter;
use super::signal::{Verdict, Waiter, Wakeup};
use super::tier::Intent;
use crate::engine::Stats;
use crate::expiry::time::{self, Nanos};
use crate::index::{Index, ShortHash};

/// After waiting through this many failures, a caller runs its own attempt.
pub(crate) const FAILURES_BORNE: u32 = 2;

/// Sees the hash of every request, in order.
pub(crate) trait Observer: Any + Send {
    fn observe(&mut self, hash: u64);
}

/// The settings that only a shared cache has.
pub(crate) struct Sharing {
    pub(crate) max_wait: Duration,
    pub(crate) observer: Option<Box<dyn Observer>>,
    /// Whether to estimate the time spent computing.
    pub(crate) is_metered: bool,
    /// These two set its entries apart in a store.
    pub(crate) name: String,
    pub(crate) version: String,
}

impl Default for Sharing {
    fn default() -> Self {
        let (name, version) = Default::default();
        Self { max_wait: Duration::from_secs(30), observer: None, is_metered: false, name, version }
    }
}

/// It is reached only under the central lock.
pub(crate) struct Coordinator {
    pub(crate) flights: Flights,
    pub(crate) observer: Option<Box<dyn Observer>>,
    max_wait: Nanos,
    has_store: bool,
}

impl Coordinator {
    pub(crate) fn new(sharing: Sharing, has_store: bool) -> Self {
        let Sharing { max_wait, observer, is_metered, .. } = sharing;
        let flights = Flights::new(Meter::new(is_metered));
        Self { flights, observer, max_wait: time::nanos(max_wait), has_store }
    }

    #[inline]
    pub(crate) fn observe(&mut self, caller: &Caller) {
        if let (Some(observer), Some(hash)) = (&mut self.observer, caller.hash) {
            observer.observe(hash);
        }
    }

    fn patience(&self, caller: &Caller) -> Nanos {
        if caller.failures < FAILURES_BORNE { self.max_wait } else { 0 }
    }

    /// Starts a flight for a key that has none.
    pub(crate) fn start(
        &mut self,
        hash: ShortHash,
        caller: &Caller,
        call: &mut Call,
        stats: &mut Stats,
    ) {
        call.flight = self.flights.start(hash, call.id);
        self.lead(caller, call, stats);
    }

    /// Starts a flight that has no body, and so is neither counted nor timed.
    pub(crate) fn start_placeholder(&mut self, hash: ShortHash, call: &mut Call) {
        (call.flight, call.role) = (self.flights.start(hash, call.id), Role::Leader);
        self.flights.restart_sample(call.flight, false);
    }

    /// Makes the caller a waiter or a further attempt of its key's flight. Returns true instead if it
    /// is to take the stale value.
    pub(crate) fn join(
        &mut self,
        flight: Index,
        has_stale: bool,
        caller: &Caller,
        call: &mut Call,
        stats: &mut Stats,
    ) -> bool {
        call.flight = flight;
        match self.flights.leader(flight) {
            Some(_) if has_stale => return true,
            Some(leader) if self.patience(caller) > 0 => {
                let signal = self.flights.add_waiter(flight, self.max_wait);
                call.role = Role::Waiter;
                call.set_step(Step::Wait(Waiter::new(signal, leader, call.id.style()), *caller));
            }
            _ => {
                self.flights.take_over(flight, call.id);
                self.lead(caller, call, stats);
            }
        }
        false
    }

    #[inline]
    fn lead(&self, caller: &Caller, call: &mut Call, stats: &mut Stats) {
        let refreshes = matches!(caller.purpose, Purpose::Refresh);
        call.role = if refreshes { Role::Refresher } else { Role::Leader };
        if !self.has_store {
            stats.misses += 1;
        } else if refreshes {
            call.set_step(Step::Fetch(Intent::Refresh));
        } else {
            let give_up = time::now().saturating_add(self.patience(caller));
            call.set_step(Step::Fetch(Intent::Read { give_up }));
        }
    }

    /// Ends a wait that gave no answer. Returns the caller as it is to arrive again, or `None` if it is
    /// to compute for itself alone.
    pub(crate) fn give_up_waiting(
        &mut self,
        verdict: Verdict,
        caller: Caller,
        call: &mut Call,
        wakeup: &mut Option<Wakeup>,
        stats: &mut Stats,
    ) -> Option<Caller> {
        let mut failures = caller.failures + 1;
        if verdict == Verdict::Overdue {
            *wakeup = self.flights.dismiss_if_invalidated(call.flight);
            failures = if wakeup.is_some() { failures } else { FAILURES_BORNE };
        }
        self.release(call, false);
        stats.misses += u64::from(verdict == Verdict::Cycle);
        (verdict != Verdict::Cycle).then_some(Caller { hash: None, failures, ..caller })
    }

    /// Ends a call's hold on its flight. The result wakes the waiters when it is dropped.
    pub(crate) fn release(&mut self, call: &mut Call, has_answer: bool) -> Option<Wakeup> {
        let role = call.role;
        call.role = Role::None;
        match role {
            Role::None => None,
            Role::Waiter => {
                self.flights.remove_waiter(call.flight);
                None
            }
            Role::Leader | Role::Refresher => self.flights.end_attempt(call.flight, has_answer),
        }
    }
}
