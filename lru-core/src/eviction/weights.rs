//! The weight of each entry, and the bound on their total.

use crate::index::{Index, resize_column};

#[derive(Clone)]
pub(crate) struct Weights {
    weights: Box<[u64]>,
    /// Never more than `max`.
    total: u64,
    max: u64,
}

impl Weights {
    pub(crate) fn new(max: u64) -> Self {
        Self { weights: Box::default(), total: 0, max }
    }

    pub(crate) fn set_capacity(&mut self, capacity: usize) {
        resize_column(&mut self.weights, capacity, 0);
    }

    pub(crate) fn total(&self) -> u64 {
        self.total
    }

    pub(crate) fn max(&self) -> u64 {
        self.max
    }

    /// `max` must be at least the total.
    pub(crate) fn set_max(&mut self, max: u64) {
        self.max = max;
    }

    pub(crate) fn of(&self, index: Index) -> u64 {
        self.weights[index as usize]
    }

    pub(crate) fn has_room_for(&self, weight: u64) -> bool {
        weight <= self.max - self.total
    }

    pub(crate) fn add(&mut self, index: Index, weight: u64) {
        self.weights[index as usize] = weight;
        self.total += weight;
    }

    pub(crate) fn remove(&mut self, index: Index) {
        self.total -= self.of(index);
    }

    pub(crate) fn relocate(&mut self, from: Index, to: Index) {
        self.weights[to as usize] = self.of(from);
    }
}
