use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use crate::cause::Cause;
use crate::clock::Clock;
use crate::hash::DefaultHashBuilder;
use crate::lru::LruCache;
use crate::mode::{Exclusive, Local, Mode, Shared};
use crate::policy::{DEFAULT_LIMIT, Policy};
use crate::shared::{LocalCache, SharedCache, Sharing, Tier};

/// Makes a tier from a cache's name and version, once the cache is really built.
pub(crate) type OpenTier<K, V> = Box<dyn FnOnce(&str, &str) -> Option<Arc<dyn Tier<K, V>>> + Send>;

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
    limit: Option<usize>,
    policy: Policy<K, V>,
    hasher: S,
    pub(crate) sharing: Sharing<K, V>,
    pub(crate) tier: Option<OpenTier<K, V>>,
    pub(crate) name: String,
    pub(crate) version: String,
    mode: PhantomData<M>,
}

impl<K, V> LruCache<K, V> {
    /// A builder, for settings beyond the limit.
    pub fn builder() -> Builder<K, V, DefaultHashBuilder, Exclusive> {
        Builder::new()
    }
}

impl<K, V> SharedCache<K, V> {
    /// A builder, for settings beyond the limit.
    pub fn builder() -> Builder<K, V> {
        Builder::new()
    }
}

impl<K, V, M> Builder<K, V, DefaultHashBuilder, M> {
    pub(crate) fn new() -> Self {
        Self {
            limit: None,
            policy: Policy::PLAIN,
            hasher: DefaultHashBuilder::default(),
            sharing: Sharing::default(),
            tier: None,
            name: String::new(),
            version: String::new(),
            mode: PhantomData,
        }
    }
}

impl<K, V, S, M> Builder<K, V, S, M> {
    /// The most entries: by default 256, or no bound if there is a `max_weight`. Zero stores nothing.
    pub fn limit(mut self, limit: usize) -> Self {
        self.limit = Some(limit);
        self
    }

    /// An entry expires this long after it was stored. Zero stores nothing.
    pub fn ttl(mut self, span: Duration) -> Self {
        self.policy.ttl = Some(span);
        self
    }

    /// An entry expires this long after its last use, or earlier by its `ttl`.
    pub fn idle(mut self, span: Duration) -> Self {
        self.policy.idle = Some(span);
        self
    }

    /// The whole cache empties, and frees its memory, this long after the last use of any entry.
    ///
    /// A [`SharedCache`] on the system clock is emptied by a background thread. Any other is empty
    /// for every purpose from that moment, and lets go of its entries at its next use.
    pub fn clear_after(mut self, span: Duration) -> Self {
        self.policy.clear_after = Some(span);
        self
    }

    /// Takes each entry's lifetime from the entry. `None` falls back to `ttl`.
    pub fn ttl_by(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.policy.ttl_by = Some(Arc::new(lifetime));
        self
    }

    /// Stores only the values that it accepts.
    pub fn cache_if(mut self, accepts: impl Fn(&V) -> bool + Send + Sync + 'static) -> Self {
        self.policy.cache_if = Some(Arc::new(accepts));
        self
    }

    /// A bound on the total weight, beside the limit. A heavier entry is not stored.
    pub fn max_weight(mut self, weight: u64) -> Self {
        self.policy.max_weight = Some(weight);
        self
    }

    /// Weighs an entry, once, as it is stored. Without it each weighs 1.
    pub fn weigher(mut self, weigh: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.policy.weigher = Some(Arc::new(weigh));
        self
    }

    /// Called once for each entry that leaves, with no lock held. Dropping the cache calls nothing.
    pub fn on_evict(mut self, callback: impl Fn(&K, &V, Cause) + Send + Sync + 'static) -> Self {
        self.policy.callbacks.on_evict = Some(Arc::new(callback));
        self
    }

    /// Called at each use of an entry, its insertion included, with no lock held.
    pub fn on_use(mut self, callback: impl Fn(&K, &V) + Send + Sync + 'static) -> Self {
        self.policy.callbacks.on_use = Some(Arc::new(callback));
        self
    }

    /// The clock for expiry, in place of the system's.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.policy.clock = Some(Arc::new(clock));
        self
    }

    /// The hasher for keys, in place of [`DefaultHashBuilder`].
    pub fn hasher<T: BuildHasher>(self, hasher: T) -> Builder<K, V, T, M> {
        let Self { limit, policy, sharing, tier, name, version, mode, .. } = self;
        Builder { limit, policy, hasher, sharing, tier, name, version, mode }
    }

    fn effective_limit(&self) -> usize {
        self.limit.unwrap_or(if self.policy.max_weight.is_some() {
            usize::MAX
        } else {
            DEFAULT_LIMIT
        })
    }
}

impl<K, V, S, M: Mode> Builder<K, V, S, M> {
    /// For this long after an entry's lifetime ends, one caller of `get_or_insert_with` recomputes
    /// it while the others get the old value at once. If that fails, its caller gets the old value
    /// too. For every other method the entry is absent.
    pub fn stale(mut self, span: Duration) -> Self {
        self.policy.stale = span;
        self
    }

    /// How long callers wait for another's computation before one of them starts its own; the next
    /// does after twice as long, and so on. The default is 30 seconds, and zero never waits. It is
    /// real time, whatever the [`clock`](Self::clock).
    pub fn max_wait(mut self, span: Duration) -> Self {
        self.sharing.max_wait = span;
        self
    }
}

impl<K, V, S> Builder<K, V, S, Exclusive> {
    /// Makes the cache.
    pub fn build(self) -> LruCache<K, V, S> {
        LruCache::assemble(self.effective_limit(), self.policy, self.hasher)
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
    pub fn build(mut self) -> SharedCache<K, V, S> {
        self.sharing.tier = self.tier.take().and_then(|open| open(&self.name, &self.version));
        SharedCache::assemble(self.effective_limit(), self.policy, self.sharing, self.hasher)
    }
}

impl<K, V, S> Builder<K, V, S, Local> {
    pub(crate) fn build_local(self) -> LocalCache<K, V, S> {
        LocalCache::assemble_local(self.effective_limit(), self.policy, self.sharing, self.hasher)
    }
}

impl<K, V, S, M> fmt::Debug for Builder<K, V, S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("limit", &self.effective_limit())
            .field("ttl", &self.policy.ttl)
            .field("idle", &self.policy.idle)
            .finish_non_exhaustive()
    }
}
