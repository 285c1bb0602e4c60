//! Decides what a caller that found no value does: lead a computation, or wait for one.

use std::any::Any;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use super::call::{Call, Purpose, Request, Role, Step};
use super::flights::{Flights, HasKey, Kind};
use super::id::Id;
use super::meter::Meter;
use super::signal::{Ending, SharedError};
use super::tier::Intent;
use super::wait_mode::WaitMode;
use super::waiter::{Verdict, Waiter};
use super::watchdog::Watchdog;
use crate::engine::Stats;
use crate::expiry::time::{self, Nanos};
use crate::index::Index;
use crate::tags;
use crate::trace::{self, Event, Label, PendingEvent};

/// After waiting through this many failures, a caller runs its own attempt.
pub(crate) const FAILURES_BORNE: u8 = 2;

pub(crate) const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(30);

/// Sees the hash of every request, in order.
pub(crate) trait Observer: Send {
    fn observe(&mut self, hash: u64);

    /// Forgets all that it has seen.
    #[cfg(feature = "testing")]
    fn reset(&mut self);

    fn as_any(&self) -> &dyn Any;
}

/// The settings that only a shared cache has.
#[derive(Default)]
pub(crate) struct Sharing {
    /// Zero lets the cache choose.
    pub(crate) shards: Option<usize>,
    pub(crate) max_wait: Option<Duration>,
    pub(crate) error_ttl: Duration,
    /// Whether this thread may be in the middle of a job that some computation waits for.
    pub(crate) may_steal_work: Option<fn() -> bool>,
    pub(crate) observer: Option<Box<dyn Observer>>,
    pub(crate) watchdog: Option<Box<Watchdog>>,
    /// Where the attribute stands, if the cache is a function's.
    pub(crate) location: Option<&'static Location<'static>>,
    pub(crate) label: Label,
    /// These two set its entries apart in a store.
    pub(crate) name: String,
    pub(crate) version: String,
}

/// What is left for the typed code to do after [`Coordinator::meet`].
pub(crate) enum Arrival {
    /// The caller is to return the stale value.
    Stale,
    /// The call has its role, or its next step.
    Joined,
    /// The call has started a flight, whose key the caller is to add.
    Started(Index),
}

/// The flights of one shard, and the rules for joining them.
pub(crate) struct Coordinator {
    pub(crate) flights: Flights,
    pub(crate) watchdog: Option<Box<Watchdog>>,
    max_wait: Nanos,
    pub(crate) error_ttl: Nanos,
    may_steal_work: Option<fn() -> bool>,
    has_store: bool,
    label: Label,
}

impl Coordinator {
    pub(crate) fn new(sharing: &Sharing, shards: usize, has_store: bool) -> Self {
        let mut flights = Flights::default();
        flights.meter = sharing.location.map(|_| Meter::new(shards));
        Self {
            flights,
            watchdog: sharing.watchdog.clone(),
            max_wait: time::nanos(sharing.max_wait.unwrap_or(DEFAULT_MAX_WAIT)),
            error_ttl: time::nanos(sharing.error_ttl),
            may_steal_work: sharing.may_steal_work,
            has_store,
            label: sharing.label.clone(),
        }
    }

    /// How long a job in the background may take before another starts. Nobody waits for such a job, so a
    /// `max_wait` of zero does not apply.
    pub(crate) fn patience(&self) -> Nanos {
        if self.max_wait == 0 { time::nanos(DEFAULT_MAX_WAIT) } else { self.max_wait }
    }

    /// Starts a flight for a call that has met none to join. The caller is to add its key.
    #[inline]
    pub(crate) fn start(&mut self, call: &mut Call, has_stale: bool, stats: &mut Stats) -> Index {
        if call.request.purpose == Purpose::Watch {
            return self.start_watch(call);
        }
        name_attempt(call, has_stale);
        let flight = self.flights.start(call, true);
        self.lead(flight, call, has_stale, self.max_wait, stats);
        flight
    }

    fn start_watch(&mut self, call: &mut Call) -> Index {
        let watch = self.flights.start_watch(call.hash);
        self.hold(watch, call, Role::Waiter);
        watch
    }

    /// Has a call that found no live value deal with the flights that its key has. Returns `None` if it must
    /// [`start`](Self::start) one of its own.
    pub(crate) fn meet(
        &mut self,
        call: &mut Call,
        has_stale: bool,
        stats: &mut Stats,
        has_key: HasKey<'_>,
    ) -> Option<Arrival> {
        let Request { purpose, refreshes, is_returning, shares_errors, .. } = call.request;
        if refreshes && is_returning {
            // A call that returns holds the key's watch itself.
            let kinds = [Kind::Computation, Kind::Error, Kind::Update];
            self.flights.invalidate_kinds(call.hash, &kinds, has_key);
        } else if refreshes {
            self.flights.invalidate_key(call.hash, has_key);
        }
        if purpose == Purpose::Watch {
            let watch = self.flights.find(call.hash, Kind::Watch, has_key)?;
            self.hold(watch, call, Role::Waiter);
            return Some(Arrival::Joined);
        }
        if let Some(failed) = self.flights.find(call.hash, Kind::Error, has_key) {
            if shares_errors && self.flights.outcome(failed).is_valid() {
                self.flights.outcome(failed).inherit();
                stats.hits += 1;
                if has_stale {
                    return Some(Arrival::Stale);
                }
                call.set_step(Step::Fail(Arc::clone(self.flights.error(failed))));
                return Some(Arrival::Joined);
            }
            self.flights.invalidate(failed);
        }
        let flight = self.flights.find(call.hash, Kind::Computation, has_key)?;
        if self.flights.leader(flight).is_some_and(tags::is_doomed) {
            return Some(Arrival::Started(self.supersede(flight, call, has_stale, stats)));
        }
        Some(self.join(flight, call, has_stale, stats))
    }

    /// Starts a flight in place of one whose tag was invalidated. The call does not wait for that one's claim either.
    fn supersede(
        &mut self,
        old: Index,
        call: &mut Call,
        has_stale: bool,
        stats: &mut Stats,
    ) -> Index {
        self.flights.invalidate(old);
        let flight = self.start(call, has_stale, stats);
        if self.has_store {
            ask_store(call, has_stale, 0);
        }
        flight
    }

    /// Starts a flight with no body, for a key that has none. It is neither counted nor timed.
    pub(crate) fn start_placeholder(&mut self, call: &mut Call) -> Index {
        name_attempt(call, false);
        call.role = Role::Leader;
        self.flights.start(call, false)
    }

    /// Puts an update in line on the key's flight of updates.
    pub(crate) fn queue_update(&mut self, flight: Index, call: &mut Call) {
        self.flights.turns(flight).join(call.id);
        self.hold(flight, call, Role::Updater);
    }

    fn hold(&mut self, flight: Index, call: &mut Call, role: Role) {
        self.flights.add_waiter(flight, call);
        call.role = role;
    }

    /// Gives the caller the stale value, or makes it a waiter or a further attempt.
    fn join(
        &mut self,
        flight: Index,
        call: &mut Call,
        has_stale: bool,
        stats: &mut Stats,
    ) -> Arrival {
        let Request { wait_mode, failures, .. } = call.request;
        // A thread that steals jobs may itself hold up the leader, in a way that the graph cannot see.
        let mut may_wait = failures < FAILURES_BORNE
            && self.max_wait > 0
            && !(wait_mode == WaitMode::Thread && self.may_steal_work.is_some_and(|it| it()));
        match self.flights.leader(flight) {
            Some(_) if has_stale => {
                let signal = self.flights.signal(flight, self.patience());
                if !signal.waiters.lock().take_overdue(time::now()) {
                    stats.hits += 1;
                    return Arrival::Stale;
                }
                self.count_wait_timeout(stats);
                may_wait = false;
            }
            Some(leader) if may_wait => {
                let signal = Arc::clone(self.flights.signal(flight, self.max_wait));
                self.hold(flight, call, Role::Waiter);
                call.set_step(Step::Wait(Waiter::new(signal, leader, wait_mode)));
                return Arrival::Joined;
            }
            _ => {}
        }
        name_attempt(call, has_stale);
        self.flights.take_over(flight, call);
        self.lead(flight, call, has_stale, if may_wait { self.max_wait } else { 0 }, stats);
        Arrival::Joined
    }

    /// Makes the call the leader of its attempt. With a store, it may wait `patience` for another process.
    #[inline]
    fn lead(
        &mut self,
        flight: Index,
        call: &mut Call,
        has_stale: bool,
        patience: Nanos,
        stats: &mut Stats,
    ) {
        call.role = Role::Leader;
        if let Some(watchdog) = &mut self.watchdog {
            watchdog.begin(call.id);
        }
        if has_stale {
            // Nobody may ever wait for a refresh, so its time is counted from here.
            self.flights.signal(flight, self.patience());
        }
        if self.has_store {
            // Only the store can tell whether this is a miss.
            ask_store(call, has_stale, patience);
        } else {
            stats.misses += 1;
        }
    }

    /// Ends a wait, and returns whether the caller is to arrive again. If not, it has the flight's
    /// answer or a step, or else is to compute for itself alone.
    pub(crate) fn end_wait(
        &mut self,
        flight: Index,
        call: &mut Call,
        verdict: &Verdict,
        has_answer: bool,
        stats: &mut Stats,
    ) -> bool {
        let Request { purpose, shares_errors, .. } = call.request;
        let mut failures = None;
        match verdict {
            _ if has_answer => {}
            _ if !self.flights.outcome(flight).suits(&call.scope) => failures = Some(1),
            Verdict::Woken(Ending::Error(error)) if shares_errors => {
                call.set_step(Step::Fail(Arc::clone(error)));
            }
            Verdict::Woken(Ending::Omitted) if purpose == Purpose::Load => {
                call.set_step(Step::Omit)
            }
            Verdict::Woken(Ending::Withdrawn) => failures = Some(0),
            Verdict::Woken(_) => failures = Some(1),
            Verdict::Overdue => {
                self.count_wait_timeout(stats);
                let is_dismissed = self.flights.dismiss_if_invalidated(flight);
                failures = Some(if is_dismissed { 1 } else { FAILURES_BORNE });
            }
            Verdict::Cycle => stats.misses += 1,
        }
        if has_answer || call.step.is_some() {
            stats.hits += 1;
            self.flights.outcome(flight).inherit();
        }
        self.release(flight, call, &Ending::Failure);
        let Some(failures) = failures else { return false };
        call.request.is_returning = true;
        call.request.failures += failures;
        if purpose == Purpose::Load {
            call.set_step(Step::Retry);
        }
        purpose != Purpose::Load
    }

    /// Whether later callers are to get the error of an attempt that has failed.
    pub(crate) fn remembers_error(&self, flight: Index) -> bool {
        self.error_ttl > 0 && self.flights.is_open(flight)
    }

    /// Ends a leader's attempt, and gives its error to the waiters.
    pub(crate) fn fail(&mut self, flight: Index, call: &mut Call, error: SharedError) {
        self.flights.add_waiter(flight, call);
        self.release(flight, call, &Ending::Error(error));
        call.role = Role::Failed;
    }

    /// Tells the watchdog that a call's value has evicted an entry.
    #[inline]
    pub(crate) fn count_eviction(&mut self, call: &Call) {
        if let Some(watchdog) = self.watchdog.take_if(|it| it.count_eviction(call.id)) {
            self.flights.defer(watchdog.into_notice());
        }
    }

    pub(crate) fn count_wait_timeout(&mut self, stats: &mut Stats) {
        stats.wait_timeouts += 1;
        self.emit_after_lock(Event::WaitTimeout);
    }

    pub(crate) fn count_failed_refresh(&mut self, stats: &mut Stats) {
        stats.refresh_errors += 1;
        self.emit_after_lock(Event::FailedRefresh);
    }

    fn emit_after_lock(&mut self, event: Event) {
        if trace::IS_ENABLED {
            self.flights.defer(PendingEvent(self.label.clone(), event));
        }
    }

    /// Ends a call's hold on its flight. `ending` is what the waiters hear, if the call leads.
    pub(crate) fn release(&mut self, flight: Index, call: &mut Call, ending: &Ending) {
        match call.role {
            Role::None => {}
            Role::Waiter | Role::Failed => self.flights.remove_waiter(flight),
            Role::Updater => {
                if let Some(wakeup) = self.flights.turns(flight).leave(call.id) {
                    self.flights.defer(wakeup);
                }
                self.flights.remove_waiter(flight);
            }
            Role::Leader | Role::Background => _ = self.end_attempt(flight, call, ending, false),
        }
        call.role = Role::None;
    }

    /// The same for a call that leads. If its value `is_stored`, the flight's key moves to the table,
    /// and this returns any flight that has moved to its index.
    #[inline]
    pub(crate) fn end_attempt(
        &mut self,
        flight: Index,
        call: &mut Call,
        ending: &Ending,
        is_stored: bool,
    ) -> Option<Index> {
        call.role = Role::None;
        if tags::IS_ON
            && self.flights.needs_answer(flight)
            && matches!(ending, Ending::Answered | Ending::Omitted | Ending::Error(_))
        {
            self.flights.outcome(flight).add(&mut call.scope);
        }
        if let Some(watchdog) = &mut self.watchdog {
            watchdog.end(call.id);
        }
        self.flights.end_attempt(flight, ending, is_stored)
    }
}

/// Has a leader ask the store before it computes. One that holds a stale value does not wait for another process.
#[cold]
fn ask_store(call: &mut Call, has_stale: bool, patience: Nanos) {
    call.set_step(Step::Fetch(match call.request {
        Request { refreshes: true, .. } => Intent::Refresh,
        Request { detaches: false, .. } if has_stale && patience > 0 => Intent::Peek,
        _ => Intent::Read { give_up: time::now().saturating_add(patience) },
    }));
}

/// Settles where a new attempt runs, and gives it its id. A thread keeps the body unless it has a stale
/// value to leave with.
#[inline]
fn name_attempt(call: &mut Call, has_stale: bool) {
    if call.request.detaches && call.request.wait_mode == WaitMode::Thread {
        call.request.detaches = has_stale;
        if has_stale {
            call.id = Id::detached();
        }
    }
    if call.id.is_lowest() {
        call.id = Id::new(call.request.wait_mode);
    }
}
