//! What is kept per entry beyond its key, value and place. Each part allocates only once used.

use std::mem;

use super::expiry::Expiry;
use super::list::cover;
use super::table::Index;
use crate::entry_options::Callbacks;
use crate::policy::{Policy, Terms};
use crate::time::Nanos;

#[derive(Clone)]
pub(super) struct Extras<K, V> {
    pub(super) expiry: Expiry,
    /// An entry beyond its end has none of its own.
    callbacks: Vec<Option<Box<Callbacks<K, V>>>>,
    pub(super) with_callbacks: usize,
    /// An entry beyond its end weighs 1.
    weights: Vec<u64>,
    pub(super) weight: u64,
    pub(super) max_weight: u64,
}

impl<K, V> Extras<K, V> {
    pub(super) fn new(policy: &Policy<K, V>) -> Self {
        Self {
            expiry: Expiry::new(policy),
            callbacks: Vec::new(),
            with_callbacks: 0,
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
            with_callbacks: mem::take(&mut self.with_callbacks),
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
        let callbacks = from.take_callbacks(old);
        self.note(index, from.weight_of(old), callbacks, capacity);
    }

    fn note(&mut self, index: Index, weight: u64, callbacks: Callbacks<K, V>, capacity: usize) {
        if weight != self.weight_of(index) {
            cover(&mut self.weights, index, capacity, || 1);
            self.weights[index as usize] = weight;
        }
        self.weight += weight;
        if !callbacks.is_empty() {
            cover(&mut self.callbacks, index, capacity, || None);
            self.callbacks[index as usize] = Some(Box::new(callbacks));
            self.with_callbacks += 1;
        }
    }

    /// Gives the entry's own callbacks, which must not be dropped under a lock.
    pub(super) fn remove(&mut self, index: Index) -> Callbacks<K, V> {
        self.expiry.remove(index);
        self.weight -= self.weight_of(index);
        self.take_callbacks(index)
    }

    fn take_callbacks(&mut self, index: Index) -> Callbacks<K, V> {
        let Some(Some(own)) = self.callbacks.get_mut(index as usize).map(Option::take) else {
            return Callbacks::NONE;
        };
        self.with_callbacks -= 1;
        *own
    }

    pub(super) fn callbacks(&self, index: Index) -> Option<&Callbacks<K, V>> {
        self.callbacks.get(index as usize)?.as_deref()
    }
}
