//! The typed part of each flight, by its index: its key, and the answer for its waiters.

use std::mem;

use crate::index::Index;
use crate::table::Query;

/// It is indexed as a slice, for which a debug build has no function to compile or call.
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
        let (all, flight) = (self.0.as_slice(), flight as usize);
        if flight < all.len() { all[flight].key.as_ref() } else { None }
    }

    pub(super) fn has_key(&self, flight: Index, query: &dyn Query<K>) -> bool {
        self.key(flight).is_some_and(|key| query.matches(key))
    }

    /// Gives a flight that has just started its key.
    #[inline]
    pub(super) fn set_key(&mut self, flight: Index, key: K) {
        if flight as usize >= self.0.len() {
            self.grow_to(flight);
        }
        // It is `None`, so no drop needs to be compiled.
        mem::forget(self.at(flight).key.replace(key));
    }

    #[cold]
    #[inline(never)]
    fn grow_to(&mut self, flight: Index) {
        while self.0.len() <= flight as usize {
            self.0.push(Payload::EMPTY);
        }
    }

    #[inline(always)]
    fn at(&mut self, flight: Index) -> &mut Payload<K, V> {
        &mut self.0.as_mut_slice()[flight as usize]
    }

    #[inline]
    pub(super) fn take_key(&mut self, flight: Index) -> K {
        self.at(flight).key.take().expect("a flight stores one value")
    }

    #[inline]
    pub(super) fn answer(&mut self, flight: Index) -> &mut Option<V> {
        &mut self.at(flight).answer
    }

    /// Takes away what a dead flight has left.
    pub(super) fn take(&mut self, flight: Index) -> Payload<K, V> {
        if (flight as usize) < self.0.len() {
            mem::replace(self.at(flight), Payload::EMPTY)
        } else {
            Payload::EMPTY
        }
    }
}

impl<K, V> Default for Payloads<K, V> {
    fn default() -> Self {
        Self::EMPTY
    }
}
