//! What a miss needs done with keys and values. It decides nothing: `miss.rs` does.

use super::core::Core;
use crate::index::Index;
use crate::sync::Owner;
use crate::table::Query;

/// A method that takes an `entry` needs the owner of the entries, and one that takes a `flight` that of
/// the payloads.
pub(super) trait Caller {
    fn matches_entry(&self, owner: &Owner, entry: Index) -> bool;

    fn matches_flight(&self, owner: &Owner, flight: Index) -> bool;

    /// Makes a copy of the entry's value the caller's.
    fn copy_value(&mut self, owner: &Owner, entry: Index);

    fn report_use(&self, owner: &mut Owner, entry: Index);

    /// Moves the caller's key to a flight that has just started.
    fn give_key(&mut self, owner: &mut Owner, flight: Index);

    /// Makes a copy of the flight's answer the caller's value, if there is one.
    fn copy_answer(&mut self, owner: &mut Owner, flight: Index) -> bool;

    /// Makes a copy of the flight's key the caller's, if the flight still has that.
    fn copy_key(&mut self, owner: &Owner, flight: Index) -> bool;
}

/// It outlives every hold of the lock, so what it owns is dropped after them.
pub(super) struct Typed<'a, K, V> {
    core: &'a Core<K, V>,
    key: Sought<'a, K>,
    /// What the caller is to return.
    pub(super) value: Option<V>,
}

impl<'a, K, V> Typed<'a, K, V> {
    #[inline(always)]
    pub(super) fn new(core: &'a Core<K, V>, key: Sought<'a, K>) -> Self {
        Self { core, key, value: None }
    }
}

pub(super) enum Sought<'a, K> {
    Query(&'a mut dyn Query<K>),
    Key(K),
    /// A flight has it.
    Given,
}

impl<K: Eq> Sought<'_, K> {
    fn matches(&self, key: &K) -> bool {
        match self {
            Self::Query(query) => query.matches(key),
            Self::Key(own) => own == key,
            Self::Given => false,
        }
    }

    fn take(&mut self) -> K {
        match std::mem::replace(self, Self::Given) {
            Self::Query(query) => query.take_key(),
            Self::Key(key) => key,
            Self::Given => unreachable!("a caller that arrives has its key"),
        }
    }
}

/// Inlining puts these in the codegen unit of `Core`. One of their own would describe every type again.
impl<K: Eq + Clone, V: Clone> Caller for Typed<'_, K, V> {
    #[inline(always)]
    fn matches_entry(&self, owner: &Owner, entry: Index) -> bool {
        self.key.matches(owner.ro(&self.core.entries).get(entry).0)
    }

    #[inline(always)]
    fn matches_flight(&self, owner: &Owner, flight: Index) -> bool {
        matches!(owner.ro(&self.core.payloads).key(flight), Some(key) if self.key.matches(key))
    }

    #[inline(always)]
    fn copy_value(&mut self, owner: &Owner, entry: Index) {
        copy(owner.ro(&self.core.entries).get(entry).1, &mut self.value);
    }

    #[inline(always)]
    fn report_use(&self, owner: &mut Owner, entry: Index) {
        self.core.report_use(self.core.entries.rw(owner), entry);
    }

    #[inline(always)]
    fn give_key(&mut self, owner: &mut Owner, flight: Index) {
        owner.rw(&self.core.payloads).set_key(flight, self.key.take());
    }

    #[inline(always)]
    fn copy_answer(&mut self, owner: &mut Owner, flight: Index) -> bool {
        let Some(answer) = owner.rw(&self.core.payloads).answer(flight) else { return false };
        copy(answer, &mut self.value);
        true
    }

    #[inline(always)]
    fn copy_key(&mut self, owner: &Owner, flight: Index) -> bool {
        let Some(key) = owner.ro(&self.core.payloads).key(flight) else { return false };
        // A copy that it has already must not be dropped under the lock.
        if !matches!(self.key, Sought::Key(_)) {
            self.key = Sought::Key(key.clone());
        }
        true
    }
}

/// Fills `place` if it is empty, and so drops nothing under the lock.
#[inline(never)]
pub(super) fn copy<V: Clone>(value: &V, place: &mut Option<V>) {
    if place.is_none() {
        std::mem::forget(place.replace(value.clone()));
    }
}
