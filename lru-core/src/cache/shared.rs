//! `SharedCache`. The work is done in `crate::shared`.

use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::builder::Builder;
use super::entry_options::EntryOptions;
use super::iter::IntoIter;
use super::mode::{Local, Mode, Shared};
use crate::engine::{DEFAULT_LIMIT, Settings, Stats};
use crate::eviction::{Cause, Eviction};
use crate::expiry::time::Nanos;
use crate::index::{DefaultHashBuilder, End, Index, ShortHash};
use crate::shared::invalidate::{self, Inserted, NewEntry};
use crate::shared::{Control, Core, Erased, HAS_STORES, Inner};
use crate::single_flight::{WaitMode, block};
use crate::table::Table;
use crate::table::lookup::{self, Lookup};

/// A least-recently-used cache that threads and tasks share. Its methods take `&self` and return
/// clones.
///
/// A clone is another handle to the same cache. Or put it in a `LazyLock`.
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
/// - Every miss takes the cache's one lock, unless it has [`shards`](Builder::shards).
/// - Concurrent callers of a key share one computation.
/// - A call that would wait for itself computes instead, so recursion does not deadlock. A cycle
///   that the cache cannot see ends after [`max_wait`](Builder::max_wait).
/// - If a computation fails, only its own caller sees that, and one waiter takes over. To give
///   the waiters the error, use [`try_get_or_insert_with_shared`](Self::try_get_or_insert_with_shared).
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
/// iterating are not. Under [`Eviction::Adaptive`], or with shards, the order is approximate.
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

    #[inline]
    pub(super) fn from_builder(builder: Builder<K, V, S>) -> Self {
        let Builder { settings, sharing, hooks, hasher, store, .. } = builder;
        let store = match store {
            Some(open) if HAS_STORES => open(&sharing.name, &sharing.version),
            _ => None,
        };
        let core = Core::new(Control::new(settings, sharing, store.is_some(), false), hooks, store);
        let inner = Arc::new(Inner { hasher, core });
        inner.core.erased().start_reaping(Arc::<Inner<K, V, S>>::downgrade(&inner));
        if HAS_STORES {
            inner.core.store().inspect(|it| it.attach(Arc::<Inner<K, V, S>>::downgrade(&inner)));
        }
        Self { inner }
    }
}

impl<K, V, S> LocalCache<K, V, S> {
    pub(super) fn from_local_builder(builder: Builder<K, V, S, Local>) -> Self {
        let Builder { settings, sharing, hooks, hasher, .. } = builder;
        let core = Core::new(Control::new(settings, sharing, false, true), hooks, None);
        Self { inner: Rc::new(Inner { hasher, core }) }
    }
}

/// Returns another handle to the same cache.
impl<K, V, S, M: Mode> Clone for SharedCache<K, V, S, M> {
    #[inline]
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone() }
    }
}

impl<K, V, S, M: Mode> SharedCache<K, V, S, M> {
    pub(crate) fn erased(&self) -> &(dyn Erased + '_) {
        &self.inner.core
    }

    pub(crate) fn is_stand_in(&self) -> bool {
        self.settings().is_stand_in
    }

    fn settings(&self) -> &Settings {
        &self.inner.core.control.settings
    }

    fn pop_at(&self, end: End) -> Option<(K, V)> {
        let (core, mut all) = (&self.inner.core, self.erased().lock_all());
        let (locked, now) = all.fullest(end);
        let table = core.open(locked).table;
        table.engine.pop(end, now, table.entries);
        core.unlock_taking(all.into_first(), Cause::Removed)
    }

    /// Removes the least recently used entry from memory, and returns it. A store keeps it, as it
    /// does after an eviction.
    #[doc(alias = "pop_lru")]
    pub fn pop_oldest(&self) -> Option<(K, V)> {
        self.pop_at(End::Oldest)
    }

    /// Removes the most recently used entry from memory, and returns it. A store keeps it, as it
    /// does after an eviction.
    #[doc(alias = "pop_mru")]
    pub fn pop_newest(&self) -> Option<(K, V)> {
        self.pop_at(End::Newest)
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
    #[doc(alias = "max_capacity", alias = "capacity")]
    pub fn max_weight(&self) -> Option<u64> {
        self.settings().max_weight
    }

    /// Returns the [`ttl`](Builder::ttl) that the cache was built with.
    pub fn ttl(&self) -> Option<Duration> {
        self.settings().ttl
    }

    /// Returns the [`idle`](Builder::idle) that the cache was built with.
    pub fn idle(&self) -> Option<Duration> {
        self.settings().timing.idle
    }

    /// Returns the [`clear_after`](Builder::clear_after) that the cache was built with.
    pub fn clear_after(&self) -> Option<Duration> {
        self.settings().timing.clear_after
    }

    /// Returns the counts of hits, misses, evictions and expirations. They are exact, even while
    /// other threads use the cache.
    #[doc(alias = "cache_hits", alias = "cache_misses", alias = "metrics")]
    pub fn stats(&self) -> Stats {
        self.erased().stats()
    }

    /// Returns the number of [`shards`](Builder::shards).
    pub fn shards(&self) -> usize {
        self.inner.core.control.shard_count()
    }

    /// Returns how often a caller has had to wait for the cache's lock. If that is more than a few
    /// percent of the requests, threads hold one another up, and [`shards`](Builder::shards) will help.
    pub fn lock_waits(&self) -> u64 {
        self.erased().lock_waits()
    }

    /// Sets every count in [`stats`](Self::stats) to zero, and [`lock_waits`](Self::lock_waits) too.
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
        for locked in self.erased().lock_all_invalidating().shards() {
            let (mut table, now) = self.inner.core.advance(locked);
            table.retain(|key, value| keep(key, value), now);
        }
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
        let (core, mut all) = (&self.inner.core, self.erased().lock_all_invalidating());
        for locked in all.shards() {
            let (mut table, now) = core.advance(locked);
            table.drain(now);
        }
        let (outbox, panics) = core.unlock_for_delivery(all.into_first());
        IntoIter(outbox.deliver_removed(&core.hooks, panics).into_iter())
    }

    /// Asserts that the parts agree, and that no computation is under way.
    #[cfg(test)]
    pub(crate) fn check(&self) {
        self.inner.core.check();
    }
}

impl<K: Clone, V: Clone, S, M: Mode> SharedCache<K, V, S, M> {
    /// Records a use of a live entry, and reports it.
    fn use_entry(&self, table: &mut Table<'_, K, V>, index: Index, now: Nanos) {
        table.engine.record_use(index, now);
        table.entries.report_use(index, &self.inner.core.hooks);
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
    pub fn find(&self, mut matches: impl FnMut(&K, &V) -> bool) -> Option<(K, V)> {
        let mut all = self.erased().lock_all();
        let found = all.shards().find_map(|locked| {
            let (mut table, now) = self.inner.core.advance(locked);
            let index = table.search(&mut matches, now)?;
            self.use_entry(&mut table, index, now);
            Some(table.entries.read(index).clone())
        });
        all.into_first().unlock_with(found)
    }

    fn copy_at(&self, end: End) -> Option<(K, V)> {
        let mut all = self.erased().lock_all();
        let (locked, now) = all.fullest(end);
        let table = self.inner.core.open(locked).table;
        let found = table.engine.first_live(end, now).map(|it| table.entries.read(it).clone());
        all.into_first().unlock_with(found)
    }

    /// Returns the least recently used entry. It does not count as a use.
    #[doc(alias = "peek_lru", alias = "peek_oldest")]
    pub fn oldest(&self) -> Option<(K, V)> {
        self.copy_at(End::Oldest)
    }

    /// Returns the most recently used entry. It does not count as a use.
    #[doc(alias = "peek_mru", alias = "peek_newest")]
    pub fn newest(&self) -> Option<(K, V)> {
        self.copy_at(End::Newest)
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
        let mut all = self.erased().lock_all();
        for (shard, index) in all.live() {
            let (key, value) =
                self.inner.core.open(all.shard(shard as usize)).table.entries.read(index);
            parts.push(part(key, value));
        }
        drop(all);
        parts.into_iter()
    }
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

    /// Runs `action` under the lock on the live entry for `key`, if there is one.
    fn with_entry<T>(
        &self,
        key: impl Lookup<K>,
        action: impl FnOnce(&mut Table<'_, K, V>, Index, Nanos) -> T,
    ) -> Option<T> {
        let hash = ShortHash::of(lookup::hash(&self.inner.hasher, &key));
        let mut locked = self.inner.core.lock(hash);
        let (mut table, now) = self.inner.core.advance(&mut locked);
        let index = table.find_live(hash, |it| key.matches(it), now)?;
        crate::tags::inherit(table.entries.tags.get(index));
        let result = action(&mut table, index, now);
        locked.unlock_with(Some(result))
    }

    pub(crate) async fn insert_in(
        &self,
        pair: (K, V),
        options: EntryOptions<K, V>,
        wanted: Cause,
        wait_mode: WaitMode,
    ) -> Inserted<K, V> {
        let terms = options.terms(self.settings(), &self.inner.core.hooks, &pair);
        let entry = NewEntry { pair, terms, tags: options.tags(), callbacks: options.callbacks };
        invalidate::insert(&self.inner, entry, wanted, None, wait_mode).await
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
        self.with_entry(key, |table, index, now| self.use_entry(table, index, now)).is_some()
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
        self.with_entry(key, |table, index, _| table.engine.demote(index)).is_some()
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
        self.with_entry(key, |table, index, _| table.entries.get(index).1.clone())
    }

    /// Returns `true` if there is an entry for `key`. It does not count as a use.
    #[doc(alias = "contains")]
    pub fn contains_key(&self, key: impl Lookup<K>) -> bool {
        self.with_entry(key, |_, _, _| ()).is_some()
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
        self.with_entry(key, |table, index, _| table.engine.expires_in(index))?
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
        let options = EntryOptions::new();
        block(self.insert_in((key, value), options, Cause::Capacity, WaitMode::Thread)).left
    }

    /// Like [`insert`](Self::insert), with a lifetime or callbacks for this entry alone.
    ///
    /// ```
    /// use lru_core::{EntryOptions, ManualClock, SharedCache};
    /// use std::time::Duration;
    ///
    /// let minute = Duration::from_secs(60);
    /// let codes = SharedCache::builder().clock(ManualClock::new()).build();
    /// codes.insert_with(1, "4711", EntryOptions::new().ttl(minute));
    /// assert_eq!(codes.expires_in(&1), Some(minute));
    /// ```
    #[doc(alias = "insert_ttl")]
    pub fn insert_with(&self, key: K, value: V, options: EntryOptions<K, V>) -> Option<V> {
        let inserted =
            block(self.insert_in((key, value), options, Cause::Replaced, WaitMode::Thread));
        inserted.left.map(|(_, value)| value)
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
