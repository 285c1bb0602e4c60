//! The steps of a call that found no simple hit. They are compiled once, and ask a [`Caller`] for whatever
//! needs a key or a value.

use std::task::{Poll, Waker, ready};

use super::caller::Caller;
use super::control::{Locked, State};
use super::erased::Erased;
use crate::index::{HashIndex, Index, ShortHash};
use crate::read_path::Lent;
use crate::single_flight::{Arrival, Call, Old, Role};
use crate::sync::{Guard, Owner};

/// Gives the caller a value after all, or else gives `call` its role.
pub(super) fn arrive<'a>(
    cache: &'a dyn Erased,
    state: Guard<'a, State>,
    hash: ShortHash,
    caller: &mut dyn Caller,
    call: &mut Call,
) {
    let (mut locked, mut old) = (Locked::new(cache, state), Old::Unusable);
    if !call.request.refreshes {
        let Some(missed) = look_up(cache, locked, hash, caller) else { return };
        (locked, old) = missed;
    }
    let State { lender, coordinator, payloads, .. } = &mut *locked;
    let has_key = |flight| caller.matches_flight(payloads, flight);
    match coordinator.arrive(hash, old, call, &mut lender.engine, &has_key) {
        Arrival::Started => caller.give_key(payloads, call.flight),
        Arrival::Stale(entry) => caller.copy_value(lender.recall(&cache.control().leases).1, entry),
        Arrival::Done => {}
    }
}

/// Counts and serves a hit, whatever else that takes. On a miss it returns the lock and what the cache has
/// for the key, and if that is an entry, the table has been recalled.
fn look_up<'a>(
    cache: &'a dyn Erased,
    mut locked: Locked<'a>,
    hash: ShortHash,
    caller: &mut dyn Caller,
) -> Option<(Locked<'a>, Old)> {
    let (leases, mut may_sweep) = (&cache.control().leases, true);
    loop {
        match locked.lender.look_up_lent(leases, |hashes, owner| find(hashes, owner, hash, caller))
        {
            Lent::Hit(owner, entry) => break caller.copy_value(owner, entry),
            Lent::Absent => return Some((locked, Old::None)),
            Lent::Unknown => {}
        }
        let (engine, owner) = locked.lender.recall(leases);
        let len = engine.len();
        let now = if may_sweep { engine.advance(cache.storage(owner)) } else { engine.now() };
        if engine.len() < len {
            // The callbacks of what has expired must not run within a flight of the same key.
            drop(locked);
            (locked, may_sweep) = (cache.lock(), false);
            continue;
        }
        let Some(entry) = find(&engine.hashes, owner, hash, caller) else {
            return Some((locked, Old::None));
        };
        if !engine.is_live(entry, now) {
            let old = if engine.is_usable(entry, now) { Old::Stale(entry) } else { Old::Unusable };
            return Some((locked, old));
        }
        engine.record_hit(entry, now);
        if engine.reports_uses() {
            caller.report_use(owner, entry);
        }
        break caller.copy_value(owner, entry);
    }
    None
}

pub(super) fn find(
    hashes: &HashIndex,
    owner: &Owner,
    hash: ShortHash,
    caller: &dyn Caller,
) -> Option<Index> {
    hashes.find(hash, &|entry| caller.matches_entry(owner, entry))
}

/// Takes a waiter through its waits, until it has a value or another step, or is to compute.
pub(super) fn poll_wait(
    cache: &dyn Erased,
    caller: &mut dyn Caller,
    call: &mut Call,
    waker: &Waker,
) -> Poll<()> {
    while let Some(verdict) = ready!(call.poll_wait(waker)) {
        let mut locked = cache.lock();
        let State { lender, coordinator, payloads, .. } = &mut *locked;
        let has_answer = caller.copy_answer(payloads, call.flight);
        assert!(has_answer || caller.copy_key(payloads, call.flight), "a stored key has an answer");
        let hash = coordinator.flights.hash(call.flight);
        if coordinator.end_wait(&verdict, has_answer, call, &mut lender.engine.stats) {
            drop(locked);
            arrive(cache, cache.control().lock(), hash, caller, call);
        }
    }
    Poll::Ready(())
}

/// Gives a leader that has failed the stale value, if there still is one.
pub(super) fn fall_back(cache: &dyn Erased, caller: &mut dyn Caller, call: &Call) {
    let control = cache.control();
    if call.role == Role::Background {
        control.count(|stats| stats.refresh_errors += 1);
    }
    if call.role != Role::Leader || call.request.refreshes || control.settings.stale.is_zero() {
        return;
    }
    let mut locked = cache.lock();
    let State { lender, coordinator, payloads, .. } = &mut *locked;
    let (engine, owner) = lender.recall(&control.leases);
    let now = engine.advance(cache.storage(owner));
    if caller.copy_key(payloads, call.flight)
        && let Some(entry) =
            find(&engine.hashes, owner, coordinator.flights.hash(call.flight), caller)
        && engine.is_usable(entry, now)
    {
        caller.copy_value(owner, entry);
    }
}
