//! `SharedCache`. The work is done in `crate::shared`.

use std::convert::Infallible;
use std::future::ready;
use std::hash::{BuildHasher, Hash};
use std::mem::ManuallyDrop;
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
use crate::shared::{Erased, ForStore, HAS_STORES, Inner, Ticket, batch, invalidate};
use crate::single_flight::{Purpose, Request, WaitMode, block};
use crate::table::hash::DefaultHashBuilder;
use crate::table::lookup::{self, Lookup, Owned, Probe};
use crate::table::to_key::{Converting, ToKey};
use crate::table::{Probed, Table};

/// A least-recently-used cache that threads and tasks share. Its methods take `&self` and return
/// clones.
///
/// To share it, borrow it, or put it in an `Arc` or a `LazyLock`.
///
/// ```
/// let prices = lru_core::SharedCache::new(1_000);
/// prices.insert(("eu".to_owned(), 7), 1_299);
/// assert_eq!(prices.get(("eu", &7)), Some(1_299));
/// assert_eq!(prices.get_or_insert_with(("us".to_owned(), 7), || 1_099), 1_099);
/// ```
///
/// # With threads and tasks
///
/// - The limit is exact.
/// - Concurrent callers of a key share one computation.
/// - A call that would wait for itself computes instead, so recursion does not deadlock. A cycle
///   that the cache cannot see ends after [`max_wait`](Builder::max_wait).
/// - If a computation fails, only its own caller sees that, and one waiter takes over.
/// - After [`remove`](Self::remove), [`insert`](Self::insert) or [`clear`](Self::clear), an earlier
///   computation of the key is not stored.
/// - Callbacks run with no lock held, and may call the cache.
///
/// Some of your code may run under a lock, and must not call the same cache: `Hash`, `Eq`, `Clone`,
/// a [`Clock`](crate::Clock), and the predicates of [`find`](Self::find), [`retain`](Self::retain)
/// and [`remove_if`](Self::remove_if). A panic in any of your code leaves the cache consistent.
///
/// # Order and cost
///
/// The entries are ordered from the oldest to the newest. A **use** makes an entry the newest,
/// restarts its `idle` time, and calls `on_use`. Inserting and getting are uses; peeking and
/// iterating are not. Under [`Eviction::Adaptive`] the order is approximate.
///
/// A method takes amortized O(1) time unless it says otherwise, or O(log n) once entries have
/// lifetimes of their own. Whatever the limit, a cache holds at most 4,294,967,293 entries, and
/// evicts beyond that. Methods ignore expired entries, except as [`stale`](Builder::stale) says.
#[doc(alias = "ConcurrentCache", alias = "SegmentedCache")]
pub struct SharedCache<K, V, S = DefaultHashBuilder, M: Mode = Shared> {
    pub(crate) inner: M::Pointer<Inner<K, V, S>>,
}

/// This thread's cache of a `local` function, which its accessor returns. It has the methods of
/// [`SharedCache`], but its keys and values need not be `Send` or `Sync`.
pub type LocalCache<K, V, S = DefaultHashBuilder> = SharedCache<K, V, S, Local>;

impl<K, V> SharedCache<K, V> {
    /// Returns a [`Builder`], for expiry, weights, callbacks and the other settings.
    pub fn builder() -> Builder<K, V> {
        Builder::new()
    }
}

impl<K, V> SharedCache<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Creates a cache of at most `limit` entries. It allocates no room for them until the first is
    /// inserted. A limit of zero stores nothing.
    #[must_use]
    pub fn new(limit: usize) -> Self {
        Self::builder().limit(limit).build()
    }

    /// Creates a cache with no limit. Entries leave only when they are removed.
    #[doc(alias = "UnboundCache")]
    #[must_use]
    pub fn unbounded() -> Self {
        Self::new(usize::MAX)
    }
}

/// Creates a cache of at most 256 entries.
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
    /// Like [`new`](Self::new), but hashes keys with `hasher` instead of [`DefaultHashBuilder`].
    #[doc(alias = "unbounded_with_hasher")]
    #[must_use]
    pub fn with_hasher(limit: usize, hasher: S) -> Self {
        SharedCache::builder().limit(limit).hasher(hasher).build()
    }

    #[inline(always)]
    pub(crate) fn from_builder(builder: Builder<K, V, S>) -> Self {
        let mut store = ForStore::NONE;
        if HAS_STORES && let Some(open) = builder.store.get() {
            store = ForStore::new(open(&builder.sharing.name, &builder.sharing.version));
        }
        // A function's cache is never dropped, and this way the code for that is not compiled either.
        let inner = ManuallyDrop::new(Arc::new(Inner::new(builder, store, false)));
        inner.core.erased().start_reaping(Arc::<Inner<K, V, S>>::downgrade(&inner));
        if HAS_STORES && let Some(store) = inner.core.store() {
            store.attach(Arc::<Inner<K, V, S>>::downgrade(&inner));
        }
        Self { inner: ManuallyDrop::into_inner(inner) }
    }
}

impl<K, V, S> LocalCache<K, V, S> {
    pub(super) fn from_local_builder(builder: Builder<K, V, S, Local>) -> Self {
        Self { inner: Rc::new(Inner::new(builder, ForStore::NONE, true)) }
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
        &self.inner.core.control.settings
    }

    fn read<T>(&self, read: impl FnOnce(&Table<'_, K, V>, Nanos) -> T) -> T {
        let mut locked = self.inner.core.lock();
        let (table, now) = self.inner.core.advance(&mut locked);
        let result = read(&table, now);
        locked.unlock_with(result)
    }

    fn pop(&self, end: End) -> Option<(K, V)> {
        let mut locked = self.inner.core.lock();
        let (table, now) = self.inner.core.advance(&mut locked);
        table.engine.pop(end, now, table.entries);
        self.inner.core.unlock_taking(locked, Cause::Removed)
    }

    /// Removes the least recently used entry from memory, and returns it. A store keeps it, as it
    /// does after an eviction.
    #[doc(alias = "pop_lru")]
    pub fn pop_oldest(&self) -> Option<(K, V)> {
        self.pop(End::Oldest)
    }

    /// Removes the most recently used entry from memory, and returns it. A store keeps it, as it
    /// does after an eviction.
    #[doc(alias = "pop_mru")]
    pub fn pop_newest(&self) -> Option<(K, V)> {
        self.pop(End::Newest)
    }

    /// Frees every expired entry now, and returns how many there were. The time is linear in that
    /// number. Entries within their `stale` time stay.
    ///
    /// Results do not depend on it. Call it to free the memory, or to have `on_evict` called,
    /// without delay.
    ///
    /// ```
    /// use lru_core::{ManualClock, SharedCache};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let cache = SharedCache::builder().ttl(minute).clock(clock.clone()).build();
    /// cache.insert(1, "token");
    /// clock.advance(minute);
    /// assert_eq!(cache.purge_expired(), 1);
    /// ```
    #[doc(alias = "run_pending_tasks", alias = "evict")]
    pub fn purge_expired(&self) -> usize {
        self.erased().purge_expired()
    }

    /// Returns the number of live entries. The time is linear in the expired entries that are not
    /// yet freed.
    #[doc(alias = "entry_count", alias = "cache_size")]
    pub fn len(&self) -> usize {
        self.erased().measure().0
    }

    /// Returns `true` if [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.erased().is_empty()
    }

    /// Returns how many more entries fit: the limit minus [`len`](Self::len).
    ///
    /// ```
    /// let cache = lru_core::SharedCache::new(10);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.remaining(), 9);
    /// ```
    pub fn remaining(&self) -> usize {
        self.erased().remaining()
    }

    /// Returns the largest number of entries that the cache will hold. It is `usize::MAX` if there
    /// is no bound.
    #[doc(alias = "cap", alias = "capacity", alias = "max_capacity")]
    #[doc(alias = "cache_capacity")]
    pub fn limit(&self) -> usize {
        self.erased().limit()
    }

    /// Returns the policy that chooses which entry leaves a full cache.
    pub fn eviction(&self) -> Eviction {
        self.erased().eviction()
    }

    /// Changes the limit. A lower limit evicts at once and frees memory, in O(n).
    ///
    /// ```
    /// let users = lru_core::SharedCache::new(2);
    /// users.assign([(1, "ann"), (2, "bob")]);
    /// users.set_limit(1);
    /// assert_eq!(users.to_string(), "2:bob");
    /// ```
    #[doc(alias = "resize", alias = "set_capacity", alias = "set_max_size")]
    pub fn set_limit(&self, limit: usize) {
        self.erased().set_limit(limit);
    }

    /// Returns the total weight of the live entries. Without a [`weigher`](Builder::weigher), each
    /// weighs 1. The time is linear in the expired entries that are not yet freed.
    #[doc(alias = "weighted_size")]
    pub fn weight(&self) -> u64 {
        self.erased().measure().1
    }

    /// Returns the [`max_weight`](Builder::max_weight) that the cache was built with.
    pub fn max_weight(&self) -> Option<u64> {
        self.settings().max_weight
    }

    /// Returns the [`ttl`](Builder::ttl) that the cache was built with.
    pub fn ttl(&self) -> Option<Duration> {
        self.settings().ttl
    }

    /// Returns the [`idle`](Builder::idle) that the cache was built with.
    pub fn idle(&self) -> Option<Duration> {
        self.settings().idle
    }

    /// Returns the [`clear_after`](Builder::clear_after) that the cache was built with.
    pub fn clear_after(&self) -> Option<Duration> {
        self.settings().clear_after
    }

    /// Returns the counts of hits, misses, evictions and expirations. They are exact, even while
    /// other threads use the cache.
    #[doc(alias = "cache_hits", alias = "cache_misses", alias = "metrics")]
    pub fn stats(&self) -> Stats {
        self.erased().stats()
    }

    /// Sets every count in [`stats`](Self::stats) to zero.
    #[doc(alias = "cache_reset_metrics")]
    pub fn reset_stats(&self) {
        self.erased().reset_stats();
    }

    /// Removes every entry and frees the memory. The statistics stay. O(n).
    ///
    /// No running computation is stored, and a store loses this cache's entries too. The entries
    /// are dropped after the lock is released; under it, only the expired ones are counted.
    #[doc(alias = "invalidate_all", alias = "cache_clear", alias = "cache_reset")]
    pub fn clear(&self) {
        self.erased().clear();
    }

    /// Keeps only the entries for which `keep` returns `true`. It visits them oldest first, and
    /// does not change their order. O(n).
    ///
    /// `keep` cannot judge a value that is not in memory. So no running computation is stored, and
    /// a store loses all of this cache's entries. `keep` runs under the lock, and must not call
    /// this cache.
    ///
    /// ```
    /// let users = lru_core::SharedCache::new(2);
    /// users.assign([(1, "ann"), (2, "bob")]);
    /// users.retain(|_, name| *name != "ann");
    /// assert_eq!(users.to_string(), "2:bob");
    /// ```
    #[doc(alias = "invalidate_entries_if")]
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        invalidate::sift(&self.inner.core, |mut table, now| {
            table.retain(|key, value| keep(key, value), now)
        });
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
        let outbox = invalidate::sift(&self.inner.core, |mut table, now| table.drain(now));
        IntoIter(outbox.deliver_removed(&self.inner.core.hooks).into_iter())
    }

    /// Asserts that the parts agree, and that no computation is under way.
    #[cfg(test)]
    pub(crate) fn check(&self) {
        let mut locked = self.inner.core.lock();
        let table = self.inner.core.table(&mut locked);
        table.entries.check(table.engine);
        drop(locked);
        self.erased().with(|parts| parts.coordinator.flights.check_idle());
    }
}

impl<K: Clone, V: Clone, S, M: Mode> SharedCache<K, V, S, M> {
    /// Records a use of a live entry, and reports it.
    fn use_entry(&self, table: &mut Table<'_, K, V>, index: Index, now: Nanos) {
        table.engine.record_use(index, now);
        self.inner.core.report_use(table.entries, index);
    }

    /// Returns the newest entry that `matches`, and counts as a use of it. O(n).
    ///
    /// `matches` runs under the lock, and must not call this cache.
    ///
    /// ```
    /// let users = lru_core::SharedCache::new(2);
    /// users.assign([(1, "ann"), (2, "bob")]);
    /// assert_eq!(users.find(|_, name| name.starts_with('a')), Some((1, "ann")));
    /// assert_eq!(users.newest(), Some((1, "ann")));
    /// ```
    #[doc(alias = "find_and_promote")]
    pub fn find(&self, matches: impl FnMut(&K, &V) -> bool) -> Option<(K, V)> {
        let mut locked = self.inner.core.lock();
        let (mut table, now) = self.inner.core.advance(&mut locked);
        let index = table.search(matches, now)?;
        self.use_entry(&mut table, index, now);
        let found = copy(&table, index);
        locked.unlock_with(Some(found))
    }

    /// Returns the least recently used entry. It does not count as a use.
    #[doc(alias = "peek_lru")]
    pub fn oldest(&self) -> Option<(K, V)> {
        self.read(|table, now| Some(copy(table, table.engine.first_live(End::Oldest, now)?)))
    }

    /// Returns the most recently used entry. It does not count as a use.
    #[doc(alias = "peek_mru")]
    pub fn newest(&self) -> Option<(K, V)> {
        self.read(|table, now| Some(copy(table, table.engine.first_live(End::Newest, now)?)))
    }

    /// Returns a snapshot of the entries, oldest first. It clones them all under the lock, in O(n).
    /// Add `.rev()` for the newest first. It does not count as a use.
    pub fn iter(&self) -> IntoIter<K, V> {
        IntoIter(self.snapshot(|key, value| (key.clone(), value.clone())))
    }

    /// Returns a snapshot of the keys, oldest first. O(n). It does not count as a use.
    #[doc(alias = "key_order")]
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator + use<K, V, S, M> {
        self.snapshot(|key, _| key.clone())
    }

    /// Returns a snapshot of the values, oldest first. O(n). It does not count as a use.
    #[doc(alias = "value_order")]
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
                    .map(|it| table.entries.get(it))
                    .map(|(key, value)| part(key, value)),
            );
        });
        parts.into_iter()
    }
}

fn copy<K: Clone, V: Clone>(table: &Table<'_, K, V>, index: Index) -> (K, V) {
    let (key, value) = table.entries.get(index);
    (key.clone(), value.clone())
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> SharedCache<K, V, S, M> {
    /// Returns a clone of the value for `key`, and makes its entry the newest. It does not wait for
    /// a running computation, and does not ask a store.
    ///
    /// `key` is a reference, or a tuple of references; see [`Lookup`].
    #[doc(alias = "cache_get")]
    #[inline]
    pub fn get(&self, key: impl Lookup<K>) -> Option<V> {
        self.inner.get(key)
    }

    fn hash(&self, key: &impl Lookup<K>) -> ShortHash {
        ShortHash::of(lookup::hash(&self.inner.hasher, key))
    }

    /// Makes the entry for `key` the newest, and returns `false` if there is none. It is a use, but
    /// does not count as a hit or a miss.
    ///
    /// ```
    /// let users = lru_core::SharedCache::new(2);
    /// users.assign([(1, "ann"), (2, "bob")]);
    /// assert!(users.touch(&1));
    /// assert_eq!(users.push(3, "cy"), Some((2, "bob")));
    /// ```
    #[doc(alias = "promote")]
    pub fn touch(&self, key: impl Lookup<K>) -> bool {
        let (hash, query) = (self.hash(&key), Probed(Some(key)));
        let mut locked = self.inner.core.lock();
        let (mut table, now) = self.inner.core.advance(&mut locked);
        table.find_live(hash, &query, now).map(|it| self.use_entry(&mut table, it, now)).is_some()
    }

    /// Makes the entry for `key` the oldest, so that it is evicted next. Returns `false` if there
    /// is none. It does not count as a use.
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
        let (table, now) = self.inner.core.advance(&mut locked);
        table.find_live(hash, &query, now).map(|index| table.engine.demote(index)).is_some()
    }

    fn inspect<T>(
        &self,
        key: impl Lookup<K>,
        read: impl FnOnce(&Table<'_, K, V>, Index) -> Option<T>,
    ) -> Option<T> {
        let (hash, query) = (self.hash(&key), Probed(Some(key)));
        self.read(|table, now| read(table, table.find_live(hash, &query, now)?))
    }

    /// Returns a clone of the value for `key`. It does not count as a use, so the order stays.
    ///
    /// ```
    /// let users = lru_core::SharedCache::new(2);
    /// users.assign([(1, "ann"), (2, "bob")]);
    /// assert_eq!(users.peek(&1), Some("ann"));
    /// assert_eq!(users.push(3, "cy"), Some((1, "ann"))); // it was still the oldest
    /// ```
    #[doc(alias = "cache_peek")]
    pub fn peek(&self, key: impl Lookup<K>) -> Option<V> {
        self.inspect(key, |table, index| Some(table.entries.get(index).1.clone()))
    }

    /// Returns `true` if there is an entry for `key`. It does not count as a use.
    #[doc(alias = "contains")]
    pub fn contains_key(&self, key: impl Lookup<K>) -> bool {
        self.inspect(key, |_, _| Some(())).is_some()
    }

    /// Returns how long the entry for `key` has left if it is not used again. That is
    /// `Duration::MAX` if it never expires, and `None` if there is no entry. It does not count as a
    /// use.
    ///
    /// ```
    /// use lru_core::{ManualClock, SharedCache};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let cache = SharedCache::builder().ttl(minute).clock(clock.clone()).build();
    /// cache.insert(1, "token");
    /// clock.advance(Duration::from_secs(45));
    /// assert_eq!(cache.expires_in(&1), Some(Duration::from_secs(15)));
    /// ```
    pub fn expires_in(&self, key: impl Lookup<K>) -> Option<Duration> {
        self.inspect(key, |table, index| table.engine.expires_in(index))
    }

    /// Stores an entry as the newest. Returns the key's previous value, unless it had expired. A
    /// running computation of this key is not stored.
    ///
    /// An entry cannot be stored if it is too heavy, if `cache_if` refuses it, or if the limit or
    /// its lifetime is zero. It is then dropped with no callback, and evicts nothing. The key's
    /// previous value is still removed.
    #[doc(alias = "put", alias = "set", alias = "cache_set")]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.insert_with(key, value, EntryOptions::new())
    }

    /// Like [`insert`](Self::insert), but returns the entry that was evicted to make room.
    ///
    /// If several were evicted, it returns the first. It never returns an expired entry, or the
    /// key's previous value.
    ///
    /// ```
    /// let users = lru_core::SharedCache::new(2);
    /// users.assign([(1, "ann"), (2, "bob")]);
    /// assert_eq!(users.push(3, "cy"), Some((1, "ann")));
    /// assert_eq!(users.push(3, "di"), None);
    /// ```
    pub fn push(&self, key: K, value: V) -> Option<(K, V)> {
        block(invalidate::insert(
            &self.inner,
            (key, value),
            EntryOptions::new(),
            Cause::Capacity,
            WaitMode::Thread,
        ))
        .0
    }

    /// Like [`insert`](Self::insert), with a lifetime or callbacks for this entry alone.
    ///
    /// ```
    /// use lru_core::{EntryOptions, SharedCache};
    /// use std::time::Duration;
    ///
    /// let minute = Duration::from_secs(60);
    /// let codes = SharedCache::new(100);
    /// codes.insert_with(1, "4711", EntryOptions::new().ttl(minute));
    /// assert!(codes.expires_in(&1) <= Some(minute));
    /// ```
    #[doc(alias = "insert_ttl")]
    pub fn insert_with(&self, key: K, value: V, options: EntryOptions<K, V>) -> Option<V> {
        let (replaced, _) = block(invalidate::insert(
            &self.inner,
            (key, value),
            options,
            Cause::Replaced,
            WaitMode::Thread,
        ));
        replaced.map(|(_, value)| value)
    }

    /// Replaces the contents with `entries`. The limit stays, so if there are too many, the earlier
    /// ones are evicted. O(n).
    ///
    /// It is a [`clear`](Self::clear) followed by an [`insert`](Self::insert) of each entry, and
    /// other threads can see the steps.
    ///
    /// ```
    /// let cache = lru_core::SharedCache::new(2);
    /// cache.assign([("a", 1), ("b", 2), ("c", 3)]);
    /// assert_eq!(cache.to_string(), "b:2 < c:3");
    /// ```
    pub fn assign(&self, entries: impl IntoIterator<Item = (K, V)>) {
        // Collected first, since the iterator may be reading this cache.
        let entries: Vec<(K, V)> = entries.into_iter().collect();
        self.clear();
        for (key, value) in entries {
            self.insert(key, value);
        }
    }

    /// Removes the entry for `key`, and returns its value if it was in memory. A running
    /// computation of this key is not stored.
    #[doc(alias = "pop", alias = "invalidate", alias = "cache_remove")]
    pub fn remove(&self, key: impl Lookup<K>) -> Option<V> {
        self.remove_entry(key).map(|(_, value)| value)
    }

    /// Like [`remove`](Self::remove), and also returns the stored key.
    #[doc(alias = "pop_entry", alias = "cache_remove_entry")]
    pub fn remove_entry(&self, key: impl Lookup<K>) -> Option<(K, V)> {
        block(invalidate::remove(&self.inner, key, WaitMode::Thread)).0
    }

    /// Like [`remove`](Self::remove), but only if the value `matches`. The check and the removal
    /// are one step. If it does not match, nothing changes, and a running computation goes on.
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
    /// then removed if it matches; another process can write in between. `matches` runs under the
    /// lock, and must not call this cache.
    pub fn remove_if(&self, key: impl Lookup<K>, matches: impl FnMut(&V) -> bool) -> Option<V> {
        block(invalidate::remove_if(&self.inner, key, matches, WaitMode::Thread)).0.map(|it| it.1)
    }

    /// Returns a clone of the value for `key`. If there is none, it calls `compute` and stores the
    /// result. Either way the entry becomes the newest.
    ///
    /// Concurrent callers of a key wait for the first one. `compute` runs with no lock held, and
    /// may call this cache. If it panics, one waiter takes over.
    ///
    /// ```
    /// let cache = lru_core::SharedCache::new(100);
    /// assert_eq!(cache.get_or_insert_with(7, || 49), 49);
    /// assert_eq!(cache.get_or_insert_with(7, || unreachable!()), 49);
    /// ```
    #[doc(alias = "get_or_insert", alias = "get_with")]
    #[doc(alias = "cache_get_or_set_with")]
    #[inline]
    pub fn get_or_insert_with(&self, key: K, compute: impl FnOnce() -> V) -> V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a computation that can fail.
    ///
    /// ```
    /// let ports = lru_core::SharedCache::<&str, u16>::new(100);
    /// assert!(ports.try_get_or_insert_with("web", || "eighty".parse()).is_err());
    /// assert_eq!(ports.try_get_or_insert_with("web", || "80".parse()), Ok(80));
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, unless there is a `stale` value to return instead. The error
    /// is not stored, and no other caller sees it.
    #[doc(alias = "try_get_or_insert", alias = "try_get_with")]
    #[doc(alias = "cache_try_get_or_set_with")]
    #[inline]
    pub fn try_get_or_insert_with<E>(
        &self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        self.compute(Owned(key), compute)
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), but borrows the key, and makes an
    /// owned one only on a miss.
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
    /// Returns the error of `compute`, unless there is a `stale` value to return instead.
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
        match ticket.begin(&*self.inner, key, Request::new(Purpose::Compute, WaitMode::Thread)) {
            Some(value) => Ok(value),
            None => compute()
                .map(|value| ticket.finish(value))
                .or_else(|error| ticket.fallback().ok_or(error)),
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for an async computation on any
    /// runtime.
    ///
    /// A waiting task does not block its thread. If this future is dropped while it computes, one
    /// waiter takes over.
    ///
    /// ```
    /// async fn name(names: &lru_core::SharedCache<u32, String>, id: u32) -> String {
    ///     names.get_or_insert_with_async(id, || async move { format!("user {id}") }).await
    /// }
    /// # let names = lru_core::SharedCache::new(100);
    /// # let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    /// # assert_eq!(std::pin::pin!(name(&names, 7)).poll(&mut context), "user 7".to_owned().into());
    /// ```
    #[doc(alias = "get_or_insert_async")]
    pub async fn get_or_insert_with_async<F>(&self, key: K, compute: impl FnOnce() -> F) -> V
    where
        F: Future<Output = V>,
    {
        let Ok(value) = self.compute_async(Owned(key), compute, Ok::<V, Infallible>).await;
        value
    }

    /// Like [`try_get_or_insert_with`](Self::try_get_or_insert_with), but async, on any runtime.
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, unless there is a `stale` value to return instead.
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

    /// Like [`get_or_insert_with_ref`](Self::get_or_insert_with_ref), but async, on any runtime.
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

    /// Like [`try_get_or_insert_with_ref`](Self::try_get_or_insert_with_ref), but async, on any
    /// runtime.
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, unless there is a `stale` value to return instead.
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
            ticket.begin(&*self.inner, key, Request::new(Purpose::Compute, WaitMode::Task))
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
    /// first appearance. It is not called with no keys. For a key that it leaves out, the answer is
    /// `None` and nothing is stored. A key that it was not asked for is ignored.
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
    /// Returns the error of `load`, unless every key that it was asked for has a `stale` value. The
    /// error is not stored, and no other caller sees it.
    pub fn try_get_or_insert_many<I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> Result<I, E>,
    ) -> Result<Vec<Option<V>>, E>
    where
        I: IntoIterator<Item = (K, V)>,
    {
        let (keys, load) = (keys.into_iter().collect(), |keys| ready(load(keys)));
        block(batch::get_or_load(&self.inner, keys, WaitMode::Thread, load, |result| result))
    }

    /// Like [`get_or_insert_many`](Self::get_or_insert_many), but async, on any runtime. If this
    /// future is dropped while it loads, the waiters take over.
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
            let Ok(values) =
                batch::get_or_load(&self.inner, keys, WaitMode::Task, load, split).await;
            values
        }
    }

    /// Like [`try_get_or_insert_many`](Self::try_get_or_insert_many), but async, on any runtime.
    ///
    /// # Errors
    ///
    /// Returns the error of `load`, unless every key that it was asked for has a `stale` value.
    pub fn try_get_or_insert_many_async<F, I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> impl Future<Output = Result<Vec<Option<V>>, E>>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
    {
        batch::get_or_load(&self.inner, keys.into_iter().collect(), WaitMode::Task, load, |it| it)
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
