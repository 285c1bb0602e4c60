//! The steps of a call under the lock. They decide everything, and are compiled once: the typed code in `request.rs`
//! only compares, copies and places keys and values.

use std::thread;

use super::control::{Erased, State};
use super::locked::{Locked, Parts};
use crate::engine::{Placement, Stats, Terms};
use crate::eviction::Cause;
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};
use crate::single_flight::{Arrival, Call, Coordinator, Ending, Kind, Role, SharedError, Verdict};
use crate::sync::Owner;

/// Where a shard keeps a key.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Entry(Index),
    Flight(Index),
}

/// Tells whether the key at a place is the one that a caller seeks.
pub(super) type IsKey<'a> = &'a dyn Fn(&Owner, Place) -> bool;

/// Tells whether the key at a place is that of a flight.
pub(super) type SameKey<'a> = &'a dyn Fn(&Owner, Place, Index) -> bool;

/// What is left for the typed code to do after a request.
pub(super) enum Outcome {
    /// Return the value of this entry. It is a use unless the entry is stale.
    Found { entry: Index, is_use: bool },
    /// Add the key of this flight, which the call has started.
    Started(Index),
    /// Nothing: the call has joined a flight, or it only looks.
    Missed,
}

/// What is left for the typed code to do after a computation.
pub(super) struct Finished {
    pub(super) flight: Index,
    /// Move the flight's key and a copy of the value here, before any user code runs.
    pub(super) placement: Option<Placement>,
    /// Leave a copy of the value for the waiters.
    pub(super) needs_answer: bool,
    /// The flight is gone already, and the one at this index has taken its place. Move its key too.
    pub(super) moved: Option<Index>,
}

/// How a flight's value is to be stored.
struct Plan {
    flight: Index,
    now: Nanos,
    /// The entry that has the key.
    old: Option<Index>,
    may_store: bool,
    is_forced: bool,
}

impl Locked<'_> {
    /// Serves a request that has had no simple hit. It gives `call` its role, unless the key has a live entry after
    /// all. A request with no call only looks.
    pub(super) fn miss(
        &mut self,
        hash: ShortHash,
        may_have_entry: bool,
        call: Option<&mut Call>,
        is_key: IsKey<'_>,
    ) -> Outcome {
        let has_removed = self.has_removed_invalid();
        let (state, mut stale) = (self.touch(), None);
        let must_sweep = match &call {
            Some(call) if call.request.refreshes => false,
            _ if has_removed => true,
            // A computation sweeps as it ends, which saves a reading of the clock here.
            Some(_) if !state.coordinator.flights.has_errors() => may_have_entry,
            _ => {
                may_have_entry
                    || state.has_expired_errors()
                    || state.lender.engine.may_have_expired()
            }
        };
        if must_sweep {
            match self.look_up_after_sweep(hash, is_key) {
                Ok(entry) => return Outcome::Found { entry, is_use: true },
                Err(entry) => stale = entry,
            }
        }
        let leases = &self.shard.leases;
        let State { lender, coordinator, .. } = self.touch();
        let Some(call) = call else {
            lender.engine.stats.misses += 1;
            return Outcome::Missed;
        };
        lender.recall(leases);
        call.scope.start();
        if coordinator.flights.has_hash(hash) {
            if let Some(outcome) = self.meet(call, stale, is_key) {
                return outcome;
            }
        }
        let State { lender, coordinator, .. } = self.touch();
        Outcome::Started(coordinator.start(call, stale.is_some(), &mut lender.engine.stats))
    }

    /// Counts a hit on the key's live entry. If there is none, it returns the stale one, if any.
    #[cold]
    fn look_up_after_sweep(
        &mut self,
        hash: ShortHash,
        is_key: IsKey<'_>,
    ) -> Result<Index, Option<Index>> {
        let has_removed = self.has_removed_invalid();
        let (has_forgotten, len) = (self.forget_errors(), self.read().lender.engine.len());
        let mut now = self.advance();
        if has_removed || has_forgotten || self.read().lender.engine.len() < len {
            // The callbacks of what has expired must not run within a flight of the same key.
            self.unlocked(|| ());
            self.forget_errors();
            now = self.read().lender.engine.now();
        }
        let (engine, owner) = self.write().lender.whole();
        let entry =
            engine.hashes.find(hash, |entry| is_key(owner, Place::Entry(entry))).ok_or(None)?;
        if !engine.is_live(entry, now) {
            return Err(engine.is_usable(entry, now).then_some(entry));
        }
        engine.record_hit(entry, now);
        Ok(entry)
    }

    /// Has a call deal with the flights that its key has. Returns `None` if it must start one of its own.
    #[cold]
    fn meet(
        &mut self,
        call: &mut Call,
        stale: Option<Index>,
        is_key: IsKey<'_>,
    ) -> Option<Outcome> {
        let State { lender, coordinator, .. } = self.write();
        let (engine, owner) = lender.whole();
        let has_key = |flight| is_key(owner, Place::Flight(flight));
        Some(match (coordinator.meet(call, stale.is_some(), &mut engine.stats, &has_key)?, stale) {
            (Arrival::Stale, Some(entry)) => Outcome::Found { entry, is_use: false },
            (Arrival::Started(flight), _) => Outcome::Started(flight),
            _ => Outcome::Missed,
        })
    }

    /// Ends a leader's flight after a run that has ended well. Unless the flight was invalidated, the key's old entry
    /// leaves, and there is room for the new one if the `terms` accept it. If they do not, the waiters hear `otherwise`.
    ///
    /// Returns `None` if it had to release the lock to get room. It must then be called again.
    pub(super) fn finish(
        &mut self,
        call: &mut Call,
        terms: &Terms,
        otherwise: &Ending,
        same_key: SameKey<'_>,
    ) -> Option<Finished> {
        // A value whose tag was invalidated is not stored, but it still answers those who waited for it.
        let is_answer = terms.is_accepted;
        let terms =
            if call.scope.is_valid() { terms } else { &Terms { is_accepted: false, ..*terms } };
        let State { lender, coordinator, share, .. } = self.write();
        let (flight, is_forced) = (coordinator.flights.of(call), call.request.refreshes);
        let mut plan = Plan { flight, now: 0, old: None, may_store: true, is_forced };
        let has_more_to_do = lender.engine.is_timed(terms)
            || share.is_some()
            || coordinator.flights.has_other_kinds()
            || !coordinator.flights.is_open(plan.flight)
            || lender.engine.hashes.has(call.hash);
        if has_more_to_do && !self.prepare(&mut plan, call.hash, terms, same_key) {
            return None;
        }
        let (Plan { flight, now, old, may_store, .. }, cache, number) =
            (plan, self.cache, self.shard.number);
        let State { lender, coordinator, .. } = self.touch();
        let (engine, owner) = lender.whole();
        let mut placement = None;
        if may_store {
            placement = engine.insert(call.hash, old, terms, now, cache.storage(number, owner));
        }
        if placement.is_some_and(|it| it.displaces == Some(Cause::Capacity)) {
            coordinator.count_eviction(call);
        }
        let needs_answer = coordinator.flights.needs_answer(flight) && is_answer;
        let ending = if is_answer { &Ending::Answered } else { otherwise };
        let moved = coordinator.end_attempt(flight, call, ending, placement.is_some());
        Some(Finished { flight, placement, needs_answer, moved })
    }

    /// Fills in the plan where there are lifetimes, shards, or an entry or other flights that may have the key.
    /// Returns false if it had to release the lock to get room.
    fn prepare(
        &mut self,
        plan: &mut Plan,
        hash: ShortHash,
        terms: &Terms,
        same_key: SameKey<'_>,
    ) -> bool {
        if self.read().lender.engine.is_timed(terms) {
            let Parts { engine, storage, .. } = self.parts();
            plan.now = engine.advance_to_insert(terms, storage);
        }
        let State { lender, coordinator: Coordinator { flights, .. }, share, .. } = self.read();
        let is_sharded = share.is_some();
        plan.may_store = flights.is_open(plan.flight);
        if plan.may_store && (flights.has_other_kinds() || lender.engine.hashes.has(hash)) {
            (plan.may_store, plan.old) = self.find_replaced(plan, hash, terms, same_key);
        }
        !(plan.may_store && is_sharded) || self.reserve(plan.old, terms, plan.now)
    }

    /// For an open flight whose run has ended well: forgets the key's remembered error. Returns whether the flight may
    /// change the key's entry, and that entry.
    #[cold]
    fn find_replaced(
        &mut self,
        &Plan { flight, now, is_forced, .. }: &Plan,
        hash: ShortHash,
        terms: &Terms,
        same_key: SameKey<'_>,
    ) -> (bool, Option<Index>) {
        let State { lender, coordinator: Coordinator { flights, .. }, .. } = self.write();
        let (engine, owner) = lender.whole();
        let has_key = |it| same_key(owner, Place::Flight(it), flight);
        flights.invalidate_kinds(hash, &[Kind::Error], &has_key);
        if is_forced {
            flights.invalidate_kinds(hash, &[Kind::Update], &has_key);
        }
        // An update that is running has read the entry, and relies on it.
        let is_updating = flights
            .find(hash, Kind::Update, &has_key)
            .is_some_and(|it| !flights.turns(it).is_overruled);
        let old = engine.hashes.find(hash, |it| same_key(owner, Place::Entry(it), flight));
        (!is_updating && !old.is_some_and(|it| engine.is_better_stale(it, terms, now)), old)
    }

    /// Gives a leader's error to the waiters, and to later callers for `error_ttl`. For that it starts a flight. It
    /// then returns the leader's flight and the new one, to which the caller is to copy the key.
    pub(super) fn fail(
        &mut self,
        call: &mut Call,
        error: SharedError,
        same_key: SameKey<'_>,
    ) -> Option<(Index, Index)> {
        let State { lender, coordinator, .. } = self.write();
        let ((engine, owner), flight) = (lender.whole(), coordinator.flights.of(call));
        let mut failed = None;
        if coordinator.remembers_error(flight) {
            let has_key = |it| same_key(owner, Place::Flight(it), flight);
            coordinator.flights.invalidate_kinds(call.hash, &[Kind::Error], &has_key);
            let until = engine.exact_now().saturating_add(coordinator.error_ttl);
            failed = Some(coordinator.flights.remember(call, SharedError::clone(&error), until));
        }
        if call.role == Role::Background {
            coordinator.count_failed_refresh(&mut engine.stats);
        }
        coordinator.fail(flight, call, error);
        Some((flight, failed?))
    }

    pub(super) fn count_wait_timeout(&mut self) {
        let State { lender, coordinator, .. } = self.write();
        coordinator.count_wait_timeout(&mut lender.engine.stats);
    }

    pub(super) fn count_failed_refresh(&mut self) {
        let State { lender, coordinator, .. } = self.write();
        coordinator.count_failed_refresh(&mut lender.engine.stats);
    }

    /// The entry of a call's key, if it is live or within its `stale` window.
    pub(super) fn usable_entry(&mut self, call: &Call, same_key: SameKey<'_>) -> Option<Index> {
        let (now, flight) = (self.advance(), self.flight_of(call));
        let (engine, owner) = self.write().lender.whole();
        let entry =
            engine.hashes.find(call.hash, |it| same_key(owner, Place::Entry(it), flight))?;
        engine.is_usable(entry, now).then_some(entry)
    }

    /// Ends a call's hold on its flight, if it has one.
    pub(super) fn release(&mut self, call: &mut Call, ending: &Ending) {
        if call.role != Role::None {
            let flight = self.flight_of(call);
            self.write().coordinator.release(flight, call, ending);
        }
    }

    /// The flight of a call that has a role.
    pub(super) fn flight_of(&mut self, call: &Call) -> Index {
        self.write().coordinator.flights.of(call)
    }

    /// Whether the flight of a call has neither ended nor been invalidated.
    pub(super) fn is_open(&mut self, call: &Call) -> bool {
        let flight = self.flight_of(call);
        self.read().coordinator.flights.is_open(flight)
    }

    /// Whether the key of an update that has its turn was written or invalidated meanwhile.
    pub(super) fn is_overruled(&mut self, call: &Call) -> bool {
        let flight = self.flight_of(call);
        self.write().coordinator.flights.turns(flight).is_overruled
    }

    /// Drops what an update that has its turn decides.
    pub(super) fn overrule(&mut self, call: &Call) {
        let flight = self.flight_of(call);
        self.write().coordinator.flights.invalidate(flight);
    }

    /// Notes that the store has answered a leader, and returns the counts for the caller to add to.
    pub(super) fn end_fetch(&mut self, call: &Call, body_runs: bool) -> &mut Stats {
        let flight = self.flight_of(call);
        self.write().coordinator.flights.restart_sample(flight, body_runs);
        self.stats()
    }
}

impl dyn Erased + '_ {
    /// Ends a wait, and returns whether the caller is to ask again.
    pub(super) fn end_wait(&self, call: &mut Call, verdict: Verdict, has_answer: bool) -> bool {
        let mut locked = self.lock(call.hash);
        let Parts { engine, coordinator, .. } = locked.parts();
        let flight = coordinator.flights.of(call);
        coordinator.end_wait(flight, call, &verdict, has_answer, &mut engine.stats)
    }

    /// Ends a call without a value.
    pub(super) fn release(&self, call: &mut Call, ending: &Ending) {
        // A claim is given up first, so that whoever takes over does not wait for it.
        call.step = None;
        if call.role != Role::None {
            let mut locked = self.lock(call.hash);
            locked.release(call, ending);
            // It stands in for the sweep that a value would have made. A clock may panic, which must not abort.
            if !thread::panicking() {
                locked.advance();
            }
        }
    }
}
