use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use super::iter::Iter;
use crate::cause::Cause;
use crate::engine::{Engine, Index, Outbox};
use crate::entry_options::EntryOptions;
use crate::hash::DefaultHashBuilder;
use crate::policy::Policy;
use crate::stats::Stats;
use crate::time::Nanos;

/// A least-recently-used cache with one owner, which hands out references.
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
/// A method is O(1) unless it says otherwise, or O(log n) once entries have lifetimes of their own.
/// An expired entry is absent for every method but [`len`](Self::len) and its two relatives; each
/// call that takes `&mut self` releases some. Whatever the limit, a cache holds at most
/// 4,294,967,295 entries, and evicts there. A panic in user code leaves it consistent.
#[derive(Clone)]
pub struct LruCache<K, V, S = DefaultHashBuilder> {
    pub(crate) engine: Engine<K, V>,
    hasher: S,
    policy: Policy<K, V>,
    /// The last computed value that could not be stored, kept so that it can be lent.
    unstored: Option<Box<V>>,
}

impl<K, V> LruCache<K, V> {
    /// A cache of at most `limit` entries. It allocates nothing until the first one.
    #[must_use]
    pub fn new(limit: usize) -> Self {
        Self::assemble(limit, Policy::PLAIN, DefaultHashBuilder::default())
    }
}

impl<K, V, S> LruCache<K, V, S> {
    pub(crate) fn assemble(limit: usize, policy: Policy<K, V>, hasher: S) -> Self {
        Self { engine: Engine::new(limit, &policy), hasher, policy, unstored: None }
    }

    /// Makes a change, runs its callbacks, and gives the first entry that left for `wanted`.
    fn change(
        &mut self,
        wanted: Option<Cause>,
        change: impl FnOnce(&mut Engine<K, V>, Nanos, &mut Outbox<'_, K, V>),
    ) -> Option<(K, V)> {
        let mut out = Outbox::new(&self.policy.callbacks);
        let now = self.engine.advance(&mut out);
        change(&mut self.engine, now, &mut out);
        out.deliver(wanted)
    }

    /// Uses the live entry that `pick` chooses.
    fn use_entry(
        &mut self,
        pick: impl FnOnce(&mut Engine<K, V>, Nanos) -> Option<Index>,
    ) -> Option<Index> {
        let now = self.engine.advance(&mut Outbox::new(&self.policy.callbacks));
        let index = pick(&mut self.engine, now)?;
        self.engine.mark_used(index, now);
        self.announce_use(index);
        Some(index)
    }

    fn announce_use(&self, index: Index) {
        if let Some(callback) = self.engine.on_use(index, &self.policy.callbacks) {
            let (key, value) = self.engine.entry(index);
            callback(key, value);
        }
    }

    /// The most recently used entry that matches, which counts as a use of it. O(n).
    pub fn find(&mut self, matches: impl FnMut(&K, &V) -> bool) -> Option<(&K, &V)> {
        let index = self.use_entry(|engine, now| engine.search(matches, now))?;
        Some(self.engine.entry(index))
    }

    /// The least recently used entry. Not a use.
    pub fn oldest(&self) -> Option<(&K, &V)> {
        self.iter().next()
    }

    /// The most recently used entry. Not a use.
    pub fn newest(&self) -> Option<(&K, &V)> {
        self.iter().next_back()
    }

    /// The entries, oldest first; `.rev()` gives the newest first. Not a use.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(&self.engine)
    }

    /// The keys, in the order of [`iter`](Self::iter).
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &K> + Clone {
        self.iter().map(|(key, _)| key)
    }

    /// The values, in the order of [`iter`](Self::iter).
    pub fn values(&self) -> impl DoubleEndedIterator<Item = &V> + Clone {
        self.iter().map(|(_, value)| value)
    }

    /// Removes the least recently used entry.
    pub fn pop_oldest(&mut self) -> Option<(K, V)> {
        self.change(Some(Cause::Removed), Engine::pop_oldest)
    }

    /// Removes the entries that `keep` rejects, asking oldest first. The order stays. O(n).
    pub fn retain(&mut self, keep: impl FnMut(&K, &V) -> bool) {
        self.change(None, |engine, now, out| engine.retain(keep, now, out));
    }

    /// Removes every entry and frees the memory. The statistics stay. O(n).
    pub fn clear(&mut self) {
        self.change(None, Engine::clear);
        self.unstored = None;
    }

    /// Releases every expired entry now, and gives their number. Linear in that number.
    pub fn purge_expired(&mut self) -> usize {
        self.engine.purge(&mut Outbox::new(&self.policy.callbacks))
    }

    /// The number of entries, which may include expired ones that are not yet released.
    pub fn len(&self) -> usize {
        self.engine.table.len()
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The limit less [`len`](Self::len).
    pub fn remaining(&self) -> usize {
        self.limit() - self.len()
    }

    /// The most entries that the cache will hold.
    pub fn limit(&self) -> usize {
        self.engine.limit()
    }

    /// Changes the limit. A lower one evicts at once and gives memory back, in O(n).
    pub fn set_limit(&mut self, limit: usize) {
        self.change(None, |engine, now, out| engine.set_limit(limit, now, out));
    }

    /// The total weight. Without a `weigher` each entry weighs 1. Linear in the expired entries.
    pub fn weight(&self) -> u64 {
        self.engine.measure(self.engine.now()).1
    }

    /// The `max_weight` that the cache was built with.
    pub fn max_weight(&self) -> Option<u64> {
        self.policy.max_weight
    }

    /// The `ttl` that the cache was built with.
    pub fn ttl(&self) -> Option<Duration> {
        self.policy.ttl
    }

    /// The `idle` that the cache was built with.
    pub fn idle(&self) -> Option<Duration> {
        self.policy.idle
    }

    /// The `clear_after` that the cache was built with.
    pub fn clear_after(&self) -> Option<Duration> {
        self.policy.clear_after
    }

    /// The counts of hits, misses, evictions and expirations.
    pub fn stats(&self) -> Stats {
        self.engine.stats
    }

    /// Sets every count to zero.
    pub fn reset_stats(&mut self) {
        self.engine.stats = Stats::default();
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> LruCache<K, V, S> {
    /// Stores an entry as the newest, and gives the live value that it replaced.
    ///
    /// An entry that cannot be stored (too heavy, refused by `cache_if`, or with a limit or lifetime
    /// of zero) is dropped with no callback. It evicts nothing, but still displaces the old value.
    #[inline]
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.put(key, value, Cause::Replaced).map(|(_, value)| value)
    }

    /// Like [`insert`](Self::insert), but gives the first live entry that was evicted for room.
    #[inline]
    pub fn push(&mut self, key: K, value: V) -> Option<(K, V)> {
        self.put(key, value, Cause::Capacity)
    }

    /// Like [`insert`](Self::insert), with a lifetime or callbacks for this entry alone.
    pub fn insert_with(&mut self, key: K, value: V, options: EntryOptions<K, V>) -> Option<V> {
        let entry = (self.hasher.hash_one(&key), key, value);
        self.store(entry, options, Cause::Replaced).map(|(_, value)| value)
    }

    #[inline]
    fn put(&mut self, key: K, value: V, wanted: Cause) -> Option<(K, V)> {
        let hash = self.hasher.hash_one(&key);
        if !self.engine.is_plain() || self.limit() == 0 {
            return self.store((hash, key, value), EntryOptions::new(), wanted);
        }
        let old = self.engine.find(hash, |it| *it == key);
        let cause = if old.is_some() { Cause::Replaced } else { Cause::Capacity };
        self.engine.store_plain(hash, key, value, old).filter(|_| cause == wanted)
    }

    #[inline(never)]
    fn store(
        &mut self,
        entry: (u64, K, V),
        options: EntryOptions<K, V>,
        wanted: Cause,
    ) -> Option<(K, V)> {
        self.try_store(entry, options, Some(wanted)).1
    }

    /// Gives where the entry went, or its value back; and the entry that left for `wanted`.
    fn try_store(
        &mut self,
        entry: (u64, K, V),
        options: EntryOptions<K, V>,
        wanted: Option<Cause>,
    ) -> (Result<Index, V>, Option<(K, V)>) {
        let terms = self.policy.judge(&entry.1, &entry.2, options);
        let mut out = Outbox::new(&self.policy.callbacks);
        let now = self.engine.advance_to_store(&terms, &mut out);
        let old = self.engine.find(entry.0, |it| *it == entry.1);
        let stored = self.engine.store(entry, old, terms, now, &mut out);
        let left = out.deliver(wanted);
        if let Ok(index) = stored {
            self.announce_use(index);
        }
        (stored.map_err(|(_, value, _)| value), left)
    }

    /// Replaces the contents. The limit stays, and the last entries win. O(n).
    pub fn assign(&mut self, entries: impl IntoIterator<Item = (K, V)>) {
        self.clear();
        for (key, value) in entries {
            self.insert(key, value);
        }
    }

    /// A counted use of the entry that `matches`.
    #[inline]
    fn request(&mut self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<Index> {
        if !self.engine.is_plain() {
            return self.request_with_extras(hash, matches);
        }
        let found = self.engine.find(hash, matches);
        self.engine.count(found.is_some());
        self.engine.order.promote(found?);
        found
    }

    #[inline(never)]
    fn request_with_extras(&mut self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<Index> {
        self.use_entry(|engine, now| {
            let found = engine.find_live(hash, matches, now);
            engine.count(found.is_some());
            found
        })
    }

    /// The value for `key`, whose entry becomes the newest.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.get_mut(key).map(|value| &*value)
    }

    /// Like [`get`](Self::get). A change to the value leaves its weight and lifetime as they were.
    #[inline]
    pub fn get_mut<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        let index = self.request(self.hasher.hash_one(key), |it| it.borrow() == key)?;
        Some(&mut self.engine.table.at_mut(index).value)
    }

    /// Uses the entry for `key` without counting a hit or miss, and gives whether there is one.
    pub fn touch<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        self.use_entry(|engine, now| engine.find_live(hash, |it| it.borrow() == key, now)).is_some()
    }

    /// The value for `key`, computed and stored if there is none. Either way it is a use.
    #[inline]
    pub fn get_or_insert_with(&mut self, key: K, compute: impl FnOnce() -> V) -> &V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a computation that can fail.
    ///
    /// # Errors
    ///
    /// Whatever `compute` returns. Nothing is stored then.
    #[inline]
    pub fn try_get_or_insert_with<E>(
        &mut self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<&V, E> {
        let hash = self.hasher.hash_one(&key);
        let index = match self.request(hash, |it| *it == key) {
            Some(index) => index,
            None if self.engine.is_plain() && self.limit() > 0 => {
                self.engine.store_plain(hash, key, compute()?, None);
                self.engine.order.newest().expect("an entry was just stored")
            }
            None => return Ok(self.store_and_lend((hash, key, compute()?))),
        };
        Ok(self.engine.entry(index).1)
    }

    #[inline(never)]
    fn store_and_lend(&mut self, entry: (u64, K, V)) -> &V {
        match self.try_store(entry, EntryOptions::new(), None).0 {
            Ok(index) => self.engine.entry(index).1,
            Err(value) => self.unstored.insert(Box::new(value)),
        }
    }

    fn locate<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Index>
    where
        K: Borrow<Q>,
    {
        self.engine.find_live(self.hasher.hash_one(key), |it| it.borrow() == key, self.engine.now())
    }

    /// The value for `key`. Not a use.
    pub fn peek<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.locate(key).map(|index| self.engine.entry(index).1)
    }

    /// Whether there is an entry for `key`. Not a use.
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.locate(key).is_some()
    }

    /// How long the entry for `key` has left if it is not used again: `Duration::MAX` if it never
    /// expires, `None` if there is none. Not a use.
    pub fn expires_in<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Duration>
    where
        K: Borrow<Q>,
    {
        self.engine.expires_in(self.locate(key)?)
    }

    /// Removes the entry for `key`, and gives its value.
    pub fn remove<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        let removed = self.change(Some(Cause::Removed), |engine, now, out| {
            if let Some(index) = engine.find(hash, |it| it.borrow() == key) {
                engine.remove(index, Cause::Removed, now, out);
            }
        });
        removed.map(|(_, value)| value)
    }
}
