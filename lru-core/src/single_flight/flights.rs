//! The computations under way. Each is a flight: one key, and the attempts and waiters that share it.
//!
//! ```text
//!                  an attempt fails, and others still run
//!   start --> Running <-----------------------------------> Vacant
//!              |   |            a caller takes over
//!              |   +-- invalidate --> Invalidated
//!              |                           |
//!              v   an attempt ends well,   v
//!            Ended <-- or the last one fails
//!              |
//!              v   the last attempt or waiter leaves
//!            Dead
//! ```
//!
//! `Vacant` has the same ways out as `Running`.
//!
//! - A caller can join a flight only while it is `Running` or `Vacant`, and only such a flight may store its
//!   value. The waiters of an `Invalidated` one still get the value.
//! - A flight has several attempts only after `max_wait` or repeated failures. The first to end well wins.
//!
//! Three more kinds of flight compute nothing. They are here because each holds a key and must hear of its
//! invalidation: `Watched`, `Failed` and `Updating`. A key has at most one open flight of each [`Kind`].
//!
//! Flights are outside the limit. Like entries, they have the indices `0..len`, and the cache keeps their keys at the
//! same indices. An index is good until the lock is released, when the dead flights are taken out. So a call names
//! its flight by an id.

use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;

use super::call::{Call, FlightId};
use super::id::Id;
use super::meter::{Meter, Sample};
use super::signal::{Ending, SharedError, Signal, Wakeup};
use super::turns::Turns;
use crate::expiry::time::{NEVER, Nanos};
use crate::index::{HashIndex, Index, ShortHash};

/// A capacity this small is not worth shrinking.
const SMALL_CAPACITY: usize = 64;

enum State {
    /// Callers wait for `leader`, the latest attempt.
    Running {
        leader: Id,
    },
    /// The next caller starts an attempt, though earlier ones still run.
    Vacant,
    /// Some of a body has run, and its future is yet to be polled.
    Watched,
    /// Callers get its error, under `error_ttl`. Nobody holds it.
    Failed,
    Updating(Box<Turns>),
    Invalidated,
    Ended,
    Dead,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Computation,
    Watch,
    Error,
    Update,
}

struct Progress {
    id: FlightId,
    /// The count of [`Flights::invalidate_all`] that the state has taken into account.
    generation: u64,
    state: State,
    attempts: u32,
    /// The other calls that hold the flight.
    waiters: u32,
    /// The first caller that has to know when the flight ends, or when it is overdue, makes it.
    signal: Option<Arc<Signal>>,
    sample: Option<Sample>,
}

impl Progress {
    /// A flight is open if it has a kind. Only then does a search by its key find it.
    #[inline]
    fn kind(&self) -> Option<Kind> {
        match self.state {
            State::Running { .. } | State::Vacant => Some(Kind::Computation),
            State::Watched => Some(Kind::Watch),
            State::Failed => Some(Kind::Error),
            State::Updating(_) => Some(Kind::Update),
            State::Invalidated | State::Ended | State::Dead => None,
        }
    }
}

struct Remembered {
    hash: ShortHash,
    until: Nanos,
    error: SharedError,
}

/// Tells whether the flight at an index has the key that is sought.
pub(crate) type HasKey<'a> = &'a dyn Fn(Index) -> bool;

#[derive(Default)]
pub(crate) struct Flights {
    all: Vec<Progress>,
    /// An open flight is filed under the hash of its key. A closed one is filed under its id, so that many
    /// invalidations of one key do not make a long chain.
    hashes: HashIndex,
    next_id: FlightId,
    generation: u64,
    /// The error of each `Failed` flight. All last equally long, so the first is the next to expire.
    errors: BTreeMap<FlightId, Remembered>,
    dead: BinaryHeap<Index>,
    /// What must be dropped with no lock held, since that wakes a task or runs other user code.
    pub(crate) deferred: Vec<Box<dyn Send + Sync>>,
    /// Only a function's cache has one.
    pub(crate) meter: Option<Meter>,
}

impl Flights {
    // Finding a flight.

    /// A key's open flight of one kind.
    #[inline]
    pub(crate) fn find(
        &mut self,
        hash: ShortHash,
        kind: Kind,
        has_key: HasKey<'_>,
    ) -> Option<Index> {
        let index = self.hashes.find(hash, |index| {
            #[cfg(test)]
            crate::tests::count_step();
            self.all[index as usize].kind() == Some(kind) && has_key(index)
        })?;
        self.catch_up(index);
        self.is_open(index).then_some(index)
    }

    /// The flight of a call that has a role.
    #[inline]
    pub(crate) fn of(&mut self, call: &Call) -> Index {
        let index = self.locate(call.hash, call.flight);
        self.catch_up(index);
        index
    }

    #[inline]
    fn locate(&self, hash: ShortHash, id: FlightId) -> Index {
        let has_id = |index| self.all[index as usize].id == id;
        let found =
            self.hashes.find(hash, has_id).or_else(|| self.hashes.find(ShortHash::of(id), has_id));
        found.expect("a flight stays for as long as it is held")
    }

    /// Applies any [`invalidate_all`](Self::invalidate_all) that the flight has missed.
    #[inline]
    fn catch_up(&mut self, index: Index) {
        if self.all[index as usize].generation != self.generation {
            self.all[index as usize].generation = self.generation;
            self.invalidate(index);
        }
    }

    // Questions.

    pub(super) fn id(&self, index: Index) -> FlightId {
        self.all[index as usize].id
    }

    /// Whether it has neither ended nor been invalidated.
    #[inline]
    pub(crate) fn is_open(&self, index: Index) -> bool {
        self.all[index as usize].kind().is_some()
    }

    /// Whether some caller waits for a value, and has none yet.
    #[inline]
    pub(crate) fn needs_answer(&self, index: Index) -> bool {
        let flight = &self.all[index as usize];
        flight.waiters > 0 && !matches!(flight.state, State::Ended)
    }

    /// The attempt that a caller would wait for.
    pub(super) fn leader(&self, index: Index) -> Option<Id> {
        match self.all[index as usize].state {
            State::Running { leader } => Some(leader),
            _ => None,
        }
    }

    /// The updates of an `Updating` flight.
    pub(crate) fn turns(&mut self, index: Index) -> &mut Turns {
        match &mut self.all[index as usize].state {
            State::Updating(turns) => turns,
            _ => unreachable!("an update holds its flight"),
        }
    }

    // Beginnings. The key must have no open flight of the same kind, and the caller adds it at the new index.

    #[inline]
    fn add(&mut self, hash: ShortHash, state: State) -> Index {
        let index = self.all.len() as Index;
        if self.all.len() == self.hashes.capacity() {
            self.set_capacity((self.all.len() * 2).max(2));
        }
        let Self { next_id: id, generation, .. } = *self;
        let (signal, sample) = (None, None);
        self.all.push(Progress { id, generation, state, attempts: 0, waiters: 0, signal, sample });
        self.hashes.insert(index, hash);
        self.next_id += 1;
        index
    }

    /// `runs_body` is false for a flight that only holds up the key's callers.
    #[inline]
    pub(super) fn start(&mut self, hash: ShortHash, leader: Id, runs_body: bool) -> Index {
        let index = self.add(hash, State::Running { leader });
        let flight = &mut self.all[index as usize];
        flight.attempts = 1;
        flight.sample = self.meter.as_mut().filter(|_| runs_body).and_then(Meter::start);
        index
    }

    pub(super) fn start_watch(&mut self, hash: ShortHash) -> Index {
        self.add(hash, State::Watched)
    }

    pub(super) fn start_updates(&mut self, hash: ShortHash) -> Index {
        self.add(hash, State::Updating(Box::default()))
    }

    pub(super) fn remember(&mut self, hash: ShortHash, error: SharedError, until: Nanos) {
        let index = self.add(hash, State::Failed);
        self.errors.insert(self.id(index), Remembered { hash, until, error });
    }

    // Joining a flight.

    pub(super) fn take_over(&mut self, index: Index, leader: Id) {
        let flight = &mut self.all[index as usize];
        flight.state = State::Running { leader };
        flight.attempts += 1;
    }

    pub(super) fn add_waiter(&mut self, index: Index) {
        self.all[index as usize].waiters += 1;
    }

    /// The flight's signal. If that is new, the flight is overdue after `patience` from now.
    pub(super) fn signal(&mut self, index: Index, patience: Nanos) -> &Arc<Signal> {
        self.all[index as usize].signal.get_or_insert_with(|| Signal::new(patience))
    }

    /// Keeps the time that a store took out of that of the body.
    pub(crate) fn restart_sample(&mut self, index: Index, body_runs: bool) {
        let sample = &mut self.all[index as usize].sample;
        *sample = sample.filter(|_| body_runs).map(Sample::restarted);
    }

    // Endings.

    pub(super) fn remove_waiter(&mut self, index: Index) {
        self.all[index as usize].waiters -= 1;
        if !self.is_held(index) {
            self.bury(index);
        }
    }

    /// Ends an attempt. The flight ends with it if it has ended well, or if it was the last.
    #[inline]
    pub(super) fn end_attempt(&mut self, index: Index, ending: &Ending) {
        let flight = &mut self.all[index as usize];
        flight.attempts -= 1;
        let is_over = ending.is_final() || flight.attempts == 0;
        if let (Some(meter), Some(sample)) = (&mut self.meter, flight.sample.take_if(|_| is_over)) {
            meter.stop(sample);
        }
        if let State::Running { .. } = flight.state {
            flight.state = State::Vacant;
        }
        self.wake(index, ending);
        if !self.is_held(index) {
            self.bury(index);
        } else if is_over {
            self.close(index, State::Ended);
        }
    }

    /// No new attempt would answer the waiters of an invalidated flight, so when one of them runs out of
    /// patience, all must leave. Returns whether they do.
    pub(super) fn dismiss_if_invalidated(&mut self, index: Index) -> bool {
        matches!(self.all[index as usize].state, State::Invalidated)
            && self.wake(index, &Ending::Failure)
    }

    /// Returns whether anyone had begun to wait.
    #[inline]
    fn wake(&mut self, index: Index, ending: &Ending) -> bool {
        let signal = self.all[index as usize].signal.take();
        signal.map(|signal| self.defer(Wakeup(signal, ending.clone()))).is_some()
    }

    pub(super) fn defer(&mut self, value: impl Send + Sync + 'static) {
        self.deferred.push(Box::new(value));
    }

    #[inline]
    fn is_held(&self, index: Index) -> bool {
        let flight = &self.all[index as usize];
        flight.attempts > 0 || flight.waiters > 0
    }

    /// Enters a state in which no search by key finds the flight.
    fn close(&mut self, index: Index, state: State) {
        self.all[index as usize].state = state;
        self.hashes.remove(index);
        self.hashes.insert(index, ShortHash::of(self.id(index)));
    }

    #[inline]
    fn bury(&mut self, index: Index) {
        self.all[index as usize].state = State::Dead;
        self.dead.push(index);
    }

    /// Takes out one dead flight, and returns its index. The caller must `swap_remove` the key at that index.
    /// The highest comes first, so that no dead flight is moved.
    pub(crate) fn pop_dead(&mut self) -> Option<Index> {
        let index = self.dead.pop()?;
        self.hashes.remove(index);
        self.all.swap_remove(index as usize);
        let len = self.all.len();
        if index as usize != len {
            self.hashes.relocate(len as Index, index);
        }
        if self.capacity() > SMALL_CAPACITY && len < self.capacity() / 4 {
            self.set_capacity(self.capacity() / 2);
        }
        Some(index)
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.hashes.capacity()
    }

    #[cold]
    fn set_capacity(&mut self, capacity: usize) {
        self.hashes.set_capacity(capacity, self.all.len());
        self.all.reserve_exact(capacity - self.all.len());
        self.all.shrink_to(capacity);
        self.dead.shrink_to(capacity);
    }

    // Invalidation.

    pub(crate) fn invalidate(&mut self, index: Index) {
        #[cfg(test)]
        crate::tests::count_step();
        match self.all[index as usize].kind() {
            Some(Kind::Computation | Kind::Watch) => self.close(index, State::Invalidated),
            Some(Kind::Update) => self.turns(index).is_overruled = true,
            Some(Kind::Error) => {
                let error = self.errors.remove(&self.id(index)).map(|it| it.error);
                self.defer(error);
                self.bury(index);
            }
            None => {}
        }
    }

    /// Invalidates a key's flights of these kinds.
    pub(crate) fn invalidate_kinds(
        &mut self,
        hash: ShortHash,
        kinds: &[Kind],
        has_key: HasKey<'_>,
    ) {
        for &kind in kinds {
            if let Some(index) = self.find(hash, kind, has_key) {
                self.invalidate(index);
            }
        }
    }

    pub(crate) fn invalidate_key(&mut self, hash: ShortHash, has_key: HasKey<'_>) {
        let kinds = [Kind::Computation, Kind::Watch, Kind::Error, Kind::Update];
        self.invalidate_kinds(hash, &kinds, has_key);
    }

    /// It visits only the errors. Any other flight finds out when it is next looked up, since a visit to each
    /// would make many overlapping calls and invalidations quadratic.
    pub(crate) fn invalidate_all(&mut self) {
        self.generation += 1;
        self.forget_errors(NEVER, 0);
    }

    // Remembered errors.

    /// The error of a `Failed` flight.
    pub(super) fn error(&self, index: Index) -> &SharedError {
        &self.errors[&self.id(index)].error
    }

    /// When the next error expires, if there is any.
    #[inline]
    pub(crate) fn next_error_expiry(&self) -> Option<Nanos> {
        if self.errors.is_empty() { None } else { self.errors.values().next().map(|it| it.until) }
    }

    /// Forgets the errors whose time is up, and the oldest beyond the `most` that may stay. Returns whether
    /// there were any.
    pub(crate) fn forget_errors(&mut self, now: Nanos, most: usize) -> bool {
        let before = self.errors.len();
        while let Some((&id, first)) = self.errors.first_key_value() {
            if now < first.until && self.errors.len() <= most {
                break;
            }
            self.invalidate(self.locate(first.hash, id));
        }
        self.errors.len() < before
    }

    /// Asserts that nothing is left but the remembered errors.
    #[cfg(test)]
    pub(crate) fn check_idle(&self) {
        assert_eq!([self.all.len(), self.hashes.check().len()], [self.errors.len(); 2]);
        assert!(self.dead.is_empty() && self.deferred.is_empty());
    }
}
