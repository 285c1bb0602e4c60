//! Writes that overrule what is stored or being computed.
//!
//! Each invalidates the flights that it affects. With a store, memory changes last: until the store
//! has changed, a miss could copy the old value back.

use std::hash::{BuildHasher, Hash};
use std::mem;

use super::core::Core;
use super::erased::Erased;
use super::second_tier::about_to_save;
use super::ticket::Inner;
use crate::cache::EntryOptions;
use crate::engine::{Cause, Terms};
use crate::index::ShortHash;
use crate::single_flight::tier::{Change, Replica, Report};
use crate::single_flight::{Call, Id, Style, block};
use crate::table::lookup::{self, Probe};
use crate::table::{Borrowed, Callbacks, Probed, Query};

/// Runs when dropped, so that a future which is cancelled still leaves no copy in memory.
pub(crate) struct Finally<F: FnMut()>(pub(crate) F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// A flight with no body. It keeps callers of a key waiting while the store is written, and any
/// invalidation that crosses the write shows on it.
struct Placeholder<'a, K, V> {
    core: &'a Core<K, V>,
    call: Call,
}

impl<K, V> Drop for Placeholder<'_, K, V> {
    fn drop(&mut self) {
        if self.call.leads() {
            self.core.abandon(&mut self.call);
        }
    }
}

impl<'a, K: Eq, V> Placeholder<'a, K, V> {
    fn new(core: &'a Core<K, V>, hash: ShortHash, key: K, style: Style) -> Self {
        let mut placeholder = Self { core, call: Call::new(Id::new(style)) };
        let state = &mut *core.lock().state;
        state.invalidate_flight(hash, &Borrowed(&key));
        state.coordinator.start_placeholder(hash, &mut placeholder.call);
        state.set_key(placeholder.call.flight, key);
        placeholder
    }
}

pub(crate) fn retain<K, V>(core: &Core<K, V>, mut keep: impl FnMut(&K, &V) -> bool) {
    drop(core.clear_store(Style::Thread).map(block));
    let mut locked = core.lock();
    locked.state.coordinator.flights.invalidate_all();
    let (table, now) = locked.advance();
    table.retain(|key, value| keep(key, value), now);
}

pub(crate) async fn remove<K, V, S: BuildHasher>(
    Inner { hasher, core }: &Inner<K, V, S>,
    query: impl Probe<K>,
    style: Style,
) -> (Option<(K, V)>, Report) {
    let hash = ShortHash::of(lookup::hash(hasher, &query));
    let Some(store) = &core.store else {
        return (remove_from_memory(core, hash, &Probed(Some(query))), Ok(()));
    };
    let (key, query) = (query.to_key(), Probed(Some(query)));
    let cancelled = Finally(|| drop(remove_from_memory(core, hash, &query)));
    let report = store.change(key.as_ref().map_or(Change::Clear, Change::Remove), style).await;
    mem::forget(cancelled);
    (remove_from_memory(core, hash, &query), report)
}

fn remove_from_memory<K, V>(
    core: &Core<K, V>,
    hash: ShortHash,
    query: &dyn Query<K>,
) -> Option<(K, V)> {
    let mut locked = core.lock();
    locked.state.invalidate_flight(hash, query);
    let table = locked.state.lender.recall_to_write(&core.leases);
    let now = table.advance();
    if let Some(index) = table.find(hash, query) {
        table.remove(index, now);
    }
    locked.unlock_taking(Cause::Removed)
}

/// Returns the first entry that left for the `wanted` cause.
pub(crate) async fn insert<K: Hash + Eq + Clone, V: Clone, S: BuildHasher>(
    Inner { hasher, core }: &Inner<K, V, S>,
    (key, value): (K, V),
    options: EntryOptions<K, V>,
    wanted: Cause,
    style: Style,
) -> (Option<(K, V)>, Report) {
    let hash = ShortHash::of(hasher.hash_one(&key));
    let (terms, callbacks) = (core.config.terms(&key, &value, &options), options.callbacks);
    let Some(store) = &core.store else {
        return (
            insert_in_memory(core, hash, (key, value), (terms, callbacks), None, wanted),
            Ok(()),
        );
    };
    let placeholder = Placeholder::new(core, hash, key.clone(), style);
    let cancelled = Finally(|| drop(remove_from_memory(core, hash, &Borrowed(&key))));
    let terms = about_to_save(core, terms);
    let lifetime = if terms.is_accepted { terms.lifetime } else { 0 };
    let report = store.change(Change::Put(&key, &value, lifetime), style).await;
    mem::forget(cancelled);
    (
        insert_in_memory(core, hash, (key, value), (terms, callbacks), Some(placeholder), wanted),
        report,
    )
}

fn insert_in_memory<K: Eq + Clone, V: Clone>(
    core: &Core<K, V>,
    hash: ShortHash,
    pair: (K, V),
    (mut terms, callbacks): (Terms, Callbacks<K, V>),
    mut placeholder: Option<Placeholder<'_, K, V>>,
    wanted: Cause,
) -> Option<(K, V)> {
    // Declared before the lock, so that it is dropped after it.
    let mut rest;
    let mut locked = core.lock();
    if let Some(Placeholder { call, .. }) = &mut placeholder {
        terms.is_accepted &= locked.state.coordinator.flights.wanted(call.flight).by_cache;
        locked.release(call, false);
    }
    locked.state.invalidate_flight(hash, &Borrowed(&pair.0));
    let table = locked.state.lender.recall_to_write(&core.leases);
    let now = table.engine.advance_to_insert(&terms, &mut table.entries);
    let old = table.find(hash, &Borrowed(&pair.0) as &dyn Query<K>);
    rest = Some(pair);
    let placement = table.insert(hash, &mut rest, old, &terms, now);
    if let Some(placement) = placement {
        table.set_callbacks(placement.index, callbacks);
        locked.announce(placement.index);
    }
    let displaced = placement.is_some_and(|it| it.displaces == Some(wanted));
    locked.unlock_taking(wanted).or_else(|| rest.take_if(|_| displaced))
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
        <dyn Erased>::clear_memory(&self.core);
    }
}
