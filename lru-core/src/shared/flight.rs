//! The computations under way, one flight for each key. They are outside the limit.

use super::graph::Id;
use super::meter::{Meter, Sample};
use super::room::Host;
use crate::engine::{Index, NIL, Table};

/// Beyond this capacity the table is freed once empty, so one deep recursion costs nothing later.
const KEPT_CAPACITY: usize = 16;

pub(super) struct Flight<V> {
    /// That of its first attempt. A later flight at the same index has a higher one than any.
    serial: u64,
    leader: Id,
    /// Most flights have none, and are then a few words that stay in registers.
    notes: Option<Box<Notes<V>>>,
}

pub(super) struct Notes<V> {
    /// An attempt has failed, so the next caller leads.
    vacant: bool,
    further_attempts: u32,
    /// It was invalidated: nobody joins it and its result is not stored. Its waiters still get it.
    pub(super) void: bool,
    /// The key may have an entry. None can come during a flight without voiding it.
    pub(super) replaces: bool,
    pub(super) refreshes: bool,
    pub(super) host: Option<Host<V>>,
    sample: Option<Sample>,
}

impl<V> Flight<V> {
    /// The attempt that a caller would wait for.
    pub(super) fn leader(&self) -> Option<Id> {
        (!self.has(|it| it.vacant)).then_some(self.leader)
    }

    #[inline]
    pub(super) fn has(&self, note: impl FnOnce(&Notes<V>) -> bool) -> bool {
        self.notes.as_deref().is_some_and(note)
    }

    pub(super) fn notes(&mut self) -> &mut Notes<V> {
        self.notes.get_or_insert_with(|| {
            let (vacant, void, replaces, refreshes) = Default::default();
            Box::new(Notes {
                vacant,
                further_attempts: 0,
                void,
                replaces,
                refreshes,
                host: None,
                sample: None,
            })
        })
    }

    fn invalidate(&mut self) {
        let notes = self.notes();
        notes.void = true;
        notes.host.iter().for_each(Host::void);
    }
}

/// One caller's computation. A flight has several only after `max_wait` or repeated failures.
#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub(super) id: Id,
    pub(super) hash: u64,
    serial: u64,
    pub(super) index: Index,
}

pub(super) struct Flights<K, V> {
    table: Table<K, Flight<V>>,
    serial: u64,
    pub(super) meter: Meter,
}

impl<K, V> Flights<K, V> {
    pub(super) fn new(meter: Meter) -> Self {
        Self { table: Table::default(), serial: 0, meter }
    }

    /// The flight that a caller of this key would join.
    #[inline]
    pub(super) fn find(&self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<Index> {
        self.table
            .find(hash, |it| !it.value.has(|it| it.void) && matches(&it.key))
            .map(|(index, _)| index)
    }

    pub(super) fn at(&mut self, index: Index) -> &mut Flight<V> {
        &mut self.table.at_mut(index).value
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn start(&mut self, hash: u64, key: K, id: Id) -> Attempt {
        self.serial += 1;
        let flight = Flight { serial: self.serial, leader: id, notes: None };
        let index = self.table.insert(hash, key, flight, NIL as usize);
        if self.meter.is_due() {
            self.sample(index);
        }
        Attempt { id, hash, serial: self.serial, index }
    }

    #[cold]
    fn sample(&mut self, index: Index) {
        let notes = self.table.at_mut(index).value.notes();
        notes.sample = Some(self.meter.start());
    }

    pub(super) fn take_over(&mut self, hash: u64, index: Index, id: Id) -> Attempt {
        self.serial += 1;
        let flight = self.at(index);
        flight.leader = id;
        flight.notes().vacant = false;
        flight.notes().further_attempts += 1;
        Attempt { id, hash, serial: self.serial, index }
    }

    /// Keeps the time that a store took out of that of the body.
    pub(super) fn time_from_here(&mut self, attempt: Attempt, body_runs: bool) {
        if self.get(attempt).is_some() {
            let sample = &mut self.at(attempt.index).notes().sample;
            *sample = sample.filter(|_| body_runs).map(Sample::restarted);
        }
    }

    /// An attempt's key and flight, unless another attempt has finished it.
    #[inline]
    pub(super) fn get(&self, attempt: Attempt) -> Option<(&K, &Flight<V>)> {
        let entry = self.table.get(attempt.index).filter(|it| it.value.serial <= attempt.serial)?;
        Some((&entry.key, &entry.value))
    }

    /// Ends the flight of an attempt that [`get`](Self::get) has found, and gives its room.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn land(&mut self, attempt: Attempt) -> (K, Option<Host<V>>) {
        let (key, flight) = self.table.remove(attempt.index);
        if self.table.capacity() > KEPT_CAPACITY && self.table.len() == 0 {
            self.table = Table::default();
        }
        let Some(notes) = flight.notes else { return (key, None) };
        notes.sample.inspect(|&sample| self.meter.stop(sample));
        (key, notes.host)
    }

    /// Ends a failed attempt, and gives what the caller must drop after unlocking: the room first,
    /// since the key's `Drop` may call for something that a waiter holds.
    pub(super) fn abandon(&mut self, attempt: Attempt) -> Option<(Option<Host<V>>, Option<K>)> {
        if !self.get(attempt)?.1.has(|it| it.further_attempts > 0) {
            let (key, host) = self.land(attempt);
            return Some((host, Some(key)));
        }
        let notes = self.at(attempt.index).notes();
        notes.vacant = true;
        notes.further_attempts -= 1;
        Some((notes.host.take(), None))
    }

    #[inline]
    pub(super) fn invalidate(&mut self, hash: u64, matches: impl Fn(&K) -> bool) {
        if let Some(index) = self.find(hash, matches) {
            self.at(index).invalidate();
        }
    }

    pub(super) fn invalidate_all(&mut self) {
        self.table.values_mut().for_each(Flight::invalidate);
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.table.len()
    }
}
