use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use super::lru::LruCache;
use super::mode::{Exclusive, Local, Mode, Shared};
use super::shared::{LocalCache, SharedCache};
use crate::engine::{Settings, Terms};
use crate::eviction::{Cause, Eviction};
use crate::expiry::clock::{Clock, is_wall_clock};
use crate::expiry::time;
use crate::index::DefaultHashBuilder;
use crate::shared::{MOST_SHARDS, SecondTier};
use crate::single_flight::Sharing;
use crate::table::{Hooks, Kind};

/// Opens a store under a cache's name and version, once the cache is really built.
type OpenStore<K, V> = Box<dyn Fn(&str, &str) -> Option<Box<dyn SecondTier<K, V>>> + Send>;

/// The settings for a new cache. Get one from [`LruCache::builder`] or [`SharedCache::builder`].
///
/// ```
/// use lru_core::SharedCache;
/// use std::time::Duration;
///
/// let pages = SharedCache::<String, String>::builder()
///     .ttl(Duration::from_secs(300))
///     .max_weight(1 << 20)
///     .weigher(|path, html| (64 + path.len() + html.len()) as u64)
///     .build();
/// pages.insert("/".into(), "<p>home".into());
/// assert_eq!(pages.weight(), 72);
/// ```
///
/// Wherever a method takes a duration, `Duration::MAX` means never.
#[doc(alias = "CacheBuilder")]
#[must_use]
pub struct Builder<K, V, S = DefaultHashBuilder, M = Shared> {
    pub(crate) settings: Settings,
    pub(crate) sharing: Sharing,
    pub(crate) hooks: Hooks<K, V>,
    pub(crate) hasher: S,
    pub(crate) store: Option<OpenStore<K, V>>,
    mode: PhantomData<M>,
}

impl<K, V, M> Builder<K, V, DefaultHashBuilder, M> {
    pub(crate) fn new() -> Self {
        Self::with_hasher(DefaultHashBuilder::default())
    }
}

impl<K, V, S, M> Builder<K, V, S, M> {
    pub(crate) fn with_hasher(hasher: S) -> Self {
        let (settings, sharing) = Default::default();
        Self { settings, sharing, hooks: Hooks::NONE, hasher, store: None, mode: PhantomData }
    }

    /// Sets the largest number of entries. The default is 256, or no bound if there is a
    /// [`max_weight`](Self::max_weight). Zero stores nothing, and `usize::MAX` is no bound.
    ///
    /// It counts entries even if there is a [`weigher`](Self::weigher). To bound their weight, use
    /// [`max_weight`](Self::max_weight).
    #[doc(alias = "max_capacity", alias = "max_size", alias = "capacity")]
    pub fn limit(mut self, limit: usize) -> Self {
        self.settings.limit = Some(limit);
        self
    }

    /// Sets how a full cache chooses the entry that leaves. The default is [`Eviction::Lru`].
    #[doc(alias = "eviction_policy")]
    pub fn eviction(mut self, eviction: Eviction) -> Self {
        self.settings.eviction = eviction;
        self
    }

    /// Makes each entry expire this long after it was stored. Zero stores nothing.
    #[doc(alias = "time_to_live", alias = "lifespan", alias = "ttl_secs")]
    pub fn ttl(mut self, span: Duration) -> Self {
        self.settings.ttl = Some(span);
        self
    }

    /// Shortens each lifetime from `ttl` or `ttl_by` at random, by up to this fraction of it. Entries
    /// that were stored together then do not expire together.
    ///
    /// ```
    /// use lru_core::{LruCache, ManualClock};
    /// use std::time::Duration;
    ///
    /// let minute = Duration::from_secs(60);
    /// let mut cache = LruCache::builder().ttl(minute).jitter(0.1).clock(ManualClock::new()).build();
    /// cache.assign([("eur", 1), ("usd", 2)]);
    /// assert!((54..=60).contains(&cache.expires_in("eur").unwrap().as_secs()));
    /// assert_ne!(cache.expires_in("eur"), cache.expires_in("usd"));
    /// ```
    ///
    /// # Panics
    ///
    /// If `fraction` is not from 0 to 1. `build` panics if there is neither `ttl` nor `ttl_by`.
    #[track_caller]
    pub fn jitter(mut self, fraction: f64) -> Self {
        assert!(
            (0.0..=1.0).contains(&fraction),
            "`jitter` is a fraction from 0 to 1, and not {fraction}: for 10%, write 0.1"
        );
        self.settings.jitter = Some(fraction);
        self
    }

    /// Makes each entry expire this long after its last use. If its `ttl` ends first, it expires
    /// then.
    ///
    /// ```
    /// use lru_core::{LruCache, ManualClock};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let mut sessions = LruCache::builder().idle(minute).clock(clock.clone()).build();
    /// sessions.assign([("ann", 1), ("bob", 2)]);
    /// clock.advance(minute / 2);
    /// sessions.get("ann");
    /// clock.advance(minute / 2);
    /// assert_eq!(sessions.to_string(), "ann:1");
    /// ```
    #[doc(alias = "time_to_idle", alias = "tti")]
    #[doc(alias = "time_refresh", alias = "refresh_on_hit")]
    pub fn idle(mut self, span: Duration) -> Self {
        self.settings.timing.idle = Some(span);
        self
    }

    /// Empties the whole cache, and frees its memory, once no entry has been used for this long.
    ///
    /// A background thread empties a [`SharedCache`] that is on the default clock. Any other cache
    /// acts as empty from that moment, and frees its entries when it is next used.
    ///
    /// ```
    /// use lru_core::{LruCache, ManualClock};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let mut cache = LruCache::builder().clear_after(minute).clock(clock.clone()).build();
    /// cache.insert("a", 1);
    /// clock.advance(minute / 2);
    /// cache.insert("b", 2); // keeps "a" too
    /// clock.advance(minute / 2);
    /// assert!(cache.contains_key("a"));
    /// clock.advance(minute / 2);
    /// assert!(!cache.contains_key("a"));
    /// ```
    pub fn clear_after(mut self, span: Duration) -> Self {
        self.settings.timing.clear_after = Some(span);
        self
    }

    /// Computes each entry's lifetime when it is stored. It overrides `ttl`, even if it is longer.
    /// Where `lifetime` returns `None`, `ttl` applies.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let brief = Duration::from_secs(5);
    /// let mut owners = lru_core::LruCache::<u32, Option<String>>::builder()
    ///     .ttl(Duration::from_secs(3600))
    ///     .ttl_by(move |_, owner| owner.is_none().then_some(brief))
    ///     .clock(lru_core::ManualClock::new())
    ///     .build();
    /// owners.assign([(7, None), (8, Some("ann".into()))]);
    /// assert_eq!(owners.expires_in(&7), Some(brief));
    /// assert_eq!(owners.expires_in(&8), Some(Duration::from_secs(3600)));
    /// ```
    #[doc(alias = "expire_after", alias = "Expiry", alias = "expires")]
    pub fn ttl_by(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.settings.has_ttl_by = true;
        self.rule(Kind::TtlBy, move |key, value, terms| {
            if !terms.has_own_lifetime {
                terms.lifetime = lifetime(key, value).map_or(terms.lifetime, time::nanos);
            }
        })
    }

    /// Stores only the values for which `accepts` returns `true`.
    ///
    /// ```
    /// let mut cache = lru_core::LruCache::builder().cache_if(Option::is_some).build();
    /// cache.assign([("found", Some(1)), ("missing", None)]);
    /// assert_eq!(cache.len(), 1);
    /// ```
    pub fn cache_if(self, accepts: impl Fn(&V) -> bool + Send + Sync + 'static) -> Self {
        self.rule(Kind::CacheIf, move |_, value, terms| terms.is_accepted = accepts(value))
    }

    /// Bounds the total weight of the entries; see [`weigher`](Self::weigher). An entry that is
    /// heavier than this is not stored. A [`limit`](Self::limit) applies too, if you set one.
    #[doc(alias = "max_capacity", alias = "weight_capacity")]
    pub fn max_weight(mut self, weight: u64) -> Self {
        self.settings.max_weight = Some(weight);
        self
    }

    /// Computes each entry's weight, once, when it is stored. Without a weigher, each entry weighs
    /// 1.
    ///
    /// Let every entry weigh something. With no `limit`, nothing bounds the entries that weigh
    /// zero.
    ///
    /// ```
    /// let mut files = lru_core::LruCache::<u32, Vec<u8>>::builder()
    ///     .max_weight(1_000)
    ///     .weigher(|_, bytes| 64 + bytes.len() as u64)
    ///     .build();
    /// files.insert(1, vec![0; 500]);
    /// files.insert(2, vec![0; 500]); // evicts the first
    /// assert_eq!((files.len(), files.weight()), (1, 564));
    /// ```
    #[doc(alias = "weighter")]
    pub fn weigher(mut self, weigh: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.settings.has_weigher = true;
        self.rule(Kind::Weigher, move |key, value, terms| terms.weight = weigh(key, value))
    }

    fn rule(
        mut self,
        kind: Kind,
        rule: impl Fn(&K, &V, &mut Terms) + Send + Sync + 'static,
    ) -> Self {
        self.settings.has_rules = true;
        self.hooks.set_rule(kind, rule);
        self
    }

    /// Calls `callback` once for each entry that leaves, with the [`Cause`]. No lock is held
    /// meanwhile. Dropping the cache does not call it.
    ///
    /// ```
    /// use lru_core::{Cause, LruCache};
    ///
    /// let (sender, left) = std::sync::mpsc::channel();
    /// let mut cache = LruCache::<u32, &str>::builder()
    ///     .limit(1)
    ///     .on_evict(move |key, _, cause| sender.send((*key, cause)).unwrap())
    ///     .build();
    /// cache.insert(1, "a");
    /// cache.insert(2, "b");
    /// assert_eq!(left.try_recv(), Ok((1, Cause::Capacity)));
    /// ```
    #[doc(alias = "eviction_listener", alias = "async_eviction_listener", alias = "Lifecycle")]
    pub fn on_evict(mut self, callback: impl Fn(&K, &V, Cause) + Send + Sync + 'static) -> Self {
        self.settings.has_on_evict = true;
        self.hooks.set_on_evict(callback);
        self
    }

    /// Calls `callback` at each use of an entry, including its insertion. No lock is held
    /// meanwhile.
    ///
    /// ```
    /// let (sender, used) = std::sync::mpsc::channel();
    /// let mut cache = lru_core::LruCache::<u32, &str>::builder()
    ///     .on_use(move |key, _| sender.send(*key).unwrap())
    ///     .build();
    /// cache.insert(1, "a");
    /// cache.get(&1);
    /// cache.peek(&1); // not a use
    /// assert_eq!(used.try_iter().count(), 2);
    /// ```
    pub fn on_use(mut self, callback: impl Fn(&K, &V) + Send + Sync + 'static) -> Self {
        self.settings.has_on_use = true;
        self.hooks.set_on_use(callback);
        self
    }

    /// Measures lifetimes with this clock instead of the system's. See
    /// [`ManualClock`](crate::ManualClock), [`TickClock`](crate::TickClock) and
    /// [`WallClock`](crate::WallClock).
    ///
    /// On `wasm32-unknown-unknown`, a cache with no clock of its own needs the feature `web`. Without
    /// it nothing expires, and the builder gives no warning.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.settings.has_wall_clock = is_wall_clock(&clock);
        self.settings.timing.clock = Some(Arc::new(clock));
        self
    }

    /// Hashes keys with `hasher` instead of [`DefaultHashBuilder`].
    #[doc(alias = "build_with_hasher")]
    pub fn hasher<T: BuildHasher>(self, hasher: T) -> Builder<K, V, T, M> {
        let Self { settings, sharing, hooks, store, mode, .. } = self;
        Builder { settings, sharing, hooks, hasher, store, mode }
    }
}

impl<K, V, S, M: Mode> Builder<K, V, S, M> {
    /// Keeps an expired value in use for this long, while a new one is computed.
    ///
    /// One caller of `get_or_insert_with` computes the new value, and the others get the old one at
    /// once. If the computation returns an error, its caller gets the old value too. Methods that
    /// do not compute, such as `get`, ignore the old value.
    ///
    /// ```
    /// use lru_core::{ManualClock, SharedCache};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let rates = SharedCache::builder().ttl(minute).stale(minute).clock(clock.clone()).build();
    /// rates.insert(1, 108);
    /// clock.advance(minute);
    /// assert_eq!(rates.try_get_or_insert_with(1, || Err("offline")), Ok(108));
    /// assert_eq!(rates.get(&1), None);
    /// ```
    #[doc(alias = "stale_while_revalidate", alias = "result_fallback")]
    pub fn stale(mut self, span: Duration) -> Self {
        self.settings.timing.stale = span;
        self
    }

    /// Sets how long callers wait for another caller's computation. The default is 30 seconds, and
    /// zero never waits.
    ///
    /// After that time one waiter starts its own computation, the next does so after twice as long,
    /// and so on. This is real time, whatever the [`clock`](Self::clock).
    ///
    /// ```
    /// use std::{thread, time::Duration};
    ///
    /// let cache = lru_core::SharedCache::builder().max_wait(Duration::from_millis(10)).build();
    /// // The cache cannot see that the first computation waits for the second.
    /// let second = || cache.get_or_insert_with("key", || 1);
    /// cache.get_or_insert_with("key", || thread::scope(|it| it.spawn(second).join().unwrap()));
    /// assert_eq!(cache.stats().wait_timeouts, 1);
    /// ```
    #[doc(alias = "sync_writes")]
    pub fn max_wait(mut self, span: Duration) -> Self {
        self.sharing.max_wait = Some(span);
        self
    }

    /// For the attribute: tells the threads that may run other jobs in the middle of a body.
    #[doc(hidden)]
    pub fn __may_steal_work(mut self, is_worker: fn() -> bool) -> Self {
        self.sharing.may_steal_work = Some(is_worker);
        self
    }

    /// Remembers the error of [`try_get_or_insert_with_shared`](SharedCache::try_get_or_insert_with_shared)
    /// for this long. Later callers of that method get it, and do not compute.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let rates = lru_core::SharedCache::<u32, u32>::builder().error_ttl(Duration::from_secs(60)).build();
    /// assert!(rates.try_get_or_insert_with_shared(1, || Err("offline")).is_err());
    /// assert_eq!(rates.try_get_or_insert_with_shared::<&str>(1, || Ok(108)), Err("offline".into()));
    /// ```
    ///
    /// An invalidation of the key forgets its error. Errors do not count towards the limit: the cache keeps up to
    /// `limit` of them besides its entries, or with [`shards`](Self::shards) somewhat more. With only a
    /// `max_weight`, it keeps as many as it has entries, and at least 256.
    pub fn error_ttl(mut self, span: Duration) -> Self {
        self.sharing.error_ttl = span;
        self
    }
}

impl<K, V, S> Builder<K, V, S, Shared> {
    /// Splits the cache into this many shards, each with a lock of its own, so that threads which miss often
    /// do not wait for one another. Zero lets the cache choose from the number of cores and the limit. The default
    /// is one. [`lock_waits`](SharedCache::lock_waits) tells whether a cache needs more.
    ///
    /// ```
    /// let pages = lru_core::SharedCache::builder().limit(100).shards(4).build();
    /// (0..150).for_each(|key| _ = pages.insert(key, "<p>"));
    /// assert_eq!((pages.shards(), pages.len()), (4, 100));
    /// ```
    ///
    /// - `limit` and `max_weight` still bound the whole cache, and nothing is evicted for room until the whole is full.
    /// - Each shard keeps its own order. So which entry leaves is approximate, and so is the order of `iter`, `oldest`
    ///   and the like.
    /// - Methods on the whole cache, such as `len` and `clear`, lock every shard.
    /// - With [`clear_after`](Self::clear_after) the cache has one shard, since each use restarts one timer.
    ///
    /// # Panics
    ///
    /// If `count` is more than 4,096.
    #[doc(alias = "segments")]
    #[track_caller]
    pub fn shards(mut self, count: usize) -> Self {
        assert!(
            count <= MOST_SHARDS,
            "`shards` is at most {MOST_SHARDS}, and not {count}: write 0 to let the cache choose"
        );
        self.sharing.shards = Some(count);
        self
    }
}

impl<K, V, S> Builder<K, V, S, Exclusive> {
    /// Creates the cache.
    pub fn build(self) -> LruCache<K, V, S> {
        LruCache::from_builder(self)
    }
}

impl<K, V, S> Builder<K, V, S, Shared>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Creates the cache.
    ///
    /// # Panics
    ///
    /// If it has a `store` but no `name`.
    pub fn build(self) -> SharedCache<K, V, S> {
        SharedCache::from_builder(self)
    }
}

impl<K, V, S> Builder<K, V, S, Local> {
    pub(crate) fn build_local(self) -> LocalCache<K, V, S> {
        LocalCache::from_local_builder(self)
    }
}

impl<K, V, S, M> fmt::Debug for Builder<K, V, S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("limit", &self.settings.initial_limit())
            .field("ttl", &self.settings.ttl)
            .field("idle", &self.settings.timing.idle)
            .finish_non_exhaustive()
    }
}
