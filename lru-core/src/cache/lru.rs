use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use super::builder::Builder;
use super::entry_options::EntryOptions;
use super::iter::{IntoIter, Iter, IterMut};
use super::mode::Exclusive;
use crate::engine::{Engine, Placement, Settings, Stats, Terms};
use crate::eviction::{Cause, Eviction};
use crate::expiry::time::Nanos;
use crate::index::{DefaultHashBuilder, End, Index, ShortHash};
use crate::table::lookup::{self, Probe};
use crate::table::{Entries, Hooks, Panics, Table};
use crate::tags::Tags;

/// A least-recently-used cache with one owner. Its methods return references.
///
/// ```
/// let mut ages = lru_core::LruCache::new(2);
/// ages.insert("adam", 29);
/// ages.insert("john", 26);
/// ages.get("adam");
/// assert_eq!(ages.push("angela", 24), Some(("john", 26)));
/// assert_eq!(ages.to_string(), "adam:29 < angela:24");
/// ```
///
/// # Order and cost
///
/// The entries are ordered from the oldest to the newest. A **use** makes an entry the newest,
/// restarts its `idle` time, and calls `on_use`. Inserting and getting are uses; peeking and
/// iterating are not. Under [`Eviction::Adaptive`] the order is approximate.
///
/// A method takes amortized O(1) time unless it says otherwise, or O(log n) once entries have
/// lifetimes of their own. Whatever the limit, a cache holds at most 4,294,967,293 entries, and
/// evicts beyond that.
///
/// # Expiry
///
/// Methods ignore expired entries, except that [`len`](Self::len), [`is_empty`](Self::is_empty) and
/// [`remaining`](Self::remaining) count them until they are freed. Each use or change of the cache
/// frees some.
///
/// # Panics in your code
///
/// A panic in a callback, or in `Hash`, `Eq` or `Drop`, leaves the cache consistent.
#[doc(alias = "SizedCache", alias = "TimedCache", alias = "TimedSizedCache")]
#[derive(Clone)]
pub struct LruCache<K, V, S = DefaultHashBuilder> {
    pub(super) engine: Engine,
    pub(super) entries: Entries<K, V>,
    hasher: S,
    settings: Settings,
    hooks: Hooks<K, V>,
    /// The last computed value that could not be stored, kept so that it can be lent.
    unstored: Option<Box<V>>,
}

/// A change in progress. Its callbacks run when it is dropped, so a panic under way loses none of them.
struct Change<'a, K, V> {
    table: Table<'a, K, V>,
    hooks: &'a Hooks<K, V>,
}

impl<K, V> Change<'_, K, V> {
    /// Makes room for an entry, unless it cannot be stored. The entry that has its key leaves either way.
    #[inline]
    fn make_room(&mut self, hash: ShortHash, key: &K, terms: &Terms) -> Option<Placement>
    where
        K: Eq,
    {
        let table = &mut self.table;
        let now = table.engine.advance_to_insert(terms, table.entries);
        let old = table.find(hash, |it| it == key);
        table.engine.insert(hash, old, terms, now, table.entries)
    }

    /// Runs the callbacks, and returns the first entry that left for the `wanted` cause.
    #[inline]
    fn deliver(&mut self, wanted: Cause) -> Option<(K, V)> {
        if self.table.entries.outbox.is_empty() {
            return None;
        }
        self.table.entries.outbox.take().deliver_taking(self.hooks, Panics::NONE, wanted)
    }
}

impl<K, V> Drop for Change<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if !self.table.entries.outbox.is_empty() {
            self.table.entries.outbox.take().deliver(self.hooks, Panics::NONE);
        }
    }
}

impl<K, V> LruCache<K, V> {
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

    /// Returns a [`Builder`], for expiry, weights, callbacks and the other settings.
    pub fn builder() -> Builder<K, V, DefaultHashBuilder, Exclusive> {
        Builder::new()
    }
}

impl<K, V, S> LruCache<K, V, S> {
    /// Like [`new`](Self::new), but hashes keys with `hasher` instead of [`DefaultHashBuilder`].
    #[doc(alias = "unbounded_with_hasher")]
    #[must_use]
    pub fn with_hasher(limit: usize, hasher: S) -> Self
    where
        S: BuildHasher,
    {
        LruCache::builder().limit(limit).hasher(hasher).build()
    }

    pub(super) fn from_builder(
        Builder { settings, hooks, hasher, .. }: Builder<K, V, S, Exclusive>,
    ) -> Self {
        let settings = settings.complete();
        let entries = Entries::new(settings.has_on_evict);
        Self { engine: Engine::new(&settings, 1), entries, hasher, settings, hooks, unstored: None }
    }

    #[inline]
    fn table(&mut self) -> Table<'_, K, V> {
        Table { engine: &mut self.engine, entries: &mut self.entries }
    }

    #[cfg(all(test, not(lru_model)))]
    pub(crate) fn check(&self) {
        self.entries.check(&self.engine);
    }

    #[inline]
    fn begin_change(&mut self) -> Change<'_, K, V> {
        let table = Table { engine: &mut self.engine, entries: &mut self.entries };
        Change { table, hooks: &self.hooks }
    }

    /// Releases some of what has expired, makes a change, and returns the first entry that it removed.
    fn change(&mut self, make: impl FnOnce(&mut Table<'_, K, V>, Nanos)) -> Option<(K, V)> {
        let mut change = self.begin_change();
        let now = change.table.advance();
        make(&mut change.table, now);
        change.deliver(Cause::Removed)
    }

    /// Uses the live entry that `pick` chooses.
    fn use_entry(
        &mut self,
        pick: impl FnOnce(&mut Table<'_, K, V>, Nanos) -> Option<Index>,
    ) -> Option<Index> {
        let now = self.begin_change().table.advance();
        let index = pick(&mut self.table(), now)?;
        self.engine.record_use(index, now);
        self.report_use(index);
        Some(index)
    }

    #[inline]
    fn report_use(&self, index: Index) {
        if self.engine.reports_uses() {
            let entries = &self.entries;
            let hooks = entries.own_on_use(index).unwrap_or(&self.hooks);
            let (key, value) = entries.get(index);
            hooks.notify(key, value, None);
        }
    }

    fn first_live(&self, end: End) -> Option<(&K, &V)> {
        Some(self.entries.get(self.engine.first_live(end, self.engine.now())?))
    }

    /// Returns the newest entry that `matches`, and counts as a use of it. O(n).
    ///
    /// ```
    /// let mut users = lru_core::LruCache::from([(1, "ann"), (2, "bob")]);
    /// assert_eq!(users.find(|_, name| name.starts_with('a')), Some((&1, &"ann")));
    /// assert_eq!(users.newest(), Some((&1, &"ann")));
    /// ```
    #[doc(alias = "find_and_promote")]
    pub fn find(&mut self, matches: impl FnMut(&K, &V) -> bool) -> Option<(&K, &V)> {
        let index = self.use_entry(|table, now| table.search(matches, now))?;
        Some(self.entries.get(index))
    }

    /// Returns the least recently used entry. It does not count as a use.
    #[doc(alias = "peek_lru", alias = "peek_oldest")]
    pub fn oldest(&self) -> Option<(&K, &V)> {
        self.first_live(End::Oldest)
    }

    /// Returns the most recently used entry. It does not count as a use.
    #[doc(alias = "peek_mru", alias = "peek_newest")]
    pub fn newest(&self) -> Option<(&K, &V)> {
        self.first_live(End::Newest)
    }

    /// Returns an iterator over the entries, oldest first. Add `.rev()` for the newest first. It
    /// does not count as a use.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(self)
    }

    /// Returns an iterator over the keys, oldest first. It does not count as a use.
    #[doc(alias = "key_order")]
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &K> + Clone {
        self.iter().map(|(key, _)| key)
    }

    /// Returns an iterator over the values, oldest first. It does not count as a use.
    #[doc(alias = "value_order")]
    pub fn values(&self) -> impl DoubleEndedIterator<Item = &V> + Clone {
        self.iter().map(|(_, value)| value)
    }

    /// Like [`iter`](Self::iter), but returns mutable references to the values. It takes O(n) time
    /// and memory before the first entry. It does not count as a use.
    ///
    /// Changing a value does not change its weight or its lifetime.
    ///
    /// ```
    /// let mut scores = lru_core::LruCache::from([("ann", 10), ("bob", 6)]);
    /// for (_, score) in scores.iter_mut() {
    ///     *score /= 2;
    /// }
    /// assert_eq!(scores.to_string(), "ann:5 < bob:3");
    /// ```
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut::new(self)
    }

    /// Like [`iter_mut`](Self::iter_mut), but returns only the values.
    pub fn values_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut V> + ExactSizeIterator {
        self.iter_mut().map(|(_, value)| value)
    }

    /// Removes the least recently used entry, and returns it.
    #[doc(alias = "pop_lru")]
    pub fn pop_oldest(&mut self) -> Option<(K, V)> {
        self.change(|table, now| table.engine.pop(End::Oldest, now, table.entries))
    }

    /// Removes the most recently used entry, and returns it.
    #[doc(alias = "pop_mru")]
    pub fn pop_newest(&mut self) -> Option<(K, V)> {
        self.change(|table, now| table.engine.pop(End::Newest, now, table.entries))
    }

    /// Keeps only the entries for which `keep` returns `true`. It visits them oldest first, and
    /// does not change their order. O(n).
    ///
    /// ```
    /// let mut users = lru_core::LruCache::from([(1, "ann"), (2, "bob")]);
    /// users.retain(|_, name| *name != "ann");
    /// assert_eq!(users.to_string(), "2:bob");
    /// ```
    #[doc(alias = "invalidate_entries_if")]
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &V) -> bool) {
        self.retain_mut(|key, value| keep(key, value));
    }

    /// Like [`retain`](Self::retain), but `keep` may change the values. O(n).
    ///
    /// Changing a value does not change its weight or its lifetime.
    ///
    /// ```
    /// let mut lives = lru_core::LruCache::from([("cat", 9), ("dog", 1)]);
    /// lives.retain_mut(|_, left| {
    ///     *left -= 1;
    ///     *left > 0
    /// });
    /// assert_eq!(lives.to_string(), "cat:8");
    /// ```
    pub fn retain_mut(&mut self, keep: impl FnMut(&K, &mut V) -> bool) {
        self.change(|table, now| table.retain(keep, now));
    }

    /// Removes every entry, and returns the live ones, oldest first. O(n).
    ///
    /// The cache is empty, and `on_evict` has been called for each entry, when this returns.
    ///
    /// ```
    /// let mut dirty = lru_core::LruCache::from([("a.txt", 1), ("b.txt", 2)]);
    /// let to_save: Vec<_> = dirty.drain().collect();
    /// assert_eq!(to_save, [("a.txt", 1), ("b.txt", 2)]);
    /// assert!(dirty.is_empty());
    /// ```
    pub fn drain(&mut self) -> IntoIter<K, V> {
        let Change { table, hooks } = &mut self.begin_change();
        let now = table.advance();
        table.drain(now);
        IntoIter(table.entries.outbox.take().deliver_removed(hooks, Panics::NONE).into_iter())
    }

    /// Removes every entry and frees the memory. The statistics stay. O(n).
    #[doc(alias = "invalidate_all", alias = "cache_clear", alias = "cache_reset")]
    pub fn clear(&mut self) {
        self.change(|table, now| table.engine.clear(now, table.entries));
        self.unstored = None;
    }

    /// Frees every expired entry now, and returns how many there were. The time is linear in that
    /// number.
    ///
    /// Results do not depend on it. Call it to free the memory, or to have `on_evict` called,
    /// without delay.
    ///
    /// ```
    /// use lru_core::{LruCache, ManualClock};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let mut cache = LruCache::builder().ttl(minute).clock(clock.clone()).build();
    /// cache.insert(1, "token");
    /// clock.advance(minute);
    /// assert_eq!(cache.purge_expired(), 1);
    /// ```
    #[doc(alias = "run_pending_tasks", alias = "evict")]
    pub fn purge_expired(&mut self) -> usize {
        let Change { table, .. } = &mut self.begin_change();
        table.engine.purge(table.entries)
    }

    /// Returns the number of entries, including expired ones that are not yet freed.
    #[doc(alias = "entry_count", alias = "cache_size")]
    pub fn len(&self) -> usize {
        self.entries.pairs.len()
    }

    /// Returns `true` if [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns how many more entries fit: the limit minus [`len`](Self::len).
    ///
    /// ```
    /// let mut cache = lru_core::LruCache::new(10);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.remaining(), 9);
    /// ```
    pub fn remaining(&self) -> usize {
        self.limit() - self.len()
    }

    /// Returns the largest number of entries that the cache will hold. It is `usize::MAX` if there
    /// is no bound.
    #[doc(alias = "cap", alias = "capacity", alias = "max_capacity")]
    #[doc(alias = "cache_capacity")]
    pub fn limit(&self) -> usize {
        self.engine.limit()
    }

    /// Returns the policy that chooses which entry leaves a full cache.
    pub fn eviction(&self) -> Eviction {
        self.engine.eviction()
    }

    /// Changes the limit. A lower limit evicts at once and frees memory, in O(n).
    ///
    /// ```
    /// let mut users = lru_core::LruCache::from([(1, "ann"), (2, "bob")]);
    /// users.set_limit(1);
    /// assert_eq!(users.to_string(), "2:bob");
    /// ```
    #[doc(alias = "resize", alias = "set_capacity", alias = "set_max_size")]
    pub fn set_limit(&mut self, limit: usize) {
        self.change(|table, now| table.engine.set_limit(limit, now, table.entries));
    }

    /// Returns the total weight of the live entries. Without a [`weigher`](Builder::weigher), each
    /// weighs 1. The time is linear in the expired entries that are not yet freed.
    #[doc(alias = "weighted_size")]
    pub fn weight(&self) -> u64 {
        self.engine.measure(self.engine.now()).1
    }

    /// Returns the [`max_weight`](Builder::max_weight) that the cache was built with.
    #[doc(alias = "max_capacity", alias = "capacity")]
    pub fn max_weight(&self) -> Option<u64> {
        self.settings.max_weight
    }

    /// Returns the [`ttl`](Builder::ttl) that the cache was built with.
    pub fn ttl(&self) -> Option<Duration> {
        self.settings.ttl
    }

    /// Returns the [`idle`](Builder::idle) that the cache was built with.
    pub fn idle(&self) -> Option<Duration> {
        self.settings.timing.idle
    }

    /// Returns the [`clear_after`](Builder::clear_after) that the cache was built with.
    pub fn clear_after(&self) -> Option<Duration> {
        self.settings.timing.clear_after
    }

    /// Returns the counts of hits, misses, evictions and expirations.
    #[doc(alias = "cache_hits", alias = "cache_misses", alias = "metrics")]
    pub fn stats(&self) -> Stats {
        self.engine.stats
    }

    /// Sets every count in [`stats`](Self::stats) to zero.
    #[doc(alias = "cache_reset_metrics")]
    pub fn reset_stats(&mut self) {
        self.engine.stats = Stats::default();
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> LruCache<K, V, S> {
    /// Stores an entry as the newest. Returns the key's previous value, unless it had expired.
    ///
    /// An entry cannot be stored if it is too heavy, if `cache_if` refuses it, or if the limit or
    /// its lifetime is zero. It is then dropped with no callback, and evicts nothing. The key's
    /// previous value is still removed.
    #[doc(alias = "put", alias = "set", alias = "cache_set")]
    #[inline]
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.insert_with(key, value, EntryOptions::new())
    }

    /// Like [`insert`](Self::insert), but returns the entry that was evicted to make room.
    ///
    /// If several were evicted, it returns the first. It never returns an expired entry, or the
    /// key's previous value.
    ///
    /// ```
    /// let mut users = lru_core::LruCache::from([(1, "ann"), (2, "bob")]);
    /// assert_eq!(users.push(3, "cy"), Some((1, "ann")));
    /// assert_eq!(users.push(3, "di"), None);
    /// ```
    #[inline]
    pub fn push(&mut self, key: K, value: V) -> Option<(K, V)> {
        self.store((key, value), EntryOptions::new(), &Tags::NONE, Cause::Capacity)
    }

    /// Like [`insert`](Self::insert), with a lifetime or callbacks for this entry alone.
    ///
    /// ```
    /// use lru_core::{EntryOptions, LruCache, ManualClock};
    /// use std::time::Duration;
    ///
    /// let minute = Duration::from_secs(60);
    /// let mut codes = LruCache::builder().clock(ManualClock::new()).build();
    /// codes.insert_with(1, "4711", EntryOptions::new().ttl(minute));
    /// assert_eq!(codes.expires_in(&1), Some(minute));
    /// ```
    ///
    /// # Panics
    ///
    /// If the options have a tag, which only a [`SharedCache`](crate::SharedCache) takes.
    #[doc(alias = "insert_ttl")]
    #[inline]
    pub fn insert_with(&mut self, key: K, value: V, options: EntryOptions<K, V>) -> Option<V> {
        assert!(
            options.tags().is_empty(),
            "no invalidation can reach an `LruCache`, so it takes no tag; use a `SharedCache`"
        );
        self.store((key, value), options, &Tags::NONE, Cause::Replaced).map(|(_, value)| value)
    }

    #[inline]
    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> ShortHash {
        ShortHash::of(self.hasher.hash_one(key))
    }

    /// Returns the first entry that left for the `wanted` cause.
    #[inline]
    fn store(
        &mut self,
        pair: (K, V),
        options: EntryOptions<K, V>,
        tags: &Tags,
        wanted: Cause,
    ) -> Option<(K, V)> {
        let (hash, terms) = (self.hash(&pair.0), options.terms(&self.settings, &self.hooks, &pair));
        let mut change = self.begin_change();
        let placement = change.make_room(hash, &pair.0, &terms);
        if let Some(placement) = placement {
            change.table.entries.place(placement, pair, tags, Some(wanted));
            change.table.set_callbacks(placement.index, options.callbacks);
        }
        let left = change.deliver(wanted);
        drop(change);
        placement.inspect(|it| self.report_use(it.index));
        left
    }

    /// Replaces the contents with `entries`. The limit stays, so if there are too many, the earlier
    /// ones are evicted. O(n).
    ///
    /// ```
    /// let mut cache = lru_core::LruCache::new(2);
    /// cache.assign([("a", 1), ("b", 2), ("c", 3)]);
    /// assert_eq!(cache.to_string(), "b:2 < c:3");
    /// ```
    pub fn assign(&mut self, entries: impl IntoIterator<Item = (K, V)>) {
        self.clear();
        for (key, value) in entries {
            self.insert(key, value);
        }
    }

    /// A counted use of the entry for `query`.
    #[inline]
    fn request(&mut self, hash: ShortHash, is_key: impl Fn(&K) -> bool) -> Option<Index> {
        let found = self.table().find(hash, &is_key);
        match found {
            Some(index) if self.engine.try_hit(index) => self.report_use(index),
            None if self.engine.expiry().is_none() => self.engine.stats.misses += 1,
            _ => return self.request_after_sweep(hash, is_key),
        }
        found
    }

    #[cold]
    fn request_after_sweep(
        &mut self,
        hash: ShortHash,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Index> {
        self.use_entry(|table, now| {
            let (found, stats) = (table.find_live(hash, is_key, now), &mut table.engine.stats);
            *(if found.is_some() { &mut stats.hits } else { &mut stats.misses }) += 1;
            found
        })
    }

    /// [`get`](Self::get), for a look-up that the attribute made.
    #[inline]
    pub(crate) fn get_by_probe(&mut self, query: &impl Probe<K>) -> Option<(&V, &Tags)> {
        let hash = ShortHash::of(lookup::hash(&self.hasher, query));
        let index = self.request(hash, |key| query.matches(key))?;
        Some((self.entries.get(index).1, self.entries.tags.get(index)))
    }

    /// [`insert`](Self::insert), for a `per_call` function. That checks the tags of each entry that it finds.
    #[inline]
    pub(crate) fn insert_tagged(&mut self, key: K, value: V, tags: &Tags) {
        self.store((key, value), EntryOptions::new(), tags, Cause::Replaced);
    }

    /// Returns the value for `key`, and makes its entry the newest.
    #[doc(alias = "cache_get")]
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.get_mut(key).map(|value| &*value)
    }

    /// Like [`get`](Self::get), but returns a mutable reference.
    ///
    /// Changing a value does not change its weight or its lifetime.
    #[doc(alias = "cache_get_mut")]
    #[inline]
    pub fn get_mut<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        let index = self.request(self.hash(key), |it| it.borrow() == key)?;
        Some(&mut self.entries.pair_mut(index).1)
    }

    /// Like [`get`](Self::get), and also returns the stored key.
    pub fn get_key_value<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<(&K, &V)>
    where
        K: Borrow<Q>,
    {
        let index = self.request(self.hash(key), |it| it.borrow() == key)?;
        Some(self.entries.get(index))
    }

    /// Makes the entry for `key` the oldest, so that it is evicted next. Returns `false` if there
    /// is none. It does not count as a use.
    ///
    /// ```
    /// let mut pages = lru_core::LruCache::from([("home", 1), ("one-off", 2)]);
    /// pages.demote("one-off");
    /// assert_eq!(pages.push("news", 3), Some(("one-off", 2)));
    /// ```
    pub fn demote<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let (hash, now) = (self.hash(key), self.begin_change().table.advance());
        let found = self.table().find_live(hash, |it| it.borrow() == key, now);
        found.map(|index| self.engine.demote(index)).is_some()
    }

    /// Makes the entry for `key` the newest, and returns `false` if there is none. It is a use, but
    /// does not count as a hit or a miss.
    ///
    /// ```
    /// let mut users = lru_core::LruCache::from([(1, "ann"), (2, "bob")]);
    /// assert!(users.touch(&1));
    /// assert_eq!(users.push(3, "cy"), Some((2, "bob")));
    /// ```
    #[doc(alias = "promote")]
    pub fn touch<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let hash = self.hash(key);
        self.use_entry(|table, now| table.find_live(hash, |it| it.borrow() == key, now)).is_some()
    }

    /// Returns the value for `key`. If there is none, it calls `compute` and stores the result.
    /// Either way the entry becomes the newest.
    ///
    /// ```
    /// let mut squares = lru_core::LruCache::new(100);
    /// assert_eq!(squares.get_or_insert_with(7, || 49), &49);
    /// assert_eq!(squares.get_or_insert_with(7, || unreachable!()), &49);
    /// ```
    #[doc(alias = "get_or_insert", alias = "get_with")]
    #[doc(alias = "cache_get_or_set_with")]
    #[inline]
    pub fn get_or_insert_with(&mut self, key: K, compute: impl FnOnce() -> V) -> &V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a computation that can fail.
    ///
    /// ```
    /// let mut ports = lru_core::LruCache::<&str, u16>::new(100);
    /// assert!(ports.try_get_or_insert_with("web", || "eighty".parse()).is_err());
    /// assert_eq!(ports.try_get_or_insert_with("web", || "80".parse()), Ok(&80));
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, and stores nothing.
    #[doc(alias = "try_get_or_insert", alias = "try_get_with")]
    #[doc(alias = "cache_try_get_or_set_with")]
    #[inline]
    pub fn try_get_or_insert_with<E>(
        &mut self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<&V, E> {
        self.try_get_or_insert_with_mut(key, compute).map(|value| &*value)
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), but returns a mutable reference.
    ///
    /// Changing a value does not change its weight or its lifetime.
    ///
    /// ```
    /// let mut visits = lru_core::LruCache::new(100);
    /// *visits.get_or_insert_with_mut("/", || 0) += 1;
    /// *visits.get_or_insert_with_mut("/", || 0) += 1;
    /// assert_eq!(visits.peek("/"), Some(&2));
    /// ```
    #[doc(alias = "get_or_insert_mut")]
    #[inline]
    pub fn get_or_insert_with_mut(&mut self, key: K, compute: impl FnOnce() -> V) -> &mut V {
        let Ok(value) = self.try_get_or_insert_with_mut(key, || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with_mut`](Self::get_or_insert_with_mut), for a computation that can fail.
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, and stores nothing.
    #[doc(alias = "try_get_or_insert_mut")]
    #[inline]
    pub fn try_get_or_insert_with_mut<E>(
        &mut self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<&mut V, E> {
        let hash = self.hash(&key);
        match self.request(hash, |it| *it == key) {
            Some(index) => Ok(&mut self.entries.pair_mut(index).1),
            None => Ok(self.store_and_lend(hash, (key, compute()?))),
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), but borrows the key, and makes an
    /// owned one only on a miss.
    ///
    /// ```
    /// let mut lengths = lru_core::LruCache::<String, usize>::new(100);
    /// for word in "to be or not to be".split(' ') {
    ///     lengths.get_or_insert_with_ref(word, || word.len()); // a hit allocates nothing
    /// }
    /// assert_eq!(lengths.len(), 4);
    /// ```
    #[doc(alias = "get_or_insert_ref")]
    #[inline]
    pub fn get_or_insert_with_ref<Q>(&mut self, key: &Q, compute: impl FnOnce() -> V) -> &V
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        let Ok(value) = self.try_get_or_insert_with_ref(key, || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with_ref`](Self::get_or_insert_with_ref), for a computation that can fail.
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, and stores nothing.
    #[doc(alias = "try_get_or_insert_ref")]
    #[inline]
    pub fn try_get_or_insert_with_ref<Q, E>(
        &mut self,
        key: &Q,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<&V, E>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        let hash = self.hash(key);
        if let Some(index) = self.request(hash, |it| it.borrow() == key) {
            return Ok(self.entries.get(index).1);
        }
        let value = compute()?;
        Ok(self.store_and_lend(hash, (key.to_owned().into(), value)))
    }

    /// Stores the value of a miss.
    fn store_and_lend(&mut self, hash: ShortHash, pair: (K, V)) -> &mut V {
        let terms = EntryOptions::new().terms(&self.settings, &self.hooks, &pair);
        let mut change = self.begin_change();
        let Some(placement) = change.make_room(hash, &pair.0, &terms) else {
            drop(change);
            return self.unstored.insert(Box::new(pair.1));
        };
        change.table.entries.place(placement, pair, &Tags::NONE, None);
        drop(change);
        self.report_use(placement.index);
        &mut self.entries.pairs[placement.index as usize].1
    }

    fn locate<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Index>
    where
        K: Borrow<Q>,
    {
        let Self { engine, entries, .. } = self;
        let index = entries.find(&engine.hashes, self.hash(key), |it| it.borrow() == key)?;
        engine.is_live(index, engine.now()).then_some(index)
    }

    /// Returns the value for `key`. It does not count as a use, so the order stays.
    ///
    /// ```
    /// let mut users = lru_core::LruCache::from([(1, "ann"), (2, "bob")]);
    /// assert_eq!(users.peek(&1), Some(&"ann"));
    /// assert_eq!(users.push(3, "cy"), Some((1, "ann"))); // it was still the oldest
    /// ```
    #[doc(alias = "cache_peek")]
    pub fn peek<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.locate(key).map(|index| self.entries.get(index).1)
    }

    /// Like [`peek`](Self::peek), but returns a mutable reference. It does not count as a use.
    ///
    /// Changing a value does not change its weight or its lifetime.
    pub fn peek_mut<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        self.locate(key).map(|index| &mut self.entries.pair_mut(index).1)
    }

    /// Returns `true` if there is an entry for `key`. It does not count as a use.
    #[doc(alias = "contains")]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.locate(key).is_some()
    }

    /// Returns how long the entry for `key` has left if it is not used again. That is
    /// `Duration::MAX` if it never expires, and `None` if there is no entry. It does not count as a
    /// use.
    ///
    /// ```
    /// use lru_core::{LruCache, ManualClock};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let mut cache = LruCache::builder().ttl(minute).clock(clock.clone()).build();
    /// cache.insert(1, "token");
    /// clock.advance(Duration::from_secs(45));
    /// assert_eq!(cache.expires_in(&1), Some(Duration::from_secs(15)));
    /// ```
    pub fn expires_in<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Duration>
    where
        K: Borrow<Q>,
    {
        self.engine.expires_in(self.locate(key)?)
    }

    /// Removes the entry for `key`, and returns its value.
    #[doc(alias = "pop", alias = "invalidate", alias = "cache_remove")]
    pub fn remove<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.remove_entry(key).map(|(_, value)| value)
    }

    /// Like [`remove`](Self::remove), and also returns the stored key.
    #[doc(alias = "pop_entry", alias = "cache_remove_entry")]
    pub fn remove_entry<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        let hash = self.hash(key);
        self.change(|table, now| {
            if let Some(index) = table.find(hash, |it| it.borrow() == key) {
                table.remove(index, now);
            }
        })
    }
}

// A panic in a callback or a clock leaves the cache consistent, so only the contents matter.
impl<K: UnwindSafe, V: UnwindSafe, S: UnwindSafe> UnwindSafe for LruCache<K, V, S> {}

impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> RefUnwindSafe for LruCache<K, V, S> {}
