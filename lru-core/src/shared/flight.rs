//! The computations under way, one flight for each key. They are outside the limit.

use super::graph::Id;
use super::room::Host;
use crate::engine::{Index, Table};

/// Beyond this capacity the table is freed once empty, so one deep recursion costs nothing later.
const KEPT_CAPACITY: usize = 16;

pub(super) struct Flight<V> {
    /// Tells this flight from a later one at the same index.
    id: Id,
    /// The attempt that callers wait for. After a failure there is none, and the next caller leads.
    pub(super) leader: Option<Id>,
    attempts: u32,
    /// It was invalidated: nobody joins it and its result is not stored. Its waiters still get it.
    pub(super) void: bool,
    /// The key had an entry when it began. No other can have come since without voiding it.
    pub(super) replaces: bool,
    pub(super) host: Option<Host<V>>,
}

impl<V> Flight<V> {
    fn invalidate(&mut self) {
        self.void = true;
        self.host.iter().for_each(Host::void);
    }
}

/// One caller's computation. A flight has several only after `max_wait` or repeated failures.
#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub(super) id: Id,
    flight: Id,
    index: Index,
}

pub(super) struct Flights<K, V>(Table<K, Flight<V>>);

impl<K, V> Flights<K, V> {
    pub(super) fn new() -> Self {
        Self(Table::default())
    }

    /// The flight that a caller of this key would join.
    #[inline]
    pub(super) fn find(&self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<Index> {
        self.0.find(hash, |it| !it.value.void && matches(&it.key)).map(|(index, _)| index)
    }

    pub(super) fn at(&mut self, index: Index) -> &mut Flight<V> {
        &mut self.0.at_mut(index).value
    }

    #[inline]
    pub(super) fn start(&mut self, hash: u64, key: K, id: Id, replaces: bool) -> Attempt {
        let flight =
            Flight { id, leader: Some(id), attempts: 1, void: false, replaces, host: None };
        Attempt { id, flight: id, index: self.0.insert(hash, key, flight, Index::MAX as usize) }
    }

    pub(super) fn take_over(&mut self, index: Index, id: Id) -> Attempt {
        let flight = self.at(index);
        flight.leader = Some(id);
        flight.attempts += 1;
        Attempt { id, flight: flight.id, index }
    }

    /// An attempt's key and flight, unless another attempt has finished it.
    #[inline]
    pub(super) fn get(&self, attempt: Attempt) -> Option<(&K, &Flight<V>)> {
        let entry = self.0.get(attempt.index).filter(|it| it.value.id == attempt.flight)?;
        Some((&entry.key, &entry.value))
    }

    /// Ends the flight of an attempt that [`get`](Self::get) has found.
    #[inline]
    pub(super) fn land(&mut self, attempt: Attempt) -> (K, Flight<V>) {
        let landed = self.0.remove(attempt.index);
        if self.0.len() == 0 && self.0.capacity() > KEPT_CAPACITY {
            self.0 = Table::default();
        }
        landed
    }

    /// Ends a failed attempt, and gives what the caller must drop after unlocking.
    pub(super) fn abandon(&mut self, attempt: Attempt) -> Option<(Option<Host<V>>, Option<K>)> {
        self.get(attempt)?;
        let flight = self.at(attempt.index);
        flight.leader = None;
        flight.attempts -= 1;
        Some((flight.host.take(), (flight.attempts == 0).then(|| self.land(attempt).0)))
    }

    #[inline]
    pub(super) fn invalidate(&mut self, hash: u64, matches: impl Fn(&K) -> bool) {
        if let Some(index) = self.find(hash, matches) {
            self.at(index).invalidate();
        }
    }

    pub(super) fn invalidate_all(&mut self) {
        self.0.values_mut().for_each(Flight::invalidate);
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }
}
