//! Decides what a caller that found no value does: lead a computation, or wait for one.

use std::any::Any;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use super::call::{Call, Purpose, Request, Role, Step};
use super::flights::{Flights, HasKey};
use super::graph::Id;
use super::meter::Meter;
use super::signal::{Ending, SharedError, Verdict, Waiter};
use super::tier::Intent;
use super::wait_mode::WaitMode;
use super::watchdog::Watchdog;
use crate::engine::{Cause, Engine, Placement, Stats};
use crate::expiry::time::{self, Nanos};
use crate::index::{Index, ShortHash};

/// After waiting through this many failures, a caller runs its own attempt.
pub(crate) const FAILURES_BORNE: u8 = 2;

pub(crate) const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(30);

/// Sees the hash of every request, in order.
pub(crate) trait Observer: Any + Send {
    fn observe(&mut self, hash: u64);
}

/// The settings that only a shared cache has.
#[derive(Default)]
pub(crate) struct Sharing {
    pub(crate) max_wait: Option<Duration>,
    pub(crate) error_ttl: Duration,
    /// Whether this thread may be in the middle of a job that some computation waits for.
    pub(crate) may_steal_work: Option<fn() -> bool>,
    pub(crate) observer: Option<Box<dyn Observer>>,
    pub(crate) watchdog: Option<Box<Watchdog>>,
    /// Where the attribute stands, if the cache is a function's.
    pub(crate) location: Option<&'static Location<'static>>,
    /// These two set its entries apart in a store.
    pub(crate) name: String,
    pub(crate) version: String,
}

/// The entry that the cache has for a key with no live value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Old {
    None,
    /// It may have one, which is of no use to the caller.
    Unusable,
    /// It is within its `stale` window.
    Stale(Index),
}

/// What is left for the typed code to do after [`Coordinator::arrive`].
pub(crate) enum Arrival {
    /// The call's flight is new, and needs its key.
    Started,
    /// The caller is to return the value of this entry.
    Stale(Index),
    Done,
}

/// It is reached only under the central lock.
pub(crate) struct Coordinator {
    pub(crate) flights: Flights,
    pub(crate) observer: Option<Box<dyn Observer>>,
    pub(crate) watchdog: Option<Box<Watchdog>>,
    pub(crate) max_wait: Nanos,
    error_ttl: Nanos,
    may_steal_work: Option<fn() -> bool>,
    has_store: bool,
    /// There is no store or observer to hear of a miss. Nor is the clock the user's, with which a test could
    /// see that what has expired waits until the value is stored.
    starts_simply: bool,
}

impl Coordinator {
    pub(crate) fn new(sharing: Sharing, has_store: bool, has_custom_clock: bool) -> Self {
        let Sharing { max_wait, error_ttl, may_steal_work, observer, watchdog, .. } = sharing;
        Self {
            starts_simply: !has_store && observer.is_none() && !has_custom_clock,
            flights: Flights::new(Meter::new(sharing.location.is_some())),
            observer,
            watchdog,
            max_wait: time::nanos(max_wait.unwrap_or(DEFAULT_MAX_WAIT)),
            error_ttl: time::nanos(error_ttl),
            may_steal_work,
            has_store,
        }
    }

    /// Shows a new request to the observer. A cache that has one serves no hit without coming here.
    #[inline(never)]
    pub(crate) fn observe(&mut self, hash: u64, request: &Request) {
        if let Some(observer) = &mut self.observer
            && !request.is_returning
        {
            observer.observe(hash);
        }
    }

    /// Gives a caller that found no live value its role. Of the engine it needs only the counts, the
    /// limit and the clock, so the table may be lent.
    pub(crate) fn arrive(
        &mut self,
        hash: ShortHash,
        old: Old,
        call: &mut Call,
        engine: &mut Engine,
        has_key: HasKey<'_>,
    ) -> Arrival {
        if self.flights.has_errors() {
            self.flights.forget_errors(engine.exact_now(), engine.limit());
        }
        if call.request.refreshes {
            // A call that returns holds the key's watch itself.
            self.flights.invalidate_key(hash, !call.request.is_returning, has_key);
        }
        if let Purpose::Get | Purpose::Watch = call.request.purpose {
            return self.look(hash, call, &mut engine.stats, has_key);
        }
        if let Some(flight) = self.flights.find(hash, false, has_key) {
            return self.join(flight, old, call, &mut engine.stats);
        }
        name_attempt(call, old);
        call.flight = self.flights.start(hash, call.id, old != Old::None);
        self.lead_or_fetch(call, self.max_wait, &mut engine.stats);
        Arrival::Started
    }

    /// Does what [`arrive`](Self::arrive) would for a new call that computes in place and whose key has no
    /// entry, if that is only to start a flight. Returns whether it has.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn try_start(
        &mut self,
        hash: ShortHash,
        call: &mut Call,
        id: Id,
        stats: &mut Stats,
    ) -> bool {
        let is_simple = self.starts_simply
            && !self.flights.has_errors()
            && self.flights.is_ready()
            && self.flights.find(hash, false, &|_| true).is_none();
        if is_simple {
            (call.id, call.flight) = (id, self.flights.start_ready(hash, id, false));
            self.lead(call, stats);
        }
        is_simple
    }

    /// The miss of a caller that does not compute, or not yet.
    #[inline(never)]
    fn look(
        &mut self,
        hash: ShortHash,
        call: &mut Call,
        stats: &mut Stats,
        has_key: HasKey<'_>,
    ) -> Arrival {
        if call.request.purpose == Purpose::Get {
            stats.misses += 1;
            return Arrival::Done;
        }
        let existing = self.flights.find(hash, true, has_key);
        (call.flight, call.role) = (self.flights.watch(hash, existing), Role::Waiter);
        if existing.is_none() { Arrival::Started } else { Arrival::Done }
    }

    /// Starts a flight that has no body, and so is neither counted nor timed.
    pub(crate) fn start_placeholder(&mut self, hash: ShortHash, call: &mut Call) {
        name_attempt(call, Old::Unusable);
        (call.flight, call.role) = (self.flights.start(hash, call.id, true), Role::Leader);
        self.flights.restart_sample(call.flight, false);
    }

    /// Gives the caller the stale value or the flight's error, or makes it a waiter or a further attempt.
    #[cold]
    fn join(&mut self, flight: Index, old: Old, call: &mut Call, stats: &mut Stats) -> Arrival {
        let Request { wait_mode, failures, shares_errors, .. } = call.request;
        let error = self.flights.error(flight).filter(|_| shares_errors);
        // A thread that steals jobs may itself hold up the leader, in a way that the graph cannot see.
        let may_wait = failures < FAILURES_BORNE
            && self.max_wait > 0
            && !(wait_mode == WaitMode::Thread && self.may_steal_work.is_some_and(|it| it()));
        call.flight = flight;
        match (self.flights.leader(flight), error, old) {
            (Some(_), _, Old::Stale(entry)) | (_, Some(_), Old::Stale(entry)) => {
                stats.hits += 1;
                return Arrival::Stale(entry);
            }
            (_, Some(error), _) => {
                stats.hits += 1;
                call.set_step(Step::Fail(Arc::clone(error)));
            }
            (Some(leader), ..) if may_wait => {
                let signal = self.flights.add_waiter(flight, self.max_wait);
                call.role = Role::Waiter;
                call.set_step(Step::Wait(Waiter::new(signal, leader, wait_mode)));
            }
            _ => {
                name_attempt(call, old);
                self.flights.take_over(flight, call.id);
                self.lead_or_fetch(call, if may_wait { self.max_wait } else { 0 }, stats);
            }
        }
        Arrival::Done
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn lead(&mut self, call: &mut Call, stats: &mut Stats) {
        call.role = Role::Leader;
        if let Some(watchdog) = &mut self.watchdog {
            watchdog.begin(call.id);
        }
        // Only a store can tell whether this is a miss.
        stats.misses += u64::from(!self.has_store);
    }

    fn lead_or_fetch(&mut self, call: &mut Call, patience: Nanos, stats: &mut Stats) {
        self.lead(call, stats);
        if self.has_store {
            let give_up = time::now().saturating_add(patience);
            let intent =
                if call.request.refreshes { Intent::Refresh } else { Intent::Read { give_up } };
            call.set_step(Step::Fetch(intent));
        }
    }

    /// Ends a wait, and returns whether the caller is to arrive again. If not, it has the flight's
    /// answer or a step, or else is to compute for itself alone.
    pub(crate) fn end_wait(
        &mut self,
        verdict: &Verdict,
        has_answer: bool,
        call: &mut Call,
        stats: &mut Stats,
    ) -> bool {
        let Request { purpose, shares_errors, .. } = call.request;
        let mut failures = None;
        match verdict {
            _ if has_answer => {}
            Verdict::Woken(Ending::Error(error)) if shares_errors => {
                call.set_step(Step::Fail(Arc::clone(error)));
            }
            Verdict::Woken(Ending::Omitted) if purpose == Purpose::Load => {
                call.set_step(Step::Omit)
            }
            Verdict::Woken(Ending::Withdrawn) => failures = Some(0),
            Verdict::Woken(_) => failures = Some(1),
            Verdict::Overdue => {
                stats.wait_timeouts += 1;
                let is_dismissed = self.flights.dismiss_if_invalidated(call.flight);
                failures = Some(if is_dismissed { 1 } else { FAILURES_BORNE });
            }
            Verdict::Cycle => stats.misses += 1,
        }
        stats.hits += u64::from(has_answer || call.step.is_some());
        self.release(call, &Ending::Failure);
        let Some(failures) = failures else { return false };
        call.request.is_returning = true;
        call.request.failures += failures;
        if purpose == Purpose::Load {
            call.set_step(Step::Retry);
        }
        purpose != Purpose::Load
    }

    /// Shares a leader's error with its waiters, and with later callers for `error_ttl`.
    pub(crate) fn fail(&mut self, call: &Call, error: &SharedError, engine: &Engine) {
        let now = engine.exact_now();
        self.flights.fail(call.flight, error, now.saturating_add(self.error_ttl));
        self.flights.forget_errors(now, engine.limit());
    }

    /// Ends a leader's flight with a value that the cache would admit. Returns its hash if the cache is to take it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn complete(&mut self, call: &mut Call) -> Option<ShortHash> {
        if let Some(hash) = self.flights.try_end_alone(call.flight) {
            self.leave(call);
            return Some(hash);
        }
        let (wanted, hash) = (self.flights.wanted(call.flight), self.flights.hash(call.flight));
        self.release(call, &Ending::Answered);
        wanted.by_cache.then_some(hash)
    }

    /// Shows the watchdog the room that was made for the value of the attempt `id`.
    #[inline]
    pub(crate) fn note_placement(&mut self, id: &Id, placement: Placement) {
        if let Some(watchdog) = &mut self.watchdog
            && placement.displaces == Some(Cause::Capacity)
            && watchdog.count_eviction(*id)
        {
            let notice = self.watchdog.take().map(Watchdog::into_notice);
            self.flights.defer(notice);
        }
    }

    /// Ends a call's hold on its flight. `ending` is what the waiters hear, if the call leads.
    #[inline(never)]
    pub(crate) fn release(&mut self, call: &mut Call, ending: &Ending) {
        match call.role {
            Role::None => {}
            Role::Waiter => self.flights.remove_waiter(call.flight),
            Role::Leader | Role::Background => self.flights.end_attempt(call.flight, ending),
        }
        self.leave(call);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn leave(&mut self, call: &mut Call) {
        if let Some(watchdog) = &mut self.watchdog
            && call.leads()
        {
            watchdog.end(call.id);
        }
        call.role = Role::None;
    }
}

/// Settles where a new attempt runs, and gives it its id. A thread keeps the body unless it has a stale
/// value to leave with.
fn name_attempt(call: &mut Call, old: Old) {
    if call.request.detaches && call.request.wait_mode == WaitMode::Thread {
        call.request.detaches = matches!(old, Old::Stale(_));
        if call.request.detaches {
            call.id = Id::detached();
        }
    }
    if call.id.is_lowest() {
        call.id = Id::new(call.request.wait_mode);
    }
}
