//! Writes that overrule what is stored or being computed.
//!
//! Each invalidates the flights that it affects. With a store, memory changes last: until the store
//! has changed, a miss could copy the old value back.

use std::hash::{BuildHasher, Hash};
use std::{mem, slice};

use super::control::State;
use super::core::{Core, Inner};
use super::erased::Erased;
use super::second_tier::about_to_save;
use super::ticket::Held;
use crate::cache::EntryOptions;
use crate::engine::{Cause, Terms};
use crate::expiry::reaper::Reaper;
use crate::expiry::time::Nanos;
use crate::index::ShortHash;
use crate::single_flight::tier::{Change, Fetched, Intent, Replica, Report};
use crate::single_flight::{Call, Ending, Purpose, Request, WaitMode, block};
use crate::table::lookup::{self, Probe};
use crate::table::{Borrowed, Hooks, Probed, Query, Table};

/// Runs when dropped, so that a future which is cancelled still leaves no copy in memory.
pub(crate) struct Finally<F: FnMut()>(pub(crate) F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Starts a flight with no body, for a key that has none. It keeps the key's callers waiting while the
/// store is written, and any invalidation that crosses the write shows on it.
fn start_placeholder<K, V>(
    core: &Core<K, V>,
    state: &mut State,
    hash: ShortHash,
    key: K,
    call: &mut Call,
) {
    state.coordinator.start_placeholder(hash, call);
    state.payloads.rw(&core.payloads).set_key(call.flight, key);
}

fn invalidate_flights<K, V>(
    core: &Core<K, V>,
    state: &mut State,
    hash: ShortHash,
    query: &dyn Query<K>,
) {
    let payloads = state.payloads.ro(&core.payloads);
    state.coordinator.flights.invalidate_key(hash, true, &|it| payloads.has_key(it, query));
}

/// Invalidates every computation and empties the store, and then makes a `change` to the entries.
pub(crate) fn sift<K, V, T>(
    core: &Core<K, V>,
    change: impl FnOnce(Table<'_, K, V>, Nanos) -> T,
) -> T {
    drop(core.clear_store(WaitMode::Thread).map(block));
    let mut locked = core.lock();
    locked.coordinator.flights.invalidate_all();
    let (table, now) = core.advance(&mut locked);
    let result = change(table, now);
    locked.unlock_with(result)
}

pub(crate) async fn remove<K, V, S: BuildHasher>(
    Inner { hasher, core }: &Inner<K, V, S>,
    query: impl Probe<K>,
    wait_mode: WaitMode,
) -> (Option<(K, V)>, Report) {
    let hash = ShortHash::of(lookup::hash(hasher, &query));
    let Some(store) = core.store() else {
        return (remove_from_memory(core, hash, &Probed(Some(query))), Ok(()));
    };
    let (key, query) = (query.to_key(), Probed(Some(query)));
    let cancelled = Finally(|| drop(remove_from_memory(core, hash, &query)));
    let report = store.change(key.as_ref().map_or(Change::Clear, Change::Remove), wait_mode).await;
    mem::forget(cancelled);
    (remove_from_memory(core, hash, &query), report)
}

fn remove_from_memory<K, V>(
    core: &Core<K, V>,
    hash: ShortHash,
    query: &dyn Query<K>,
) -> Option<(K, V)> {
    let mut locked = core.lock();
    invalidate_flights(core, &mut locked, hash, query);
    locked.lender.note_write();
    let (mut table, now) = core.advance(&mut locked);
    if let Some(index) = table.find(hash, query) {
        table.remove(index, now);
    }
    core.unlock_taking(locked, Cause::Removed)
}

/// Here memory changes first, so that only one of many callers finds a match. A placeholder then keeps
/// misses from the store until that has changed too.
pub(crate) async fn remove_if<K: Eq + Clone, V, S: BuildHasher>(
    inner: &Inner<K, V, S>,
    query: impl Probe<K>,
    mut matches: impl FnMut(&V) -> bool,
    wait_mode: WaitMode,
) -> (Option<(K, V)>, Report) {
    let Inner { hasher, core } = inner;
    let hash = ShortHash::of(lookup::hash(hasher, &query));
    let mut key = core.store().and_then(|_| query.to_key());
    let query = Probed(Some(query));
    let mut placeholder = Held::new(inner, Request::new(Purpose::Compute, wait_mode));
    let (was_match, removed) = {
        let mut locked = core.lock();
        let (mut table, now) = core.advance(&mut locked);
        let found = table.find(hash, &query).filter(|&it| table.engine.is_usable(it, now));
        if let Some(index) = found {
            let (own_key, value) = table.entries.get(index);
            if !matches(value) {
                return (None, Ok(()));
            }
            if core.store().is_some() {
                key.get_or_insert_with(|| own_key.clone());
            }
            table.remove(index, now);
            invalidate_flights(core, &mut locked, hash, &query);
        }
        let (coordinator, payloads) = (&locked.coordinator, locked.payloads.ro(&core.payloads));
        if let Some(key) = &key
            && coordinator.flights.find(hash, false, &|it| payloads.has_key(it, &query)).is_none()
        {
            start_placeholder(core, &mut locked, hash, key.clone(), &mut placeholder.call);
        }
        (found.is_some(), core.unlock_taking(locked, Cause::Removed))
    };
    let (Some(store), Some(key), true) = (core.store(), &key, placeholder.call.leads()) else {
        return (removed, Ok(()));
    };
    // Another process may have replaced the value already.
    let (is_match, stored) =
        match store.fetch(slice::from_ref(key), Intent::Peek, None, wait_mode).await.pop() {
            Some(Fetched::Found(value, _)) if matches(&value) => (true, Some((key.clone(), value))),
            Some(Fetched::Found(..) | Fetched::Busy) => (false, None),
            _ => (was_match, None),
        };
    let mut report = Ok(());
    if is_match {
        let _memory = Finally(|| drop(remove_from_memory(core, hash, &Borrowed(key))));
        report = store.change(Change::Remove(key), wait_mode).await;
    }
    core.erased().release(&mut placeholder.call, &Ending::Withdrawn);
    (removed.or(stored), report)
}

/// Returns the first entry that left for the `wanted` cause.
pub(crate) async fn insert<K: Hash + Eq + Clone, V: Clone, S: BuildHasher>(
    inner: &Inner<K, V, S>,
    pair: (K, V),
    options: EntryOptions<K, V>,
    wanted: Cause,
    wait_mode: WaitMode,
) -> (Option<(K, V)>, Report) {
    let Inner { hasher, core } = inner;
    let hash = ShortHash::of(hasher.hash_one(&pair.0));
    let mut terms = options.terms(&core.control.settings, &core.hooks, &pair);
    let ((key, value), callbacks) = (pair, options.callbacks);
    let mut placeholder = Held::new(inner, Request::new(Purpose::Compute, wait_mode));
    let mut report = Ok(());
    if let Some(store) = core.store() {
        {
            let (copy, mut locked) = (key.clone(), core.lock());
            invalidate_flights(core, &mut locked, hash, &Borrowed(&key));
            start_placeholder(core, &mut locked, hash, copy, &mut placeholder.call);
        }
        let cancelled = Finally(|| drop(remove_from_memory(core, hash, &Borrowed(&key))));
        terms = about_to_save(core, terms);
        let lifetime = if terms.is_accepted { terms.lifetime } else { 0 };
        report = store.change(Change::Put(&key, &value, lifetime), wait_mode).await;
        mem::forget(cancelled);
    }
    let call = &mut placeholder.call;
    (insert_in_memory(core, hash, (key, value), (terms, callbacks), call, wanted), report)
}

fn insert_in_memory<K: Eq + Clone, V: Clone>(
    core: &Core<K, V>,
    hash: ShortHash,
    pair: (K, V),
    (mut terms, callbacks): (Terms, Hooks<K, V>),
    placeholder: &mut Call,
    wanted: Cause,
) -> Option<(K, V)> {
    // Declared before the lock, so that it is dropped after it.
    let mut displaced = None;
    let mut locked = core.lock();
    if placeholder.leads() {
        terms.is_accepted &= locked.coordinator.flights.wanted(placeholder.flight).by_cache;
        locked.coordinator.release(placeholder, &Ending::Withdrawn);
    }
    invalidate_flights(core, &mut locked, hash, &Borrowed(&pair.0));
    locked.lender.note_write();
    let mut table = core.table(&mut locked);
    table.entries.returns_evicted |= wanted == Cause::Capacity;
    let placement = table.make_room(hash, Some(&pair.0), &terms);
    if let Some(placement) = placement {
        displaced = table.entries.place(placement, pair, false);
        table.set_callbacks(placement.index, callbacks);
        if table.engine.reports_uses() {
            core.report_use(table.entries, placement.index);
        }
        let State { lender, reaper, .. } = &mut *locked;
        Reaper::notice(reaper, &lender.engine);
    }
    let is_wanted = placement.is_some_and(|it| it.displaces == Some(wanted));
    core.unlock_taking(locked, wanted).or_else(|| displaced.take_if(|_| is_wanted))
}

impl<K, V, S> Replica<K> for Inner<K, V, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Send + Sync,
{
    fn forget(&self, key: &K) {
        remove_from_memory(&self.core, ShortHash::of(self.hasher.hash_one(key)), &Borrowed(key));
    }

    fn forget_all(&self) {
        self.core.erased().clear_memory();
    }
}
