//! Writes that overrule what is stored or being computed.
//!
//! Each invalidates the flights that it affects. With a store, memory changes last: until the store
//! has changed, a miss could copy the old value back. A [`Finally`] changes it even if the future is cancelled.

use std::hash::{BuildHasher, Hash};
use std::{mem, slice};

use super::core::{Core, Flight, Inner, Open};
use super::locked::Locked;
use super::second_tier::about_to_save;
use super::ticket::Held;
use crate::engine::Terms;
use crate::eviction::Cause;
use crate::index::ShortHash;
use crate::single_flight::tier::{Change, Fetched, Intent, Replica, Report};
use crate::single_flight::{Call, Ending, Kind, Purpose, Request, Role, WaitMode};
use crate::sync::Finally;
use crate::table::Hooks;
use crate::table::lookup::{self, Probe};
use crate::tags::{self, Tags};

/// An entry to insert, with all that user code has to say about it.
pub(crate) struct NewEntry<K, V> {
    pub(crate) pair: (K, V),
    pub(crate) terms: Terms,
    pub(crate) tags: Tags,
    pub(crate) callbacks: Hooks<K, V>,
}

/// What an insertion has done.
pub(crate) struct Inserted<K, V> {
    /// The first entry that left for the cause that the caller wanted.
    pub(crate) left: Option<(K, V)>,
    /// Whether the new value is now the key's, in memory or in the store.
    pub(crate) is_kept: bool,
    #[cfg_attr(not(feature = "__store"), allow(dead_code))]
    pub(crate) report: Report,
}

impl<K, V> Open<'_, K, V> {
    fn invalidate_flights(&mut self, hash: ShortHash, is_key: &dyn Fn(&K) -> bool) {
        self.coordinator
            .flights
            .invalidate_key(hash, &|it| Flight::has_key(self.flights, it, is_key));
    }

    /// Starts a flight with no body, for a key that has none. It keeps the key's callers waiting while the
    /// store is written, and any invalidation that crosses the write shows on it.
    fn start_placeholder(&mut self, key: &K, call: &mut Call)
    where
        K: Clone,
    {
        let flight = self.coordinator.start_placeholder(call);
        self.set_key(flight, key);
    }
}

pub(crate) async fn remove<K: Clone, V, S: BuildHasher>(
    Inner { hasher, core }: &Inner<K, V, S>,
    query: impl Probe<K>,
    wait_mode: WaitMode,
) -> (Option<(K, V)>, Report) {
    let hash = ShortHash::of(lookup::hash(hasher, &query));
    let from_memory = || remove_from_memory(core, core.lock(hash), hash, &|key| query.matches(key));
    let Some(store) = core.store() else { return (from_memory(), Ok(())) };
    let key = query.to_key().or_else(|| {
        let mut locked = core.lock(hash);
        let table = core.open(&mut locked).table;
        Some(table.entries.get(table.find(hash, |key| query.matches(key))?).0.clone())
    });
    let _pending = core.control.pending.begin(Some(hash));
    let cancelled = Finally(|| drop(from_memory()));
    let report = store.change(key.as_ref().map_or(Change::Clear, Change::Remove), wait_mode).await;
    mem::forget(cancelled);
    (from_memory(), report)
}

pub(super) fn remove_from_memory<K, V>(
    core: &Core<K, V>,
    mut locked: Locked<'_>,
    hash: ShortHash,
    is_key: &dyn Fn(&K) -> bool,
) -> Option<(K, V)> {
    let mut open = core.open(&mut locked);
    open.invalidate_flights(hash, is_key);
    let now = open.table.advance();
    if let Some(index) = open.table.find(hash, is_key) {
        open.table.remove(index, now);
    }
    core.unlock_taking(locked, Cause::Removed)
}

/// Removes a key that the caller owns from memory.
pub(super) fn forget<K: Eq, V>(core: &Core<K, V>, hash: ShortHash, key: &K) {
    remove_from_memory(core, core.lock(hash), hash, &|other| other == key);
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
    let mut placeholder = Held::new(inner, Request::new(Purpose::Compute, wait_mode), hash);
    let _pending = core.store().map(|_| core.control.pending.begin(Some(hash)));
    let (was_match, removed) = {
        let (mut locked, is_key) = (core.lock(hash), |key: &K| query.matches(key));
        let mut open = core.open(&mut locked);
        let now = open.table.advance();
        let found =
            open.table.find(hash, is_key).filter(|&it| open.table.engine.is_usable(it, now));
        if let Some(index) = found {
            let (own_key, value) = open.table.entries.read(index);
            if !matches(value) {
                return (None, Ok(()));
            }
            if core.store().is_some() {
                key.get_or_insert_with(|| own_key.clone());
            }
            open.table.remove(index, now);
            open.invalidate_flights(hash, &is_key);
        }
        if let Some(key) = &key {
            let has_key = |it| Flight::has_key(open.flights, it, &is_key);
            if open.coordinator.flights.find(hash, Kind::Computation, &has_key).is_none() {
                open.start_placeholder(key, &mut placeholder.call);
            }
        }
        (found.is_some(), core.unlock_taking(locked, Cause::Removed))
    };
    let (Some(store), Some(key), true) = (core.store(), &key, placeholder.call.leads()) else {
        return (removed, Ok(()));
    };
    // Another process may have replaced the value already.
    let (is_match, stored) =
        match store.fetch(slice::from_ref(key), Intent::Peek, None, wait_mode).await.pop() {
            Some(Fetched::Found(value, _, tags)) if matches(&value) => {
                tags::inherit(&tags);
                (true, Some((key.clone(), value)))
            }
            Some(Fetched::Found(..) | Fetched::Busy) => (false, None),
            _ => (was_match, None),
        };
    let mut report = Ok(());
    if is_match {
        let _memory = Finally(|| forget(core, hash, key));
        report = store.change(Change::Remove(key), wait_mode).await;
    }
    core.erased().release(&mut placeholder.call, &Ending::Withdrawn);
    (removed.or(stored), report)
}

/// Writes an entry to both tiers. For an `update`, it does so only if that has not been overruled, and ends its turn.
pub(crate) async fn insert<K: Hash + Eq + Clone, V: Clone, S: BuildHasher>(
    inner: &Inner<K, V, S>,
    mut entry: NewEntry<K, V>,
    wanted: Cause,
    update: Option<&mut Call>,
    wait_mode: WaitMode,
) -> Inserted<K, V> {
    let (core, (key, value)) = (&inner.core, &entry.pair);
    let hash = ShortHash::of(inner.hasher.hash_one(key));
    let mut placeholder = Held::new(inner, Request::new(Purpose::Compute, wait_mode), hash);
    let (mut report, is_update, pending) = (Ok(()), update.is_some(), &core.control.pending);
    let _pending = core.store().filter(|_| !is_update).map(|_| pending.begin(Some(hash)));
    if let Some(store) = core.store() {
        {
            let mut locked = core.lock(hash);
            if let Some(call) = update.as_deref().filter(|_| pending.may_affect(hash)) {
                locked.overrule(call);
            }
            if update.as_deref().is_some_and(|it| locked.is_overruled(it)) {
                return Inserted { left: None, is_kept: false, report };
            }
            let mut open = core.open(&mut locked);
            open.invalidate_flights(hash, &|other| other == key);
            open.start_placeholder(key, &mut placeholder.call);
        }
        let cancelled = Finally(|| forget(core, hash, key));
        let terms = about_to_save(core, entry.terms);
        let lifetime = if terms.is_accepted { terms.lifetime } else { 0 };
        // Only the value of an update can be older than an invalidation in another process.
        let tags = if is_update { entry.tags.clone() } else { entry.tags.timeless() };
        report = store.change(Change::Put(key, value, lifetime, &tags), wait_mode).await;
        mem::forget(cancelled);
        entry.terms = terms;
    }
    entry.terms.is_accepted &= entry.tags.is_valid();
    let is_in_store = placeholder.call.leads()
        && report.is_ok()
        && entry.terms.is_accepted
        && entry.terms.lifetime > 0;
    let mut entry = Some(entry);
    let (left, is_placed, is_overruled) =
        insert_in_memory(core, &mut entry, wanted, &mut placeholder.call, update);
    if let (Some(store), Some(NewEntry { pair: (key, _), .. }), true) =
        (core.store(), &entry, is_update && is_overruled)
    {
        // The store may have seen the update last, and would then keep what the other write has ruled out.
        let _memory = Finally(|| forget(core, hash, key));
        report = store.change(Change::Remove(key), wait_mode).await;
    }
    Inserted { left, is_kept: is_placed || (is_in_store && !is_overruled), report }
}

/// Returns the entry that left, whether the new one was placed, and whether another write has crossed this one.
/// The caller owns the `entry`, so one that is not stored is dropped with no lock held.
fn insert_in_memory<K: Eq + Clone, V: Clone>(
    core: &Core<K, V>,
    entry: &mut Option<NewEntry<K, V>>,
    wanted: Cause,
    placeholder: &mut Call,
    update: Option<&mut Call>,
) -> (Option<(K, V)>, bool, bool) {
    let Some(NewEntry { pair: (key, _), terms, .. }) = entry else { unreachable!() };
    let (hash, is_key) = (placeholder.hash, |other: &K| other == key);
    let mut locked = core.lock(hash);
    let (old, now, is_crossed) = loop {
        // A write that has crossed this one in the store may have come first or last, so memory keeps neither.
        let is_crossed = placeholder.leads()
            && (!locked.is_open(placeholder)
                || (update.is_some() && core.control.pending.may_affect(hash)));
        terms.is_accepted &= !is_crossed;
        if placeholder.role == Role::None
            && update.as_deref().is_some_and(|it| locked.is_overruled(it))
        {
            return (None, false, true);
        }
        let table = core.open(&mut locked).table;
        let now = table.engine.advance_to_insert(terms, table.entries);
        let old = table.find(hash, is_key);
        if locked.reserve(old, terms, now) {
            break (old, now, is_crossed);
        }
    };
    // The callbacks may then call for this key, and find it free.
    locked.release(placeholder, &Ending::Withdrawn);
    update.into_iter().for_each(|it| locked.release(it, &Ending::Withdrawn));
    let mut open = core.open(&mut locked);
    open.invalidate_flights(hash, &is_key);
    let table = &mut open.table;
    let placement = table.engine.insert(hash, old, terms, now, table.entries);
    if let Some((placement, entry)) = placement.and_then(|it| Some((it, entry.take()?))) {
        table.entries.place(placement, entry.pair, &entry.tags, Some(wanted));
        table.set_callbacks(placement.index, entry.callbacks);
        table.entries.report_use(placement.index, &core.hooks);
    }
    (core.unlock_taking(locked, wanted), placement.is_some(), is_crossed)
}

impl<K, V, S> Replica<K> for Inner<K, V, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Send + Sync,
{
    fn forget(&self, key: &K) {
        forget(&self.core, ShortHash::of(self.hasher.hash_one(key)), key);
    }

    fn forget_all(&self) {
        self.core.erased().clear_memory();
    }
}
