use std::fmt;
use std::time::Duration;

use crate::engine::{Settings, Terms};
use crate::eviction::Cause;
use crate::expiry::time;
use crate::table::Hooks;
use crate::tags::Tags;

/// Settings for one entry, to pass to `insert_with`. Each one overrides the cache's setting.
///
/// ```
/// use lru_core::{EntryOptions, LruCache};
/// use std::time::Duration;
///
/// let mut cache = LruCache::builder().ttl(Duration::from_secs(60)).build();
/// cache.insert_with("home", 1, EntryOptions::new().never_expires());
/// assert_eq!(cache.expires_in("home"), Some(Duration::MAX));
/// ```
#[derive(Clone)]
#[must_use]
pub struct EntryOptions<K, V> {
    pub(crate) ttl: Option<Duration>,
    pub(crate) idles: bool,
    pub(crate) callbacks: Hooks<K, V>,
    #[cfg(feature = "tags")]
    tags: Vec<crate::tags::Name>,
}

impl<K, V> EntryOptions<K, V> {
    /// Creates options that override nothing.
    pub const fn new() -> Self {
        Self {
            ttl: None,
            idles: true,
            callbacks: Hooks::NONE,
            #[cfg(feature = "tags")]
            tags: Vec::new(),
        }
    }

    /// Makes the entry expire this long after it is stored. The cache's `idle` still applies.
    pub fn ttl(mut self, span: Duration) -> Self {
        (self.ttl, self.idles) = (Some(span), true);
        self
    }

    /// Exempts the entry from `ttl` and `idle`. It can still be evicted for room, or cleared.
    pub fn never_expires(mut self) -> Self {
        (self.ttl, self.idles) = (Some(Duration::MAX), false);
        self
    }

    /// Calls `callback` when the entry leaves, instead of the cache's
    /// [`on_evict`](crate::Builder::on_evict).
    pub fn on_evict(mut self, callback: impl Fn(&K, &V, Cause) + Send + Sync + 'static) -> Self {
        self.callbacks.set_on_evict(callback);
        self
    }

    /// Calls `callback` at each use of the entry, including its insertion, instead of the cache's
    /// [`on_use`](crate::Builder::on_use).
    pub fn on_use(mut self, callback: impl Fn(&K, &V) + Send + Sync + 'static) -> Self {
        self.callbacks.set_on_use(callback);
        self
    }

    /// Gives the entry a [tag](crate::tags). Call it once for each tag.
    ///
    /// ```
    /// use lru_core::{EntryOptions, SharedCache, tags};
    ///
    /// let names = SharedCache::new(100);
    /// names.insert_with(7, "ann", EntryOptions::new().tag("user:7").tag("users"));
    /// tags::invalidate("users");
    /// assert_eq!(names.get(&7), None);
    /// ```
    ///
    /// Only a [`SharedCache`](crate::SharedCache) takes it. An invalidation could not reach an `LruCache`, so
    /// [`LruCache::insert_with`](crate::LruCache::insert_with) panics if it is given a tag.
    #[cfg(feature = "tags")]
    pub fn tag(mut self, tag: impl fmt::Display) -> Self {
        self.tags.push(crate::tags::Name::of(&tag));
        self
    }

    /// The tags for an entry that is inserted now.
    #[inline]
    pub(crate) fn tags(&self) -> Tags {
        #[cfg(feature = "tags")]
        return Tags::named(&self.tags);
        #[cfg(not(feature = "tags"))]
        Tags::NONE
    }

    /// The terms for an entry with these options, in a cache with those settings and hooks.
    #[inline]
    pub(crate) fn terms(&self, settings: &Settings, hooks: &Hooks<K, V>, pair: &(K, V)) -> Terms {
        let mut terms = Terms { idles: self.idles, ..settings.common_terms };
        if let Some(ttl) = self.ttl {
            (terms.lifetime, terms.has_own_lifetime) = (time::nanos(ttl), true);
        }
        hooks.terms(settings, terms, pair)
    }
}

impl<K, V> Default for EntryOptions<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> fmt::Debug for EntryOptions<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EntryOptions").field("ttl", &self.ttl).finish_non_exhaustive()
    }
}
