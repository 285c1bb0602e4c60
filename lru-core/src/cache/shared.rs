//! `SharedCache`. The work is done in `crate::shared`.

use std::convert::Infallible;
use std::future::ready;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::builder::Builder;
use super::entry_options::EntryOptions;
use super::iter::IntoIter;
use super::mode::{Local, Mode, Shared};
use crate::engine::{Cause, DEFAULT_LIMIT, Settings, Stats};
use crate::eviction::Eviction;
use crate::expiry::time::Nanos;
use crate::index::{End, Index, ShortHash};
use crate::shared::{Core, Erased, HAS_STORES, Inner, Ticket, batch, invalidate};
use crate::single_flight::{Purpose, Request, Style, block};
use crate::table::hash::DefaultHashBuilder;
use crate::table::lookup::{self, Lookup, Owned, Probe};
use crate::table::to_key::{Converting, ToKey};
use crate::table::{Probed, Table};

/// A least-recently-used cache that threads and tasks share through `&self`. It hands out clones.
///
/// ```
/// let prices = lru_core::SharedCache::new(1_000);
/// prices.insert(("eu".to_owned(), 7), 1_299);
/// assert_eq!(prices.get(("eu", &7)), Some(1_299));
/// assert_eq!(prices.get_or_insert_with(("us".to_owned(), 7), || 1_099), 1_099);
/// ```
///
/// Its limit is exact, it computes each key once, it does not deadlock, a failure stays with its
/// caller, an invalidation wins over a computation under way, and callbacks may call it.
///
/// `Hash`, `Eq`, `Clone`, a [`Clock`](crate::Clock) and the predicates of [`find`](Self::find),
/// [`retain`](Self::retain) and [`remove_if`](Self::remove_if) may run under a lock, and must not call the same cache. A panic in any
/// user code leaves the cache consistent.
///
/// A method is O(1) unless it says otherwise, or O(log n) once entries have lifetimes of their own.
/// An expired entry is absent for every method. Whatever the limit, a cache holds at most
/// 4,294,967,293 entries, and evicts there.
pub struct SharedCache<K, V, S = DefaultHashBuilder, M: Mode = Shared> {
    pub(crate) inner: M::Pointer<Inner<K, V, S>>,
}

/// This thread's cache of a `local` function, as its accessor gives it. It has the methods of
/// [`SharedCache`], and takes keys and values that are neither `Send` nor `Sync`.
pub type LocalCache<K, V, S = DefaultHashBuilder> = SharedCache<K, V, S, Local>;

impl<K, V> SharedCache<K, V> {
    /// A builder, for settings beyond the limit.
    pub fn builder() -> Builder<K, V> {
        Builder::new()
    }
}

impl<K, V> SharedCache<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// A cache of at most `limit` entries. It allocates for none until the first.
    #[must_use]
    pub fn new(limit: usize) -> Self {
        Self::builder().limit(limit).build()
    }

    /// A cache with no limit. Entries leave only when they are removed.
    #[must_use]
    pub fn unbounded() -> Self {
        Self::new(usize::MAX)
    }
}

/// A cache of at most 256 entries.
impl<K, V> Default for SharedCache<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn default() -> Self {
        Self::new(DEFAULT_LIMIT)
    }
}

impl<K, V, S> SharedCache<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Like [`new`](Self::new), with another hasher than [`DefaultHashBuilder`].
    #[must_use]
    pub fn with_hasher(limit: usize, hasher: S) -> Self {
        SharedCache::builder().limit(limit).hasher(hasher).build()
    }

    #[cold]
    pub(super) fn from_builder(
        Builder { config, hasher, sharing, store, .. }: Builder<K, V, S>,
    ) -> Self {
        let store =
            if let Some(open) = &store { open(&sharing.name, &sharing.version) } else { None };
        let inner = Arc::new(Inner { hasher, core: Core::new(config, sharing, store, false) });
        <dyn Erased>::start_reaping(&inner.core, Arc::<Inner<K, V, S>>::downgrade(&inner));
        if HAS_STORES && let Some(store) = inner.core.store() {
            store.attach(Arc::<Inner<K, V, S>>::downgrade(&inner));
        }
        Self { inner }
    }
}

impl<K, V, S> LocalCache<K, V, S> {
    pub(super) fn from_local_builder(
        Builder { config, hasher, sharing, .. }: Builder<K, V, S, Local>,
    ) -> Self {
        Self { inner: Rc::new(Inner { hasher, core: Core::new(config, sharing, None, true) }) }
    }
}

impl<K, V, S, M: Mode> SharedCache<K, V, S, M> {
    /// Another handle to the same cache.
    #[inline]
    pub(crate) fn share(&self) -> Self {
        Self { inner: self.inner.clone() }
    }

    pub(crate) fn erased(&self) -> &(dyn Erased + '_) {
        &self.inner.core
    }

    pub(crate) fn is_stand_in(&self) -> bool {
        self.settings().is_stand_in
    }

    fn settings(&self) -> &Settings {
        &self.inner.core.config.settings
    }

    fn read<T>(&self, read: impl FnOnce(&Table<K, V>, Nanos) -> T) -> T {
        let mut locked = self.inner.core.lock();
        let (table, now) = locked.advance();
        let result = read(table, now);
        locked.unlock_with(result)
    }

    fn pop(&self, end: End) -> Option<(K, V)> {
        let mut locked = self.inner.core.lock();
        let (table, now) = locked.advance();
        table.engine.pop(end, now, &mut table.entries);
        locked.unlock_taking(Cause::Removed)
    }

    /// Removes the least recently used entry from memory. A store keeps it, as after an eviction.
    pub fn pop_oldest(&self) -> Option<(K, V)> {
        self.pop(End::Oldest)
    }

    /// Removes the most recently used entry from memory. A store keeps it, as after an eviction.
    #[doc(alias = "pop_mru")]
    pub fn pop_newest(&self) -> Option<(K, V)> {
        self.pop(End::Newest)
    }

    /// Releases every expired entry that is past its `stale` window, and gives their number.
    /// Linear in that number.
    pub fn purge_expired(&self) -> usize {
        self.erased().purge_expired()
    }

    /// The number of live entries. Linear in the expired ones that are not yet released.
    pub fn len(&self) -> usize {
        self.erased().measure().0
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.erased().is_empty()
    }

    /// The limit less [`len`](Self::len).
    pub fn remaining(&self) -> usize {
        self.erased().remaining()
    }

    /// The most entries that the cache will hold.
    pub fn limit(&self) -> usize {
        self.erased().limit()
    }

    /// How the cache chooses the entry that leaves when it is full.
    pub fn eviction(&self) -> Eviction {
        self.erased().eviction()
    }

    /// Changes the limit. A lower one evicts at once and gives memory back, in O(n).
    pub fn set_limit(&self, limit: usize) {
        self.erased().set_limit(limit);
    }

    /// The total weight. Without a `weigher` each entry weighs 1. It costs what `len` does.
    pub fn weight(&self) -> u64 {
        self.erased().measure().1
    }

    /// The `max_weight` that the cache was built with.
    pub fn max_weight(&self) -> Option<u64> {
        self.settings().max_weight
    }

    /// The `ttl` that the cache was built with.
    pub fn ttl(&self) -> Option<Duration> {
        self.settings().ttl
    }

    /// The `idle` that the cache was built with.
    pub fn idle(&self) -> Option<Duration> {
        self.settings().idle
    }

    /// The `clear_after` that the cache was built with.
    pub fn clear_after(&self) -> Option<Duration> {
        self.settings().clear_after
    }

    /// The counts of hits, misses, evictions and expirations, exact at this moment.
    pub fn stats(&self) -> Stats {
        self.erased().stats()
    }

    /// Sets every count to zero.
    pub fn reset_stats(&self) {
        self.erased().reset_stats();
    }

    /// Removes every entry and frees the memory. No computation under way is stored. O(n), of
    /// which the lock is held only to count the expired entries.
    pub fn clear(&self) {
        self.erased().clear();
    }

    /// Removes the entries that `keep` rejects, asking oldest first. O(n).
    ///
    /// A computation under way has no value to judge, so none is stored; for the same reason a
    /// store loses all of this cache's entries. `keep` runs under the lock, and must not call this
    /// cache.
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        invalidate::retain(&self.inner.core, keep);
    }

    /// Removes every entry, as [`clear`](Self::clear) does, and returns the live ones that were in
    /// memory, oldest first. O(n), under the lock.
    ///
    /// The cache is empty, and `on_evict` has been called for each entry, when this returns.
    ///
    /// ```
    /// let dirty = lru_core::SharedCache::new(100);
    /// dirty.insert("a.txt", 1);
    /// assert_eq!(dirty.drain().collect::<Vec<_>>(), [("a.txt", 1)]);
    /// assert!(dirty.is_empty());
    /// ```
    pub fn drain(&self) -> IntoIter<K, V> {
        IntoIter(invalidate::drain(&self.inner.core).into_iter())
    }

    /// Asserts that the parts agree, and that no computation is under way.
    #[cfg(test)]
    pub(crate) fn check(&self) {
        self.inner.core.lock().table().check();
        self.erased().with(|parts| parts.coordinator.flights.check_idle());
    }
}

impl<K: Clone, V: Clone, S, M: Mode> SharedCache<K, V, S, M> {
    /// The most recently used entry that matches, which counts as a use of it. O(n).
    ///
    /// `matches` runs under the lock, and must not call this cache.
    pub fn find(&self, matches: impl FnMut(&K, &V) -> bool) -> Option<(K, V)> {
        let mut locked = self.inner.core.lock();
        let (table, now) = locked.advance();
        let index = table.search(matches, now)?;
        locked.use_entry(index, now);
        let found = copy(locked.table(), index);
        locked.unlock_with(Some(found))
    }

    /// The least recently used entry. Not a use.
    pub fn oldest(&self) -> Option<(K, V)> {
        self.read(|table, now| Some(copy(table, table.engine.first_live(End::Oldest, now)?)))
    }

    /// The most recently used entry. Not a use.
    pub fn newest(&self) -> Option<(K, V)> {
        self.read(|table, now| Some(copy(table, table.engine.first_live(End::Newest, now)?)))
    }

    /// A snapshot of the entries, oldest first; `.rev()` gives the newest first. Not a use. O(n).
    pub fn iter(&self) -> IntoIter<K, V> {
        IntoIter(self.snapshot(|key, value| (key.clone(), value.clone())))
    }

    /// A snapshot of the keys, in the order of [`iter`](Self::iter).
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator + use<K, V, S, M> {
        self.snapshot(|key, _| key.clone())
    }

    /// A snapshot of the values, in the order of [`iter`](Self::iter).
    pub fn values(
        &self,
    ) -> impl DoubleEndedIterator<Item = V> + ExactSizeIterator + use<K, V, S, M> {
        self.snapshot(|_, value| value.clone())
    }

    fn snapshot<T>(&self, part: fn(&K, &V) -> T) -> std::vec::IntoIter<T> {
        // Made outside the lock, so that after a panic in `Clone` it is dropped outside too.
        let mut parts = Vec::new();
        self.read(|table, now| {
            parts.extend(
                table
                    .engine
                    .live(now)
                    .map(|it| table.entry(it))
                    .map(|(key, value)| part(key, value)),
            );
        });
        parts.into_iter()
    }
}

fn copy<K: Clone, V: Clone>(table: &Table<K, V>, index: Index) -> (K, V) {
    let (key, value) = table.entry(index);
    (key.clone(), value.clone())
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> SharedCache<K, V, S, M> {
    /// The value for `key`, whose entry becomes the newest. It neither waits for a computation
    /// nor asks a store.
    #[inline]
    pub fn get(&self, key: impl Lookup<K>) -> Option<V> {
        self.inner.get(key)
    }

    fn hash(&self, key: &impl Lookup<K>) -> ShortHash {
        ShortHash::of(lookup::hash(&self.inner.hasher, key))
    }

    /// Uses the entry for `key` without counting a hit or miss, and gives whether there is one.
    pub fn touch(&self, key: impl Lookup<K>) -> bool {
        let (hash, query) = (self.hash(&key), Probed(Some(key)));
        let mut locked = self.inner.core.lock();
        let (table, now) = locked.advance();
        table.find_live(hash, &query, now).map(|index| locked.use_entry(index, now)).is_some()
    }

    /// Makes the entry for `key` the oldest, and so the next to be evicted. Returns whether there is one.
    /// Not a use.
    ///
    /// ```
    /// let pages = lru_core::SharedCache::new(2);
    /// pages.assign([(1, "home"), (2, "one-off")]);
    /// pages.demote(&2);
    /// assert_eq!(pages.push(3, "news"), Some((2, "one-off")));
    /// ```
    pub fn demote(&self, key: impl Lookup<K>) -> bool {
        let (hash, query) = (self.hash(&key), Probed(Some(key)));
        let mut locked = self.inner.core.lock();
        let (table, now) = locked.advance();
        table.find_live(hash, &query, now).map(|index| table.engine.demote(index)).is_some()
    }

    fn inspect<T>(
        &self,
        key: impl Lookup<K>,
        read: impl FnOnce(&Table<K, V>, Index) -> Option<T>,
    ) -> Option<T> {
        let (hash, query) = (self.hash(&key), Probed(Some(key)));
        self.read(|table, now| read(table, table.find_live(hash, &query, now)?))
    }

    /// The value for `key`. Not a use.
    pub fn peek(&self, key: impl Lookup<K>) -> Option<V> {
        self.inspect(key, |table, index| Some(table.entry(index).1.clone()))
    }

    /// Whether there is an entry for `key`. Not a use.
    pub fn contains_key(&self, key: impl Lookup<K>) -> bool {
        self.inspect(key, |_, _| Some(())).is_some()
    }

    /// How long the entry for `key` has left if it is not used again: `Duration::MAX` if it never
    /// expires, `None` if there is none. Not a use.
    pub fn expires_in(&self, key: impl Lookup<K>) -> Option<Duration> {
        self.inspect(key, |table, index| table.engine.expires_in(index))
    }

    /// Stores an entry as the newest, and gives the live value that it replaced. A computation of
    /// this key that is under way is not stored.
    ///
    /// An entry that cannot be stored (too heavy, refused by `cache_if`, or with a limit or lifetime
    /// of zero) is dropped with no callback. It evicts nothing, but still displaces the old value.
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.insert_with(key, value, EntryOptions::new())
    }

    /// Like [`insert`](Self::insert), but gives the first live entry that was evicted for room.
    pub fn push(&self, key: K, value: V) -> Option<(K, V)> {
        block(invalidate::insert(
            &self.inner,
            (key, value),
            EntryOptions::new(),
            Cause::Capacity,
            Style::Thread,
        ))
        .0
    }

    /// Like [`insert`](Self::insert), with a lifetime or callbacks for this entry alone.
    pub fn insert_with(&self, key: K, value: V, options: EntryOptions<K, V>) -> Option<V> {
        let (replaced, _) = block(invalidate::insert(
            &self.inner,
            (key, value),
            options,
            Cause::Replaced,
            Style::Thread,
        ));
        replaced.map(|(_, value)| value)
    }

    /// Replaces the contents. The limit stays, and the last entries win. O(n).
    ///
    /// It is a [`clear`](Self::clear) and then an [`insert`](Self::insert) of each entry, and other
    /// threads can see the steps.
    pub fn assign(&self, entries: impl IntoIterator<Item = (K, V)>) {
        // Collected first, since the iterator may be reading this cache.
        let entries: Vec<(K, V)> = entries.into_iter().collect();
        self.clear();
        for (key, value) in entries {
            self.insert(key, value);
        }
    }

    /// Removes the entry for `key`, and gives its value if it was in memory. A computation of this
    /// key that is under way is not stored.
    pub fn remove(&self, key: impl Lookup<K>) -> Option<V> {
        self.remove_entry(key).map(|(_, value)| value)
    }

    /// Like [`remove`](Self::remove), and also returns the stored key.
    #[doc(alias = "pop_entry")]
    pub fn remove_entry(&self, key: impl Lookup<K>) -> Option<(K, V)> {
        block(invalidate::remove(&self.inner, key, Style::Thread)).0
    }

    /// Like [`remove`](Self::remove), but only if the value `matches`, and in one step. Otherwise
    /// nothing changes, and a computation under way goes on.
    ///
    /// So when many callers find that one value is outdated, it is replaced only once:
    ///
    /// ```
    /// let tokens = lru_core::SharedCache::new(100);
    /// let refused = tokens.get_or_insert_with("api", || 1);
    /// for _caller in 0..20 {
    ///     tokens.remove_if(&"api", |token| *token == refused);
    ///     assert_eq!(tokens.get_or_insert_with("api", || 2), 2);
    /// }
    /// assert_eq!(tokens.stats().misses, 2);
    /// ```
    ///
    /// A `stale` value that matches is removed too, but not returned. A store's entry is read, and
    /// removed if it matches; across processes that is two steps. `matches` runs under the lock, and must
    /// not call this cache.
    pub fn remove_if(&self, key: impl Lookup<K>, matches: impl FnMut(&V) -> bool) -> Option<V> {
        block(invalidate::remove_if(&self.inner, key, matches, Style::Thread)).0.map(|it| it.1)
    }

    /// The value for `key`, computed and stored if there is none. Either way it is a use.
    ///
    /// Concurrent callers of a key wait for the first. `compute` runs with no lock held, and may
    /// call this cache. If it panics, one waiter takes over.
    ///
    /// ```
    /// let cache = lru_core::SharedCache::new(100);
    /// assert_eq!(cache.get_or_insert_with(7, || 49), 49);
    /// assert_eq!(cache.get_or_insert_with(7, || unreachable!()), 49);
    /// ```
    #[inline]
    pub fn get_or_insert_with(&self, key: K, compute: impl FnOnce() -> V) -> V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a computation that can fail.
    ///
    /// # Errors
    ///
    /// Whatever `compute` returns, unless there is a `stale` value to give. The error is not
    /// stored, and no other caller sees it.
    #[inline]
    pub fn try_get_or_insert_with<E>(
        &self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        self.compute(Owned(key), compute)
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), but makes the owned key only on a miss.
    ///
    /// ```
    /// let prices = lru_core::SharedCache::<(String, u64), u32>::new(100);
    /// assert_eq!(prices.get_or_insert_with_ref(("eu", &7), || 1_299), 1_299);
    /// assert_eq!(prices.get_or_insert_with_ref(("eu", &7), || 0), 1_299); // allocates nothing
    /// ```
    #[doc(alias = "get_with_by_ref", alias = "get_or_insert_ref")]
    #[inline]
    pub fn get_or_insert_with_ref(&self, key: impl ToKey<K>, compute: impl FnOnce() -> V) -> V {
        let Ok(value) = self.compute(Converting(key), || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with_ref`](Self::get_or_insert_with_ref), for a computation that can fail.
    ///
    /// # Errors
    ///
    /// Whatever `compute` returns, unless there is a `stale` value to return.
    #[doc(alias = "try_get_with_by_ref")]
    #[inline]
    pub fn try_get_or_insert_with_ref<E>(
        &self,
        key: impl ToKey<K>,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        self.compute(Converting(key), compute)
    }

    #[inline]
    fn compute<E>(
        &self,
        key: impl Probe<K>,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let mut ticket = Ticket::new();
        match ticket.begin(&*self.inner, key, Request::new(Purpose::Compute, Style::Thread)) {
            Some(value) => Ok(value),
            None => compute()
                .map(|value| ticket.finish(value))
                .or_else(|error| ticket.fallback().ok_or(error)),
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), on any runtime. A task that waits
    /// does not block its thread. If the future is dropped while computing, one waiter takes over.
    pub async fn get_or_insert_with_async<F>(&self, key: K, compute: impl FnOnce() -> F) -> V
    where
        F: Future<Output = V>,
    {
        let Ok(value) = self.compute_async(Owned(key), compute, Ok::<V, Infallible>).await;
        value
    }

    /// Like [`try_get_or_insert_with`](Self::try_get_or_insert_with), on any runtime.
    ///
    /// # Errors
    ///
    /// Whatever `compute` returns, unless there is a `stale` value to give.
    pub async fn try_get_or_insert_with_async<F, E>(
        &self,
        key: K,
        compute: impl FnOnce() -> F,
    ) -> Result<V, E>
    where
        F: Future<Output = Result<V, E>>,
    {
        self.compute_async(Owned(key), compute, |result| result).await
    }

    /// Like [`get_or_insert_with_ref`](Self::get_or_insert_with_ref), on any runtime.
    pub async fn get_or_insert_with_ref_async<F>(
        &self,
        key: impl ToKey<K>,
        compute: impl FnOnce() -> F,
    ) -> V
    where
        F: Future<Output = V>,
    {
        let Ok(value) = self.compute_async(Converting(key), compute, Ok::<V, Infallible>).await;
        value
    }

    /// Like [`try_get_or_insert_with_ref`](Self::try_get_or_insert_with_ref), on any runtime.
    ///
    /// # Errors
    ///
    /// Whatever `compute` returns, unless there is a `stale` value to return.
    pub async fn try_get_or_insert_with_ref_async<F, E>(
        &self,
        key: impl ToKey<K>,
        compute: impl FnOnce() -> F,
    ) -> Result<V, E>
    where
        F: Future<Output = Result<V, E>>,
    {
        self.compute_async(Converting(key), compute, |result| result).await
    }

    async fn compute_async<F: Future, E>(
        &self,
        key: impl Probe<K>,
        compute: impl FnOnce() -> F,
        split: impl FnOnce(F::Output) -> Result<V, E>,
    ) -> Result<V, E> {
        let mut ticket = Ticket::new();
        if let Some(value) =
            ticket.begin(&*self.inner, key, Request::new(Purpose::Compute, Style::Task))
        {
            return Ok(value);
        }
        if let Some(value) = ticket.resolve().await {
            return Ok(value);
        }
        let value = match split(ticket.drive(pin!(async { compute().await })).await) {
            Ok(value) => value,
            Err(error) => return ticket.fallback().ok_or(error),
        };
        ticket.finish_async(&value).await;
        Ok(value)
    }

    /// Returns one answer for each key, in order, and loads all that are missing in one call.
    ///
    /// ```
    /// let names = lru_core::SharedCache::new(100);
    /// names.insert(1, "ann");
    /// let found = names.get_or_insert_many([1, 2, 3, 2], |ids| {
    ///     assert_eq!(ids, [2, 3]); // one query; the database has no user 3
    ///     [(2, "bob")]
    /// });
    /// assert_eq!(found, [Some("ann"), Some("bob"), None, Some("bob")]);
    /// ```
    ///
    /// `load` gets the keys that are neither stored nor being computed, each once, in the order of their
    /// first appearance. It is not called with no keys. A key that it leaves out gives `None` and is not
    /// stored, and a key that it was not asked for is ignored.
    ///
    /// The call then waits for the keys that other callers compute, and calls `load` again only if they
    /// fail. Batches cannot deadlock, however they overlap, and one that is larger than the limit is
    /// still answered in full. Each distinct key counts as one hit or miss. O(n) in the keys.
    #[doc(alias = "get_many", alias = "get_all")]
    pub fn get_or_insert_many<I>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> I,
    ) -> Vec<Option<V>>
    where
        I: IntoIterator<Item = (K, V)>,
    {
        let Ok(values) = self.try_get_or_insert_many(keys, |keys| Ok::<I, Infallible>(load(keys)));
        values
    }

    /// Like [`get_or_insert_many`](Self::get_or_insert_many), for a `load` that can fail.
    ///
    /// # Errors
    ///
    /// Whatever `load` returns, unless every key that it was asked for has a `stale` value. The error
    /// is not stored, and no other caller sees it.
    pub fn try_get_or_insert_many<I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> Result<I, E>,
    ) -> Result<Vec<Option<V>>, E>
    where
        I: IntoIterator<Item = (K, V)>,
    {
        let (keys, load) = (keys.into_iter().collect(), |keys| ready(load(keys)));
        block(batch::get_or_load(&self.inner, keys, Style::Thread, load, |result| result))
    }

    /// Like [`get_or_insert_many`](Self::get_or_insert_many), on any runtime. If the future is dropped
    /// while it loads, the waiters take over.
    pub fn get_or_insert_many_async<F>(
        &self,
        keys: impl IntoIterator<Item = K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> impl Future<Output = Vec<Option<V>>>
    where
        F: Future<Output: IntoIterator<Item = (K, V)>>,
    {
        let keys = keys.into_iter().collect();
        async move {
            let split = Ok::<F::Output, Infallible>;
            let Ok(values) = batch::get_or_load(&self.inner, keys, Style::Task, load, split).await;
            values
        }
    }

    /// Like [`try_get_or_insert_many`](Self::try_get_or_insert_many), on any runtime.
    ///
    /// # Errors
    ///
    /// Whatever `load` returns, unless every key that it was asked for has a `stale` value.
    pub fn try_get_or_insert_many_async<F, I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> impl Future<Output = Result<Vec<Option<V>>, E>>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
    {
        batch::get_or_load(&self.inner, keys.into_iter().collect(), Style::Task, load, |it| it)
    }
}

impl<K: Clone, V: Clone, S, M: Mode> IntoIterator for &SharedCache<K, V, S, M> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        self.iter()
    }
}

impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe, M: Mode> UnwindSafe
    for SharedCache<K, V, S, M>
{
}

impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe, M: Mode> RefUnwindSafe
    for SharedCache<K, V, S, M>
{
}
