//! The computations under way. Each is a flight: one key, and the attempts and waiters that share it.
//!
//! ```text
//!                          an attempt fails, and others still run
//!   Free --start--> Running <------------------------------------> Vacant
//!    ^               |  |  |          a caller takes over
//!    |               |  |  +-- an `Err` under `error_ttl` --> Failed
//!    |               |  +----- invalidate --> Invalidated       | its time is up,
//!    |               |                           |              | or invalidate
//!    |               v  an attempt finishes,     v              |
//!    +-- Dead <--- Ended <-- or the last one fails <------------+
//!         the last attempt or waiter leaves
//!
//!   Free --watch--> Watched --invalidate--> Invalidated --> Dead
//! ```
//!
//! `Vacant` has the same ways out as `Running`. Most flights store their value with nobody else involved, and go
//! straight from `Running` to `Free`.
//!
//! - A caller can join a flight only while it is `Running`, `Vacant` or `Failed`, and a key has at most
//!   one such. Only such a flight may store its value. The waiters of an `Invalidated` one still get it.
//! - A flight has several attempts only after `max_wait` or repeated failures. The first to finish wins.
//! - A key may also have one `Watched` flight. It computes nothing, and only notices an invalidation.
//! - A flight keeps its index until nobody holds it, so a call needs only the index to find it again.
//!
//! Flights are outside the limit. Their keys and answers are kept by the cache, at the same indices.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use super::graph::Id;
use super::meter::{Meter, Sample};
use super::signal::{Ending, SharedError, Signal, Wakeup};
use crate::expiry::time::Nanos;
use crate::index::{Index, NIL, ShortHash};

/// Beyond this capacity the memory is freed once no flight is left, as after a deep recursion.
const KEPT_CAPACITY: usize = 128;
const CHAINS_PER_FLIGHT: usize = 8;

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Free,
    /// Callers wait for `leader`, the latest attempt.
    Running {
        leader: Id,
    },
    /// The next caller starts an attempt, though earlier ones still run.
    Vacant,
    /// Callers get its error. Nobody needs to hold it.
    Failed {
        until: Nanos,
    },
    Watched,
    Invalidated,
    Ended,
    /// Its key is yet to be dropped.
    Dead,
}

#[derive(Default)]
#[repr(align(64))]
struct Flight {
    state: State,
    hash: ShortHash,
    /// The next in the list of free flights, or of dead ones, or in the chain for its hash.
    next: Index,
    attempts: u32,
    waiters: u32,
    /// Whether the cache may have an entry for the key. No other can come, since that would
    /// invalidate this flight.
    replaces: bool,
    /// Whether it is in [`Flights::recent`].
    is_recent: bool,
    /// Made by the first caller to wait.
    signal: Option<Arc<Signal>>,
    sample: Option<Sample>,
}

impl Flight {
    /// Whether it is in a chain, where a search by its key finds it.
    #[inline]
    fn is_findable(&self) -> bool {
        use State::*;
        matches!(self.state, Running { .. } | Vacant | Failed { .. } | Watched)
    }
}

/// Who wants the value of an attempt that has finished.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) by_cache: bool,
    pub(crate) by_waiters: bool,
    /// The cache may have an old entry for the key.
    pub(crate) replaces: bool,
}

/// Tells whether the flight at an index has the key that is sought.
pub(crate) type HasKey<'a> = &'a dyn Fn(Index) -> bool;

/// What was deferred until the lock is released. Dropping it wakes the waiters.
pub(crate) type Leftovers = Vec<Box<dyn Send + Sync>>;

pub(crate) struct Flights {
    flights: Vec<Flight>,
    /// The first flight of each chain. With a `HashIndex` in its place, a miss takes 6% more instructions.
    chains: Box<[Index]>,
    /// Each index used since all flights were last invalidated, so that the next time visits only these.
    recent: Vec<Index>,
    /// The error of each `Failed` flight, in the order of `until`.
    errors: BTreeMap<(Nanos, Index), SharedError>,
    /// What must be dropped with no lock held, since that wakes a task or runs other user code.
    deferred: Leftovers,
    free: Index,
    dead: Index,
    /// The number of flights that are not `Free`.
    in_use: usize,
    pub(crate) meter: Meter,
}

impl Flights {
    pub(super) fn new(meter: Meter) -> Self {
        let (flights, chains, recent, errors, deferred) = Default::default();
        Self { flights, chains, recent, errors, deferred, free: NIL, dead: NIL, in_use: 0, meter }
    }

    // Questions.

    /// Whether no index is in use, and their memory is freed.
    pub(crate) fn is_unallocated(&self) -> bool {
        self.flights.is_empty()
    }

    #[inline]
    pub(crate) fn hash(&self, index: Index) -> ShortHash {
        self.flights[index as usize].hash
    }

    #[inline]
    fn chain_of(&self, hash: ShortHash) -> usize {
        hash.position((self.chains.len() as u32).wrapping_sub(1))
    }

    /// The flight that a caller of a key would join, or else the key's watch.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find(
        &self,
        hash: ShortHash,
        is_watch: bool,
        has_key: HasKey<'_>,
    ) -> Option<Index> {
        let mut index = *self.chains.get(self.chain_of(hash))?;
        while index != NIL {
            #[cfg(test)]
            crate::tests::count_step();
            let flight = &self.flights[index as usize];
            if flight.hash == hash
                && matches!(flight.state, State::Watched) == is_watch
                && has_key(index)
            {
                return Some(index);
            }
            index = flight.next;
        }
        None
    }

    /// The attempt that a caller would wait for.
    pub(super) fn leader(&self, index: Index) -> Option<Id> {
        match self.flights[index as usize].state {
            State::Running { leader } => Some(leader),
            _ => None,
        }
    }

    pub(super) fn error(&self, index: Index) -> Option<&SharedError> {
        let State::Failed { until } = self.flights[index as usize].state else { return None };
        self.errors.get(&(until, index))
    }

    #[inline]
    pub(crate) fn wanted(&self, index: Index) -> Wanted {
        let flight = &self.flights[index as usize];
        let by_waiters = flight.waiters > 0 && !matches!(flight.state, State::Ended);
        Wanted { by_cache: flight.is_findable(), by_waiters, replaces: flight.replaces }
    }

    /// Whether its value may be wanted for more than a new entry.
    #[inline]
    pub(crate) fn needs_preparing(&self, index: Index) -> bool {
        let flight = &self.flights[index as usize];
        flight.waiters > 0 || flight.replaces
    }

    // Beginnings.

    /// Whether [`start_ready`](Self::start_ready) is all that the next flight needs.
    #[inline]
    pub(super) fn is_ready(&self) -> bool {
        let index = self.free as usize;
        index < self.flights.len() && self.flights[index].is_recent && !self.meter.is_due()
    }

    /// The key must have no flight that can be joined.
    pub(super) fn start(&mut self, hash: ShortHash, leader: Id, replaces: bool) -> Index {
        if self.free == NIL {
            self.add_slot();
        }
        let flight = &mut self.flights[self.free as usize];
        if !mem::replace(&mut flight.is_recent, true) {
            self.recent.push(self.free);
        }
        let is_sampled = self.meter.is_due();
        let index = self.start_ready(hash, leader, replaces);
        self.flights[index as usize].sample = is_sampled.then(|| self.meter.sample());
        index
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn start_ready(&mut self, hash: ShortHash, leader: Id, replaces: bool) -> Index {
        let (index, chain) = (self.free, self.chain_of(hash));
        let flight = &mut self.flights[index as usize];
        self.free = mem::replace(&mut flight.next, mem::replace(&mut self.chains[chain], index));
        (flight.state, flight.hash) = (State::Running { leader }, hash);
        (flight.attempts, flight.replaces) = (1, replaces);
        self.meter.count();
        self.in_use += 1;
        index
    }

    #[cold]
    fn add_slot(&mut self) {
        let len = self.flights.len();
        if len == self.flights.capacity() {
            self.flights.reserve_exact(len.max(2));
            self.chains =
                vec![NIL; (self.flights.capacity() * CHAINS_PER_FLIGHT).next_power_of_two()].into();
            for index in 0..len {
                if self.flights[index].is_findable() {
                    let chain = self.chain_of(self.flights[index].hash);
                    self.flights[index].next =
                        mem::replace(&mut self.chains[chain], index as Index);
                }
            }
        }
        self.flights.push(Flight { next: NIL, ..Flight::default() });
        self.free = len as Index;
    }

    /// Holds the key's watch, or else a new one, as a waiter that needs no signal.
    pub(super) fn watch(&mut self, hash: ShortHash, existing: Option<Index>) -> Index {
        let index = existing.unwrap_or_else(|| self.start(hash, Id::LOWEST, false));
        let flight = &mut self.flights[index as usize];
        (flight.state, flight.attempts, flight.sample) = (State::Watched, 0, None);
        flight.waiters += 1;
        index
    }

    pub(super) fn take_over(&mut self, index: Index, leader: Id) {
        self.drop_error(index);
        let flight = &mut self.flights[index as usize];
        flight.state = State::Running { leader };
        flight.attempts += 1;
        // An earlier attempt may be running, or have left an answer, so the flight must not end alone.
        flight.replaces = true;
    }

    pub(super) fn add_waiter(&mut self, index: Index, max_wait: Nanos) -> Arc<Signal> {
        let flight = &mut self.flights[index as usize];
        flight.waiters += 1;
        Arc::clone(flight.signal.get_or_insert_with(|| Signal::new(max_wait)))
    }

    /// Keeps the time that a store took out of that of the body.
    pub(crate) fn restart_sample(&mut self, index: Index, body_runs: bool) {
        let sample = &mut self.flights[index as usize].sample;
        *sample = sample.filter(|_| body_runs).map(Sample::restarted);
    }

    // Endings.

    pub(super) fn remove_waiter(&mut self, index: Index) {
        self.flights[index as usize].waiters -= 1;
        self.bury_if_unheld(index);
    }

    /// No new attempt would answer the waiters of an invalidated flight, so when one of them runs out of
    /// patience, all must leave. Returns whether they do.
    pub(super) fn dismiss_if_invalidated(&mut self, index: Index) -> bool {
        matches!(self.flights[index as usize].state, State::Invalidated)
            && self.wake(index, &Ending::Failure)
    }

    /// Returns whether anyone had begun to wait.
    fn wake(&mut self, index: Index, ending: &Ending) -> bool {
        let signal = self.flights[index as usize].signal.take();
        signal.map(|signal| self.defer(Wakeup(signal, ending.clone()))).is_some()
    }

    /// Ends a flight whose key and value the cache is to take, if nothing else is left of it. Most flights end
    /// so, and skip `Ended` and `Dead`. Returns its hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_end_alone(&mut self, index: Index) -> Option<ShortHash> {
        let flight = &self.flights[index as usize];
        let Flight {
            state: State::Running { .. }, replaces: false, waiters: 0, hash, next, ..
        } = *flight
        else {
            return None;
        };
        let chain = self.chain_of(hash);
        if flight.signal.is_some()
            || flight.sample.is_some()
            || self.would_shrink()
            || self.chains[chain] != index
        {
            return None;
        }
        self.chains[chain] = next;
        self.set_free(index);
        Some(hash)
    }

    /// Ends an attempt. The flight ends with it if that answers the waiters, or if it was the last.
    pub(super) fn end_attempt(&mut self, index: Index, ending: &Ending) {
        let flight = &mut self.flights[index as usize];
        flight.attempts -= 1;
        if ending.is_answer() || flight.attempts == 0 {
            self.meter.stop(&mut flight.sample);
            if ending.is_answer() || !matches!(flight.state, State::Failed { .. }) {
                self.close(index, State::Ended);
            }
        } else if let State::Running { .. } = flight.state {
            flight.state = State::Vacant;
        }
        self.wake(index, ending);
        self.bury_if_unheld(index);
    }

    /// Gives an attempt's error to the waiters, and to later callers `until` a time. The attempt still
    /// holds the flight.
    pub(super) fn fail(&mut self, index: Index, error: &SharedError, until: Nanos) {
        match self.flights[index as usize].state {
            State::Running { .. } | State::Vacant => {
                self.flights[index as usize].state = State::Failed { until };
                self.errors.insert((until, index), Arc::clone(error));
            }
            State::Invalidated => self.close(index, State::Ended),
            _ => {}
        }
        self.wake(index, &Ending::Error(Arc::clone(error)));
    }

    #[inline]
    pub(super) fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    /// Forgets the errors whose time is up, and the oldest beyond the `most` that may stay.
    pub(crate) fn forget_errors(&mut self, now: Nanos, most: usize) {
        while let Some((&(until, index), _)) = self.errors.first_key_value()
            && (until <= now || self.errors.len() > most)
        {
            self.invalidate(index);
        }
    }

    fn drop_error(&mut self, index: Index) {
        if let State::Failed { until } = self.flights[index as usize].state {
            let error = self.errors.remove(&(until, index));
            self.defer(error);
        }
    }

    fn invalidate(&mut self, index: Index) {
        #[cfg(test)]
        crate::tests::count_step();
        if self.flights[index as usize].is_findable() {
            self.close(index, State::Invalidated);
            self.bury_if_unheld(index);
        }
    }

    /// Invalidates a key's flight, and its watch too if `with_watch`.
    pub(crate) fn invalidate_key(
        &mut self,
        hash: ShortHash,
        with_watch: bool,
        has_key: HasKey<'_>,
    ) {
        for &is_watch in &[false, true][..=usize::from(with_watch)] {
            if let Some(index) = self.find(hash, is_watch, has_key) {
                self.invalidate(index);
            }
        }
    }

    pub(crate) fn invalidate_all(&mut self) {
        while let Some(index) = self.recent.pop() {
            self.flights[index as usize].is_recent = false;
            self.invalidate(index);
        }
    }

    /// Enters a state in which no search finds the flight.
    fn close(&mut self, index: Index, state: State) {
        self.drop_error(index);
        if self.flights[index as usize].is_findable() {
            self.unchain(index);
        }
        self.flights[index as usize].state = state;
    }

    fn unchain(&mut self, index: Index) {
        let Flight { hash, next, .. } = self.flights[index as usize];
        let mut link = &mut self.chains[self.chain_of(hash)];
        while *link != index {
            #[cfg(test)]
            crate::tests::count_step();
            let earlier = *link;
            link = &mut self.flights[earlier as usize].next;
        }
        *link = next;
    }

    fn bury_if_unheld(&mut self, index: Index) {
        let Flight { state, attempts, waiters, .. } = self.flights[index as usize];
        if attempts == 0 && waiters == 0 && !matches!(state, State::Failed { .. }) {
            self.close(index, State::Dead);
            self.flights[index as usize].next = mem::replace(&mut self.dead, index);
        }
    }

    #[inline]
    fn would_shrink(&self) -> bool {
        self.in_use == 1 && self.flights.len() > KEPT_CAPACITY
    }

    #[inline]
    fn set_free(&mut self, index: Index) {
        let flight = &mut self.flights[index as usize];
        (flight.state, flight.next) = (State::Free, mem::replace(&mut self.free, index));
        self.in_use -= 1;
    }

    // What is left for the caller to drop, once it has released the lock.

    #[cold]
    pub(super) fn defer(&mut self, value: impl Send + Sync + 'static) {
        self.deferred.push(Box::new(value));
    }

    #[inline]
    pub(crate) fn has_leftovers(&self) -> bool {
        self.dead != NIL || !self.deferred.is_empty()
    }

    /// Returns the first dead flight, or `NIL`. The caller must free all of that list, which nobody else now sees.
    pub(crate) fn take_dead(&mut self) -> Index {
        mem::replace(&mut self.dead, NIL)
    }

    pub(crate) fn take_deferred(&mut self) -> Leftovers {
        mem::take(&mut self.deferred)
    }

    /// Returns the next dead flight, or `NIL`. The caller must take away what the cache keeps at this index.
    pub(crate) fn free_dead(&mut self, index: Index) -> Index {
        let next = self.flights[index as usize].next;
        if self.would_shrink() {
            *self = Self::new(mem::take(&mut self.meter));
        } else {
            self.set_free(index);
        }
        next
    }

    #[cfg(test)]
    pub(crate) fn check_idle(&self) {
        assert_eq!(self.in_use, self.errors.len());
        assert!(self.in_use > 0 || self.chains.iter().all(|&first| first == NIL));
    }
}

#[cfg(all(test, not(lru_model)))]
mod tests {
    use super::*;

    /// Only a flight that dies has its answer dropped. The next one at its index would hand that to its waiters.
    #[test]
    fn a_flight_that_was_taken_over_does_not_end_alone() {
        let mut flights = Flights::new(Meter::new(false));
        let index = flights.start(ShortHash::of(1), Id::LOWEST, false);
        assert!(flights.try_end_alone(index).is_some());

        let index = flights.start(ShortHash::of(1), Id::LOWEST, false);
        flights.fail(index, &(Arc::new(()) as _), 1);
        flights.end_attempt(index, &Ending::Failure);
        flights.take_over(index, Id::LOWEST);
        assert!(flights.try_end_alone(index).is_none());
    }
}
