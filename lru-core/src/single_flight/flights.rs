//! The computations under way. Each is a flight: one key, and the attempts and waiters that share it.
//!
//! ```text
//!           start               an attempt fails, and others still run
//!   Free ----------> Running  <---------------------------------------->  Vacant
//!    ^                |    |              a caller takes over               |
//!    |                |    +--- invalidate ---> Invalidated <---------------+
//!    |                |                              |
//!    |                v   an attempt finishes, or    v
//!    +---- Dead <--- Ended <------ the last one fails
//!      the key is   the last attempt
//!      dropped      or waiter leaves
//! ```
//!
//! - A caller can find a flight only while it is `Running` or `Vacant`, and a key has at most one such.
//! - Only such a flight may store its value. The waiters of an `Invalidated` one still get it.
//! - A flight has several attempts only after `max_wait` or repeated failures. The first to finish wins.
//! - A flight keeps its index until nobody holds it, so a call needs only the index to find it again.
//!
//! Flights are outside the limit. Their keys and answers are kept by the cache, at the same indices.

use std::sync::Arc;

use super::graph::Id;
use super::meter::{Meter, Sample};
use super::signal::{Signal, Wakeup};
use crate::expiry::time::Nanos;
use crate::index::{HashIndex, Index, NIL, ShortHash};

/// Beyond this capacity the memory is freed once no flight is left, as after a deep recursion.
const KEPT_CAPACITY: usize = 128;

#[derive(Clone, Copy)]
enum State {
    Free {
        next: Index,
    },
    /// Callers wait for `leader`, the latest attempt.
    Running {
        leader: Id,
    },
    /// The next caller starts an attempt, though earlier ones still run.
    Vacant,
    Invalidated,
    Ended,
    Dead {
        next: Index,
    },
}

struct Flight {
    state: State,
    attempts: u32,
    waiters: u32,
    /// Whether it is in [`Flights::recent`].
    is_recent: bool,
    /// Made by the first caller to wait.
    signal: Option<Arc<Signal>>,
    sample: Option<Sample>,
}

impl Flight {
    #[inline]
    fn is_findable(&self) -> bool {
        matches!(self.state, State::Running { .. } | State::Vacant)
    }
}

/// Who wants the value of an attempt that has finished.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) by_cache: bool,
    pub(crate) by_waiters: bool,
}

pub(crate) struct Flights {
    flights: Vec<Flight>,
    /// Exactly the flights that can be found.
    pub(crate) hashes: HashIndex,
    /// Each index used since all flights were last invalidated, so that the next time visits only these.
    recent: Vec<Index>,
    free: Index,
    dead: Index,
    /// The number of flights that are not `Free`.
    in_use: usize,
    pub(crate) meter: Meter,
}

impl Flights {
    pub(super) fn new(meter: Meter) -> Self {
        let (flights, hashes, recent) = Default::default();
        Self { flights, hashes, recent, free: NIL, dead: NIL, in_use: 0, meter }
    }

    /// Every index is below this.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.flights.len()
    }

    #[inline]
    pub(super) fn start(&mut self, hash: ShortHash, leader: Id) -> Index {
        if self.free == NIL {
            self.add_slot();
        }
        let index = self.free;
        let flight = &mut self.flights[index as usize];
        let State::Free { next } = flight.state else { unreachable!("a free flight is `Free`") };
        (flight.state, flight.attempts) = (State::Running { leader }, 1);
        flight.sample = self.meter.start();
        if !flight.is_recent {
            flight.is_recent = true;
            self.recent.push(index);
        }
        self.free = next;
        self.in_use += 1;
        self.hashes.insert(index, hash);
        index
    }

    fn add_slot(&mut self) {
        let (len, flights) = (self.flights.len(), &mut self.flights);
        if len == flights.capacity() {
            flights.reserve_exact(len.max(2));
            let findable = (0..).zip(&*flights).filter(|it| it.1.is_findable()).map(|it| it.0);
            self.hashes.set_capacity(flights.capacity(), findable);
        }
        let state = State::Free { next: NIL };
        flights.push(Flight {
            state,
            attempts: 0,
            waiters: 0,
            is_recent: false,
            signal: None,
            sample: None,
        });
        self.free = len as Index;
    }

    /// The attempt that a caller would wait for.
    pub(super) fn leader(&self, index: Index) -> Option<Id> {
        match self.flights[index as usize].state {
            State::Running { leader } => Some(leader),
            _ => None,
        }
    }

    pub(super) fn take_over(&mut self, index: Index, leader: Id) {
        let flight = &mut self.flights[index as usize];
        flight.state = State::Running { leader };
        flight.attempts += 1;
    }

    pub(super) fn add_waiter(&mut self, index: Index, max_wait: Nanos) -> Arc<Signal> {
        let flight = &mut self.flights[index as usize];
        flight.waiters += 1;
        Arc::clone(flight.signal.get_or_insert_with(|| Signal::new(max_wait)))
    }

    pub(super) fn remove_waiter(&mut self, index: Index) {
        self.flights[index as usize].waiters -= 1;
        self.bury_if_unheld(index);
    }

    /// No new attempt would answer the waiters of an invalidated flight, so when one of them runs out of
    /// patience, all must leave.
    pub(super) fn dismiss_if_invalidated(&mut self, index: Index) -> Option<Wakeup> {
        let flight = &mut self.flights[index as usize];
        flight.signal.take_if(|_| matches!(flight.state, State::Invalidated)).map(Wakeup)
    }

    /// Keeps the time that a store took out of that of the body.
    pub(crate) fn restart_sample(&mut self, index: Index, body_runs: bool) {
        let sample = &mut self.flights[index as usize].sample;
        *sample = sample.filter(|_| body_runs).map(Sample::restarted);
    }

    #[inline]
    pub(crate) fn wanted(&self, index: Index) -> Wanted {
        let flight = &self.flights[index as usize];
        let by_waiters = flight.waiters > 0 && !matches!(flight.state, State::Ended);
        Wanted { by_cache: flight.is_findable(), by_waiters }
    }

    /// Ends an attempt. The flight ends with it if it `has_answer`, or if it was the last.
    #[inline]
    pub(super) fn end_attempt(&mut self, index: Index, has_answer: bool) -> Option<Wakeup> {
        let flight = &mut self.flights[index as usize];
        flight.attempts -= 1;
        if has_answer || flight.attempts == 0 {
            if flight.is_findable() {
                self.hashes.remove(index);
            }
            flight.state = State::Ended;
            if let Some(sample) = flight.sample {
                flight.sample = None;
                self.meter.stop(sample);
            }
        } else if flight.is_findable() {
            flight.state = State::Vacant;
        }
        let wakeup = if flight.signal.is_some() { flight.signal.take().map(Wakeup) } else { None };
        self.bury_if_unheld(index);
        wakeup
    }

    pub(crate) fn invalidate(&mut self, index: Index) {
        let flight = &mut self.flights[index as usize];
        if flight.is_findable() {
            flight.state = State::Invalidated;
            self.hashes.remove(index);
        }
    }

    pub(crate) fn invalidate_all(&mut self) {
        while let Some(index) = self.recent.pop() {
            self.flights[index as usize].is_recent = false;
            self.invalidate(index);
        }
    }

    #[inline]
    fn bury_if_unheld(&mut self, index: Index) {
        let flight = &mut self.flights[index as usize];
        if flight.attempts == 0 && flight.waiters == 0 {
            flight.state = State::Dead { next: self.dead };
            self.dead = index;
        }
    }

    /// Frees a flight that nobody holds. The caller must take away what it keeps at that index.
    #[inline]
    pub(crate) fn pop_dead(&mut self) -> Option<Index> {
        let index = self.dead;
        if index == NIL {
            return None;
        }
        let flight = &mut self.flights[index as usize];
        let State::Dead { next } = flight.state else { unreachable!("a dead flight is `Dead`") };
        flight.state = State::Free { next: self.free };
        (self.free, self.dead) = (index, next);
        self.in_use -= 1;
        if self.in_use == 0 && self.flights.len() > KEPT_CAPACITY {
            self.free_memory();
        }
        Some(index)
    }

    #[cold]
    fn free_memory(&mut self) {
        *self = Self::new(std::mem::take(&mut self.meter));
    }

    #[cfg(test)]
    pub(crate) fn check_idle(&self) {
        assert_eq!((self.in_use, self.hashes.check()), (0, vec![]));
    }
}
