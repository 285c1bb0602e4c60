//! What is kept per entry beyond its key, value and place. Each part allocates only once used.

use std::collections::HashMap;
use std::mem;

use super::expiry::Expiry;
use super::list::cover;
use super::table::Index;
use crate::entry_options::{Callbacks, OnEvict};
use crate::hash::DefaultHashBuilder;
use crate::policy::{Policy, Terms};
use crate::time::Nanos;

#[derive(Clone)]
pub(super) struct Extras<K, V> {
    pub(super) expiry: Expiry,
    pub(super) callbacks: HashMap<Index, Callbacks<K, V>, DefaultHashBuilder>,
    /// An entry beyond its end weighs 1.
    weights: Vec<u64>,
    pub(super) weight: u64,
    pub(super) max_weight: u64,
}

impl<K, V> Extras<K, V> {
    pub(super) fn new(policy: &Policy<K, V>) -> Self {
        Self {
            expiry: Expiry::new(policy),
            callbacks: HashMap::default(),
            weights: Vec::new(),
            weight: 0,
            max_weight: policy.max_weight.unwrap_or(u64::MAX),
        }
    }

    /// Forgets every entry, and gives what was known of them.
    pub(super) fn take(&mut self) -> Self {
        Self {
            expiry: self.expiry.take(),
            callbacks: mem::take(&mut self.callbacks),
            weights: mem::take(&mut self.weights),
            weight: mem::take(&mut self.weight),
            max_weight: self.max_weight,
        }
    }

    pub(super) fn weight_of(&self, index: Index) -> u64 {
        self.weights.get(index as usize).copied().unwrap_or(1)
    }

    pub(super) fn add(&mut self, index: Index, terms: Terms<K, V>, now: Nanos, capacity: usize) {
        self.expiry.add(index, &terms, now, capacity);
        self.note(index, terms.weight, terms.callbacks, capacity);
    }

    /// Takes over what `from` knows of an entry under its `old` index.
    pub(super) fn adopt(&mut self, index: Index, from: &mut Self, old: Index, capacity: usize) {
        self.expiry.adopt(index, &from.expiry, old, capacity);
        let callbacks = from.callbacks.remove(&old).unwrap_or(Callbacks::NONE);
        self.note(index, from.weight_of(old), callbacks, capacity);
    }

    fn note(&mut self, index: Index, weight: u64, callbacks: Callbacks<K, V>, capacity: usize) {
        if weight != self.weight_of(index) {
            cover(&mut self.weights, index, capacity, 1);
            self.weights[index as usize] = weight;
        }
        self.weight += weight;
        if !callbacks.is_empty() {
            self.callbacks.insert(index, callbacks);
        }
    }

    /// Gives the entry's own callbacks, which must not be dropped under a lock.
    pub(super) fn remove(&mut self, index: Index) -> Callbacks<K, V> {
        self.expiry.remove(index);
        self.weight -= self.weight_of(index);
        if self.callbacks.is_empty() {
            return Callbacks::NONE;
        }
        self.callbacks.remove(&index).unwrap_or(Callbacks::NONE)
    }

    pub(super) fn on_evict(&self, index: Index) -> Option<&OnEvict<K, V>> {
        self.callbacks.get(&index)?.on_evict.as_ref()
    }
}
