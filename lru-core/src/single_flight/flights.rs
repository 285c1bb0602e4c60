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
//! same indices. An index is good until the lock is released, when the dead flights are taken out. So a call also
//! names its flight by an id.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::call::{Call, FlightId};
use super::id::Id;
use super::meter::{Meter, Sample};
use super::signal::{Ending, SharedError, Signal, Wakeup};
use super::turns::Turns;
use crate::expiry::time::{NEVER, Nanos};
use crate::index::{HashIndex, Index, ShortHash};
use crate::tags::Outcome;

/// A capacity this small is not worth shrinking.
const SMALL_CAPACITY: usize = 64;

#[derive(Default)]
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
    #[default]
    Dead,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Computation,
    Watch,
    Error,
    Update,
}

#[derive(Default)]
pub(super) struct Progress {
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
    /// The tags of the answer or the error that other callers get.
    outcome: Outcome,
}

impl Progress {
    #[inline]
    fn is_held(&self) -> bool {
        self.attempts > 0 || self.waiters > 0
    }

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
    /// Those from `len` on are spare ones that wait to be used again.
    all: Vec<Progress>,
    len: usize,
    /// An open flight is filed under the hash of its key. A closed one is filed under its id, so that many
    /// invalidations of one key do not make a long chain.
    hashes: HashIndex,
    next_id: FlightId,
    generation: u64,
    /// The error of each `Failed` flight. All last equally long, so the first is the next to expire.
    errors: BTreeMap<FlightId, Remembered>,
    /// The number of `Updating` flights.
    updates: usize,
    /// The indices of the dead flights.
    dead: Vec<Index>,
    /// What must be dropped with no lock held, since that wakes a task or runs other user code.
    pub(crate) deferred: Vec<Box<dyn Send + Sync>>,
    /// Only a function's cache has one.
    pub(crate) meter: Option<Meter>,
}

impl Flights {
    // Finding a flight.

    /// False if it is certain that a key with this hash has no open flight.
    #[inline]
    pub(crate) fn has_hash(&self, hash: ShortHash) -> bool {
        self.hashes.has(hash)
    }

    /// Whether any key has a remembered error or an update.
    #[inline]
    pub(crate) fn has_other_kinds(&self) -> bool {
        self.has_errors() || self.updates > 0
    }

    /// A key's open flight of one kind.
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
        let index = self.peek(call);
        self.catch_up(index);
        index
    }

    /// The same for a caller that does not ask about the flight's state.
    #[inline]
    pub(crate) fn peek(&self, call: &Call) -> Index {
        let is_in_place = self.all.get(call.index as usize).is_some_and(|it| it.id == call.flight);
        if is_in_place { call.index } else { self.locate(call.hash, call.flight) }
    }

    #[inline(never)]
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

    fn id(&self, index: Index) -> FlightId {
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

    #[inline]
    pub(crate) fn outcome(&mut self, index: Index) -> &mut Outcome {
        &mut self.all[index as usize].outcome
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
    fn add(&mut self, hash: ShortHash) -> Index {
        if self.len == self.all.len() {
            self.set_capacity((self.len * 2).max(2));
        }
        let (index, flight) = (self.len as Index, &mut self.all[self.len]);
        (flight.id, flight.generation) = (self.next_id, self.generation);
        self.hashes.insert(index, hash);
        (self.len, self.next_id) = (self.len + 1, self.next_id + 1);
        index
    }

    /// `runs_body` is false for a flight that only holds up the key's callers.
    #[inline]
    pub(super) fn start(&mut self, call: &mut Call, runs_body: bool) -> Index {
        let sample = self.meter.as_mut().filter(|_| runs_body).and_then(Meter::start);
        let index = self.add(call.hash);
        self.take_over(index, call).sample = sample;
        index
    }

    fn start_as(&mut self, state: State, hash: ShortHash) -> Index {
        let index = self.add(hash);
        self.all[index as usize].state = state;
        index
    }

    pub(super) fn start_watch(&mut self, hash: ShortHash) -> Index {
        self.start_as(State::Watched, hash)
    }

    pub(crate) fn start_updates(&mut self, hash: ShortHash) -> Index {
        self.updates += 1;
        self.start_as(State::Updating(Box::default()), hash)
    }

    pub(crate) fn remember(&mut self, call: &mut Call, error: SharedError, until: Nanos) -> Index {
        let (hash, index) = (call.hash, self.start_as(State::Failed, call.hash));
        self.outcome(index).add(&mut call.scope);
        self.errors.insert(self.id(index), Remembered { hash, until, error });
        index
    }

    // Joining a flight.

    /// Makes the call the flight's latest attempt.
    #[inline]
    pub(super) fn take_over(&mut self, index: Index, call: &mut Call) -> &mut Progress {
        let flight = &mut self.all[index as usize];
        (call.flight, call.index) = (flight.id, index);
        flight.state = State::Running { leader: call.id };
        flight.attempts += 1;
        flight
    }

    pub(super) fn add_waiter(&mut self, index: Index, call: &mut Call) {
        (call.flight, call.index) = (self.id(index), index);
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
        if !self.all[index as usize].is_held() {
            self.updates -= usize::from(self.all[index as usize].kind() == Some(Kind::Update));
            self.bury(index);
        }
    }

    /// Ends an attempt. The flight ends with it if it has ended well, or if it was the last.
    ///
    /// If nobody else holds a flight whose value `is_stored`, it has nothing left to drop, and goes at once. Then this
    /// returns the index of any other flight that has moved to its place.
    #[inline]
    pub(super) fn end_attempt(
        &mut self,
        index: Index,
        ending: &Ending,
        is_stored: bool,
    ) -> Option<Index> {
        let flight = &mut self.all[index as usize];
        flight.attempts -= 1;
        let (is_held, is_over) = (flight.is_held(), ending.is_final() || flight.attempts == 0);
        let (is_running, has_signal) =
            (matches!(flight.state, State::Running { .. }), flight.signal.is_some());
        if let Some(sample) = flight.sample.take_if(|_| is_over) {
            self.meter.iter_mut().for_each(|meter| meter.stop(sample));
        }
        if has_signal {
            self.wake(index, ending);
        }
        if !is_held && is_stored && self.dead.is_empty() && !self.is_sparse() {
            return self.remove(index);
        } else if !is_held {
            self.bury(index);
        } else if is_over {
            self.close(index, State::Ended);
        } else if is_running {
            self.all[index as usize].state = State::Vacant;
        }
        None
    }

    /// No new attempt would answer the waiters of an invalidated flight, so when one of them runs out of
    /// patience, all must leave. Returns whether they do.
    pub(super) fn dismiss_if_invalidated(&mut self, index: Index) -> bool {
        matches!(self.all[index as usize].state, State::Invalidated)
            && self.wake(index, &Ending::Failure)
    }

    /// Returns whether anyone had begun to wait.
    #[cold]
    fn wake(&mut self, index: Index, ending: &Ending) -> bool {
        let signal = self.all[index as usize].signal.take();
        signal.map(|signal| self.defer(Wakeup(signal, ending.clone()))).is_some()
    }

    pub(super) fn defer(&mut self, value: impl Send + Sync + 'static) {
        self.deferred.push(Box::new(value));
    }

    /// Enters a state in which no search by key finds the flight.
    fn close(&mut self, index: Index, state: State) {
        self.all[index as usize].state = state;
        self.hashes.remove(index);
        self.hashes.insert(index, ShortHash::of(self.id(index)));
    }

    fn bury(&mut self, index: Index) {
        self.all[index as usize].state = State::Dead;
        self.dead.push(index);
    }

    /// Whether something is to be done as the lock is released.
    #[inline]
    pub(crate) fn has_leftovers(&self) -> bool {
        !self.dead.is_empty() || !self.deferred.is_empty()
    }

    /// Takes out one dead flight. Returns its index, and that of the last flight, which has moved there.
    pub(crate) fn pop_dead(&mut self) -> Option<(usize, usize)> {
        // A dead flight at the end goes first, so that none is moved. Its own note is then skipped.
        let index = loop {
            let (noted, last) = (self.dead.pop()?, self.len.saturating_sub(1) as Index);
            if noted as usize >= self.len {
                continue;
            }
            if noted != last && matches!(self.all[last as usize].state, State::Dead) {
                self.dead.push(noted);
                break last;
            }
            break noted;
        };
        let shrinks = self.is_sparse();
        self.remove(index);
        if shrinks {
            self.set_capacity(self.capacity() / 2);
        }
        Some((index as usize, self.len))
    }

    /// Moves the last flight to the place of this one. Returns the index that it had, unless they are the same.
    #[inline]
    fn remove(&mut self, index: Index) -> Option<Index> {
        let flight = &mut self.all[index as usize];
        (flight.state, flight.outcome) = (State::Dead, Outcome::default());
        self.hashes.remove(index);
        self.len -= 1;
        let last = Some(self.len as Index).filter(|&last| last != index)?;
        self.all.swap(index as usize, self.len);
        self.hashes.relocate(last, index);
        Some(last)
    }

    /// Whether its memory is to shrink when the next flight goes.
    #[inline]
    fn is_sparse(&self) -> bool {
        self.capacity() > SMALL_CAPACITY && self.len <= self.capacity() / 4
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.all.len()
    }

    #[cold]
    fn set_capacity(&mut self, capacity: usize) {
        self.hashes.set_capacity(capacity, self.len);
        self.all.reserve_exact(capacity.saturating_sub(self.all.len()));
        self.all.resize_with(capacity, Progress::default);
        self.all.shrink_to(capacity);
        self.dead.shrink_to(capacity);
    }

    // Invalidation.

    #[cold]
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

    #[inline]
    pub(crate) fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    pub(crate) fn next_error_expiry(&self) -> Nanos {
        self.errors.first_key_value().map_or(NEVER, |(_, first)| first.until)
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
        assert_eq!([self.len, self.hashes.check().len()], [self.errors.len(); 2]);
        assert!(self.dead.is_empty() && self.deferred.is_empty());
    }
}
