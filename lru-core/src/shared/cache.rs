//! `SharedCache`, and its methods that neither compute nor invalidate.

use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::hub::{Hub, Observer, Sharing};
use super::reaper::Reap;
use crate::cause::Cause;
use crate::engine::{Engine, Index};
use crate::hash::DefaultHashBuilder;
use crate::lookup::Lookup;
use crate::lru::IntoIter;
use crate::mode::{Local, Mode, Shared};
use crate::policy::{DEFAULT_LIMIT, Policy};
use crate::stats::Stats;
use crate::time::Nanos;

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
/// `Hash`, `Eq`, `Clone`, a [`Clock`](crate::Clock) and the predicates of [`find`](Self::find) and
/// [`retain`](Self::retain) may run under a lock, and must not call the same cache. A panic in any
/// user code leaves the cache consistent.
///
/// A method is O(1) unless it says otherwise, or O(log n) once entries have lifetimes of their own.
/// An expired entry is absent for every method. Whatever the limit, a cache holds at most
/// 4,294,967,295 entries, and evicts there.
pub struct SharedCache<K, V, S = DefaultHashBuilder, M: Mode = Shared> {
    pub(crate) hub: M::Pointer<Hub<K, V, S, M>>,
}

/// This thread's cache of a `local` function, as its accessor gives it. It has the methods of
/// [`SharedCache`], and takes keys and values that are neither `Send` nor `Sync`.
pub type LocalCache<K, V, S = DefaultHashBuilder> = SharedCache<K, V, S, Local>;

impl<K, V> SharedCache<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// A cache of at most `limit` entries. It allocates for none until the first.
    #[must_use]
    pub fn new(limit: usize) -> Self {
        Self::assemble(limit, Policy::PLAIN, Sharing::default(), DefaultHashBuilder::default())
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
    pub(crate) fn assemble(
        limit: usize,
        policy: Policy<K, V>,
        sharing: Sharing<K, V>,
        hasher: S,
    ) -> Self {
        let hub = Arc::new_cyclic(|this: &Weak<Hub<K, V, S, Shared>>| {
            Hub::new(limit, policy, sharing, hasher, Some(this.clone() as Weak<dyn Reap>))
        });
        if let Some(tier) = &hub.tier {
            tier.attach(Arc::<Hub<K, V, S, Shared>>::downgrade(&hub));
        }
        Self { hub }
    }
}

impl<K, V, S> LocalCache<K, V, S> {
    pub(crate) fn assemble_local(
        limit: usize,
        policy: Policy<K, V>,
        sharing: Sharing<K, V>,
        hasher: S,
    ) -> Self {
        Self { hub: Rc::new(Hub::new(limit, policy, sharing, hasher, None)) }
    }
}

impl<K, V, S, M: Mode> SharedCache<K, V, S, M> {
    /// Another handle to the same cache.
    #[inline]
    pub(crate) fn share(&self) -> Self {
        Self { hub: self.hub.clone() }
    }

    fn read<T>(&self, read: impl FnOnce(&Engine<K, V>, Nanos) -> T) -> T {
        let session = self.hub.open();
        let result = read(&session.state.engine, session.now);
        session.end(result)
    }

    /// Removes the least recently used entry from memory. A store keeps it, as after an eviction.
    pub fn pop_oldest(&self) -> Option<(K, V)> {
        let mut session = self.hub.open();
        session.state.engine.pop_oldest(session.now, &mut session.out);
        session.unlock().deliver(Some(Cause::Removed))
    }

    /// Releases every expired entry that is past its `stale` window, and gives their number.
    /// Linear in that number.
    pub fn purge_expired(&self) -> usize {
        let mut session = self.hub.session(self.hub.seize());
        session.state.engine.purge(&mut session.out)
    }

    /// The number of live entries. Linear in the expired ones that are not yet released.
    pub fn len(&self) -> usize {
        self.read(Engine::measure).0
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The limit less [`len`](Self::len).
    pub fn remaining(&self) -> usize {
        self.read(|engine, now| engine.limit() - engine.measure(now).0)
    }

    /// The most entries that the cache will hold.
    pub fn limit(&self) -> usize {
        self.hub.lock().engine.limit()
    }

    /// Changes the limit. A lower one evicts at once and gives memory back, in O(n).
    pub fn set_limit(&self, limit: usize) {
        let mut session = self.hub.open();
        session.state.engine.set_limit(limit, session.now, &mut session.out);
    }

    /// The total weight. Without a `weigher` each entry weighs 1. It costs what `len` does.
    pub fn weight(&self) -> u64 {
        self.read(Engine::measure).1
    }

    /// The `max_weight` that the cache was built with.
    pub fn max_weight(&self) -> Option<u64> {
        self.hub.policy.max_weight
    }

    /// The `ttl` that the cache was built with.
    pub fn ttl(&self) -> Option<Duration> {
        self.hub.policy.ttl
    }

    /// The `idle` that the cache was built with.
    pub fn idle(&self) -> Option<Duration> {
        self.hub.policy.idle
    }

    /// The `clear_after` that the cache was built with.
    pub fn clear_after(&self) -> Option<Duration> {
        self.hub.policy.clear_after
    }

    /// The counts of hits, misses, evictions and expirations, exact at this moment.
    pub fn stats(&self) -> Stats {
        let stats = &mut self.hub.seize().engine.stats;
        stats.store_errors += self.hub.tier.as_ref().map_or(0, |tier| tier.take_errors());
        *stats
    }

    /// Sets every count to zero.
    pub fn reset_stats(&self) {
        let mut state = self.hub.seize();
        self.hub.tier.iter().for_each(|tier| _ = tier.take_errors());
        state.engine.stats = Stats::default();
    }

    /// The mean time of a computation in seconds, or zero if the cache is not metered.
    pub(crate) fn mean_cost(&self) -> f64 {
        self.hub.lock().flights.meter.mean()
    }

    pub(crate) fn with_observer<T>(
        &self,
        read: impl FnOnce(&dyn Observer, usize) -> T,
    ) -> Option<T> {
        let state = self.hub.lock();
        Some(read(state.observer.as_deref()?, state.engine.limit()))
    }

    /// Asserts that the parts agree, and that no computation is under way.
    #[cfg(test)]
    pub(crate) fn check(&self) {
        let state = self.hub.seize();
        state.engine.check();
        assert_eq!(state.flights.len(), 0);
    }

    /// Drops every entry with no callback, as dropping the cache would.
    #[cfg(feature = "testing")]
    pub(crate) fn discard(&self) {
        let empty = Engine::new(0, &self.hub.policy);
        let mut state = self.hub.seize();
        let held = (std::mem::replace(&mut state.engine, empty), state.observer.take());
        drop(state);
        drop(held);
    }
}

impl<K: Clone, V: Clone, S, M: Mode> SharedCache<K, V, S, M> {
    /// The most recently used entry that matches, which counts as a use of it. O(n).
    ///
    /// `matches` runs under the lock, and must not call this cache.
    pub fn find(&self, matches: impl FnMut(&K, &V) -> bool) -> Option<(K, V)> {
        let mut session = self.hub.open();
        let index = session.state.engine.search(matches, session.now)?;
        self.hub.use_entry(&mut session, index);
        let found = copy(&session.state.engine, index);
        session.end(Some(found))
    }

    /// The least recently used entry. Not a use.
    pub fn oldest(&self) -> Option<(K, V)> {
        self.read(|engine, now| Some(copy(engine, engine.live(now).next()?)))
    }

    /// The most recently used entry. Not a use.
    pub fn newest(&self) -> Option<(K, V)> {
        self.read(|engine, now| Some(copy(engine, engine.live(now).next_back()?)))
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
        self.read(|engine, now| {
            parts.extend(
                engine.live(now).map(|it| engine.entry(it)).map(|(key, value)| part(key, value)),
            );
        });
        parts.into_iter()
    }
}

fn copy<K: Clone, V: Clone>(engine: &Engine<K, V>, index: Index) -> (K, V) {
    let (key, value) = engine.entry(index);
    (key.clone(), value.clone())
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> SharedCache<K, V, S, M> {
    /// The value for `key`, whose entry becomes the newest. It neither waits for a computation
    /// nor asks a store.
    #[inline]
    pub fn get(&self, key: impl Lookup<K>) -> Option<V> {
        let hash = self.hub.hash(&key);
        self.hub.quick_hit(hash, &key).or_else(|| self.get_centrally(hash, &key))
    }

    #[inline(never)]
    fn get_centrally(&self, hash: u64, key: &impl Lookup<K>) -> Option<V> {
        let mut session = self.hub.open_to_request(self.hub.lock(), hash, key);
        session.state.observer.iter_mut().for_each(|it| it.observe(hash));
        let found = self.hub.request(&mut session, hash, key).ok();
        if found.is_none() {
            session.state.engine.count(false);
        }
        session.end(found)
    }

    /// Uses the entry for `key` without counting a hit or miss, and gives whether there is one.
    pub fn touch(&self, key: impl Lookup<K>) -> bool {
        let hash = self.hub.hash(&key);
        let mut session = self.hub.open();
        let found = session.state.engine.find_live(hash, |it| key.matches(it), session.now);
        found.map(|index| self.hub.use_entry(&mut session, index)).is_some()
    }

    fn inspect<T>(
        &self,
        key: &impl Lookup<K>,
        read: impl FnOnce(&Engine<K, V>, Index) -> Option<T>,
    ) -> Option<T> {
        let hash = self.hub.hash(key);
        self.read(|engine, now| read(engine, engine.find_live(hash, |it| key.matches(it), now)?))
    }

    /// The value for `key`. Not a use.
    pub fn peek(&self, key: impl Lookup<K>) -> Option<V> {
        self.inspect(&key, |engine, index| Some(engine.entry(index).1.clone()))
    }

    /// Whether there is an entry for `key`. Not a use.
    pub fn contains_key(&self, key: impl Lookup<K>) -> bool {
        self.inspect(&key, |_, _| Some(())).is_some()
    }

    /// How long the entry for `key` has left if it is not used again: `Duration::MAX` if it never
    /// expires, `None` if there is none. Not a use.
    pub fn expires_in(&self, key: impl Lookup<K>) -> Option<Duration> {
        self.inspect(&key, Engine::expires_in)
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
