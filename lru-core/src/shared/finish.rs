//! The steps of a leader that has its value. Like those of a miss, they are compiled once.

use super::caller::Caller;
use super::control::State;
use super::erased::Erased;
use super::miss::find;
use crate::engine::{Cause, Cleared, Placement, Storage, Terms};
use crate::expiry::reaper::Reaper;
use crate::index::Index;
use crate::read_path::Lender;
use crate::single_flight::{Call, Ending, Flights, Wanted};
use crate::sync::Owner;

/// Removes the entry that a flight's value is to replace, if there is one.
pub(super) fn remove_old(
    cache: &dyn Erased,
    lender: &mut Lender,
    (flights, flight): (&Flights, Index),
    caller: &dyn Caller,
    terms: &Terms,
) {
    if let Wanted { by_cache: true, replaces: true, .. } = flights.wanted(flight) {
        let (engine, owner) = lender.recall(&cache.control().leases);
        let now = engine.advance_to_insert(terms, cache.storage(owner));
        if let Some(old) = find(&engine.hashes, owner, flights.hash(flight), caller)
            && !engine.is_better_stale(old, terms, now)
        {
            engine.remove(old, Cause::Replaced, now, cache.storage(owner));
        }
    }
}

/// Ends a flight, after any [`remove_old`]. If the cache is to keep the value, it makes room and returns the
/// place, which the caller must fill at once.
#[inline(never)]
pub(super) fn complete(
    cache: &dyn Erased,
    State { lender, coordinator, reaper, .. }: &mut State,
    call: &mut Call,
    terms: &Terms,
) -> Option<Placement> {
    lender.note_write();
    if lender.is_lent() {
        lender.recall(&cache.control().leases);
    }
    let (engine, owner) = lender.recalled();
    let storage = &mut LazyStorage { cache, owner };
    let now = engine.advance_to_insert(terms, storage);
    if !engine.admits(terms, now) {
        coordinator.release(call, &Ending::Answered);
        return None;
    }
    let placement = engine.insert_admitted(coordinator.complete(call)?, None, terms, now, storage);
    coordinator.note_placement(&call.id, placement);
    Reaper::notice(reaper, engine);
    Some(placement)
}

/// Most insertions ask nothing of the storage, and so need not find it.
struct LazyStorage<'a> {
    cache: &'a dyn Erased,
    owner: &'a mut Owner,
}

impl Storage for LazyStorage<'_> {
    fn swap_remove(&mut self, index: Index, cause: Cause) {
        self.cache.storage(self.owner).swap_remove(index, cause);
    }

    fn set_capacity(&mut self, capacity: usize) {
        self.cache.storage(self.owner).set_capacity(capacity);
    }

    fn clear(&mut self, cleared: Cleared) {
        self.cache.storage(self.owner).clear(cleared);
    }
}
