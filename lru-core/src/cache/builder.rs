use std::any::Any;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use super::config::Config;
use super::lru::LruCache;
use super::mode::{Exclusive, Local, Mode, Shared};
use super::shared::{LocalCache, SharedCache};
use crate::engine::{Cause, Settings, Terms};
use crate::eviction::Eviction;
use crate::expiry::clock::{Clock, WallClock};
use crate::expiry::time;
use crate::shared::SecondTier;
use crate::single_flight::Sharing;
use crate::table::hash::DefaultHashBuilder;
use crate::table::{Hooks, Kind};

/// Opens a store under a cache's name and version, once the cache is really built.
type OpenStore<K, V> = Box<dyn Fn(&str, &str) -> Option<Box<dyn SecondTier<K, V>>> + Send>;

/// Configures a cache. [`LruCache::builder`] and [`SharedCache::builder`] give one.
///
/// ```
/// use lru_core::SharedCache;
/// use std::time::Duration;
///
/// let pages = SharedCache::<String, String>::builder()
///     .ttl(Duration::from_secs(300))
///     .max_weight(1 << 20)
///     .weigher(|_, html| html.len() as u64)
///     .build();
/// pages.insert("/".into(), "<p>home".into());
/// assert_eq!(pages.weight(), 7);
/// ```
///
/// For every span, `Duration::MAX` is never.
#[must_use]
pub struct Builder<K, V, S = DefaultHashBuilder, M = Shared> {
    pub(crate) config: Config<K, V>,
    pub(crate) hasher: S,
    pub(crate) sharing: Sharing,
    pub(crate) store: Option<OpenStore<K, V>>,
    mode: PhantomData<M>,
}

impl<K, V, M> Builder<K, V, DefaultHashBuilder, M> {
    pub(crate) fn new() -> Self {
        let (hasher, sharing) = (DefaultHashBuilder::new(), Sharing::new());
        let config = Config { settings: Settings::new(), hooks: Hooks::NONE };
        Self { config, hasher, sharing, store: None, mode: PhantomData }
    }
}

impl<K, V, S, M> Builder<K, V, S, M> {
    /// The most entries: by default 256, or no bound if there is a `max_weight`. Zero stores nothing.
    pub fn limit(mut self, limit: usize) -> Self {
        self.config.settings.limit = Some(limit);
        self
    }

    /// How a full cache chooses the entry that leaves. The default is [`Eviction::Lru`].
    pub fn eviction(mut self, eviction: Eviction) -> Self {
        self.config.settings.eviction = eviction;
        self
    }

    /// An entry expires this long after it was stored. Zero stores nothing.
    pub fn ttl(mut self, span: Duration) -> Self {
        self.config.settings.ttl = Some(span);
        self
    }

    /// Shortens each lifetime from `ttl` or `ttl_by` at random, by up to this fraction of it. Entries
    /// that were stored together then do not expire together.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let minute = Duration::from_secs(60);
    /// let mut cache = lru_core::LruCache::builder().ttl(minute).jitter(0.1).build();
    /// cache.insert("rates", 1); // lives for 54 to 60 seconds
    /// assert!(cache.expires_in("rates") <= Some(minute));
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
        self.config.settings.jitter = Some(fraction);
        self
    }

    /// An entry expires this long after its last use, or earlier by its `ttl`.
    pub fn idle(mut self, span: Duration) -> Self {
        self.config.settings.idle = Some(span);
        self
    }

    /// The whole cache empties, and frees its memory, this long after the last use of any entry.
    ///
    /// A [`SharedCache`] on the system clock is emptied by a background thread. Any other is empty
    /// for every purpose from that moment, and lets go of its entries at its next use.
    pub fn clear_after(mut self, span: Duration) -> Self {
        self.config.settings.clear_after = Some(span);
        self
    }

    /// Takes each entry's lifetime from the entry. `None` falls back to `ttl`.
    pub fn ttl_by(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.config.settings.has_ttl_by = true;
        self.rule(Kind::TtlBy, move |key, value, terms| {
            terms.lifetime = lifetime(key, value).map_or(terms.lifetime, time::nanos);
        })
    }

    /// Stores only the values that it accepts.
    pub fn cache_if(self, accepts: impl Fn(&V) -> bool + Send + Sync + 'static) -> Self {
        self.rule(Kind::CacheIf, move |_, value, terms| terms.is_accepted = accepts(value))
    }

    /// A bound on the total weight, beside the limit. A heavier entry is not stored.
    pub fn max_weight(mut self, weight: u64) -> Self {
        self.config.settings.max_weight = Some(weight);
        self
    }

    /// Weighs an entry, once, as it is stored. Without it each weighs 1.
    pub fn weigher(mut self, weigh: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.config.settings.has_weigher = true;
        self.rule(Kind::Weigher, move |key, value, terms| terms.weight = weigh(key, value))
    }

    fn rule(
        mut self,
        kind: Kind,
        rule: impl Fn(&K, &V, &mut Terms) + Send + Sync + 'static,
    ) -> Self {
        self.config.settings.has_rules = true;
        self.config.hooks.set_rule(kind, rule);
        self
    }

    /// Called once for each entry that leaves, with no lock held. Dropping the cache calls nothing.
    pub fn on_evict(mut self, callback: impl Fn(&K, &V, Cause) + Send + Sync + 'static) -> Self {
        self.config.settings.has_on_evict = true;
        self.config.hooks.set_on_evict(callback);
        self
    }

    /// Called at each use of an entry, its insertion included, with no lock held.
    pub fn on_use(mut self, callback: impl Fn(&K, &V) + Send + Sync + 'static) -> Self {
        self.config.settings.has_on_use = true;
        self.config.hooks.set_on_use(callback);
        self
    }

    /// The clock for expiry, in place of the system's.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.config.settings.has_wall_clock = (&clock as &dyn Any).is::<WallClock>();
        self.config.settings.clock = Some(Arc::new(clock));
        self
    }

    /// The hasher for keys, in place of [`DefaultHashBuilder`].
    pub fn hasher<T: BuildHasher>(self, hasher: T) -> Builder<K, V, T, M> {
        let Self { config, sharing, store, mode, .. } = self;
        Builder { config, hasher, sharing, store, mode }
    }
}

impl<K, V, S, M: Mode> Builder<K, V, S, M> {
    /// For this long after an entry's lifetime ends, one caller of `get_or_insert_with` recomputes
    /// it while the others get the old value at once. If that fails, its caller gets the old value
    /// too. For every other method the entry is absent.
    pub fn stale(mut self, span: Duration) -> Self {
        self.config.settings.stale = span;
        self
    }

    /// How long callers wait for another's computation before one of them starts its own; the next
    /// does after twice as long, and so on. The default is 30 seconds, and zero never waits. It is
    /// real time, whatever the [`clock`](Self::clock).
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

    /// The attribute's `error_ttl`.
    #[doc(hidden)]
    pub fn __error_ttl(mut self, span: Duration) -> Self {
        self.sharing.error_ttl = span;
        self
    }
}

impl<K, V, S> Builder<K, V, S, Exclusive> {
    /// Makes the cache.
    pub fn build(self) -> LruCache<K, V, S> {
        LruCache::from_config(self.config, self.hasher)
    }
}

impl<K, V, S> Builder<K, V, S, Shared>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Makes the cache.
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
            .field("limit", &self.config.settings.initial_limit())
            .field("ttl", &self.config.settings.ttl)
            .field("idle", &self.config.settings.idle)
            .finish_non_exhaustive()
    }
}
