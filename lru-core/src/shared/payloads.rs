//! The typed part of each flight, by its index: its key, and the answer for its waiters.

use std::mem;

use crate::index::Index;
use crate::table::Query;

pub(super) struct Payloads<K, V>(Vec<Payload<K, V>>);

pub(super) struct Payload<K, V> {
    /// It moves to the table when the value is stored. Any waiter then has an answer.
    key: Option<K>,
    answer: Option<V>,
}

impl<K, V> Payload<K, V> {
    const EMPTY: Self = Self { key: None, answer: None };
}

impl<K, V> Payloads<K, V> {
    pub(super) const EMPTY: Self = Self(Vec::new());

    /// A flight also has no key if making that has panicked.
    #[inline]
    pub(super) fn key(&self, flight: Index) -> Option<&K> {
        if (flight as usize) < self.0.len() { self.0[flight as usize].key.as_ref() } else { None }
    }

    pub(super) fn has_key(&self, flight: Index, query: &dyn Query<K>) -> bool {
        self.key(flight).is_some_and(|key| query.matches(key))
    }

    /// Gives a flight that has just started its key.
    #[inline]
    pub(super) fn set_key(&mut self, flight: Index, key: K) {
        let flight = flight as usize;
        let payload =
            if flight < self.0.len() { &mut self.0[flight] } else { self.grow_to(flight) };
        // It is `None`, so no drop needs to be compiled.
        mem::forget(payload.key.replace(key));
    }

    #[cold]
    #[inline(never)]
    fn grow_to(&mut self, flight: usize) -> &mut Payload<K, V> {
        while self.0.len() <= flight {
            self.0.push(Payload::EMPTY);
        }
        &mut self.0[flight]
    }

    #[inline]
    pub(super) fn take_key(&mut self, flight: Index) -> K {
        self.0[flight as usize].key.take().expect("a flight stores one value")
    }

    #[inline]
    pub(super) fn answer(&mut self, flight: Index) -> &mut Option<V> {
        &mut self.0[flight as usize].answer
    }

    /// Takes away what a dead flight has left.
    pub(super) fn take(&mut self, flight: Index) -> Payload<K, V> {
        let mut payload = Payload::EMPTY;
        if (flight as usize) < self.0.len() {
            mem::swap(&mut payload, &mut self.0[flight as usize]);
        }
        payload
    }
}

impl<K, V> Default for Payloads<K, V> {
    fn default() -> Self {
        Self::EMPTY
    }
}
