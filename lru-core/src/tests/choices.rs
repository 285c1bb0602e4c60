//! Tells the model what the adaptive policy chose: a new order, and a victim.
//!
//! The model then checks all the rest, and that the order changes at no other time. For `jitter` it is
//! the other way round: the test chooses, so that a seed repeats a run.
#![cfg_attr(lru_model, allow(dead_code))]

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use crate::index::{Index, List};

struct Choice {
    /// The former position of each entry.
    order: Vec<usize>,
    victim: usize,
}

thread_local!(static CHOICES: RefCell<Option<VecDeque<Choice>>> = const { RefCell::new(None) });

thread_local! {
    /// What `jitter` gets in place of a random number from 0 to 1.
    pub(crate) static DRAW: Cell<Option<f64>> = const { Cell::new(None) };
}

pub(super) fn start_recording() {
    CHOICES.set(Some(VecDeque::new()));
}

/// The order before a choice, if this thread is recording.
pub(crate) fn observe(list: &List) -> Option<Vec<Index>> {
    CHOICES.with_borrow(Option::is_some).then(|| list.iter().collect())
}

pub(crate) fn record(before: Option<Vec<Index>>, list: &List, victim: Index) {
    let Some(before) = before else { return };
    let order = list.iter().map(|index| before.iter().position(|&it| it == index).unwrap());
    let victim = list.iter().position(|it| it == victim).unwrap();
    let choice = Choice { order: order.collect(), victim };
    CHOICES.with_borrow_mut(|it| it.as_mut().unwrap().push_back(choice));
}

/// Reorders `entries` as the next choice did, and returns the position of its victim.
pub(super) fn follow<T: Copy>(entries: &mut Vec<T>) -> usize {
    let choice = CHOICES.with_borrow_mut(|it| it.as_mut()?.pop_front());
    let Choice { order, victim } = choice.expect("the cache has evicted too");
    assert_eq!(order.len(), entries.len());
    *entries = order.iter().map(|&position| entries[position]).collect();
    victim
}

pub(super) fn unfollowed() -> usize {
    CHOICES.with_borrow(|it| it.as_ref().map_or(0, VecDeque::len))
}
