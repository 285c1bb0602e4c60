//! A cache's fixed settings, and the terms on which they admit an entry.

use std::sync::Arc;
use std::time::Duration;

use crate::clock::Clock;
use crate::entry_options::{Callbacks, EntryOptions};
use crate::time::{self, NEVER, Nanos};

pub(crate) const DEFAULT_LIMIT: usize = 256;

type Rule<K, V, T> = Option<Arc<dyn Fn(&K, &V) -> T + Send + Sync>>;
type Filter<V> = Option<Arc<dyn Fn(&V) -> bool + Send + Sync>>;

#[derive(Clone)]
pub(crate) struct Policy<K, V> {
    pub(crate) ttl: Option<Duration>,
    pub(crate) idle: Option<Duration>,
    pub(crate) clear_after: Option<Duration>,
    pub(crate) stale: Duration,
    pub(crate) max_weight: Option<u64>,
    pub(crate) clock: Option<Arc<dyn Clock>>,
    pub(crate) ttl_by: Rule<K, V, Option<Duration>>,
    pub(crate) weigher: Rule<K, V, u64>,
    pub(crate) cache_if: Filter<V>,
    pub(crate) callbacks: Callbacks<K, V>,
}

/// All that user code has to say about a new entry, gathered before any lock is taken.
pub(crate) struct Terms<K, V> {
    /// Zero for an entry that is not to be stored.
    pub(crate) lifetime: Nanos,
    /// A deadline that the lifetime may not pass: that of the entry's original in a store.
    pub(crate) latest: Nanos,
    pub(crate) idles: bool,
    pub(crate) weight: u64,
    pub(crate) callbacks: Callbacks<K, V>,
}

impl<K, V> Terms<K, V> {
    pub(crate) const fn lasting(lifetime: Nanos) -> Self {
        Self { lifetime, latest: NEVER, idles: true, weight: 1, callbacks: Callbacks::NONE }
    }

    pub(crate) fn deadline(&self, now: Nanos) -> Nanos {
        now.saturating_add(self.lifetime).min(self.latest)
    }
}

impl<K, V> Policy<K, V> {
    pub(crate) const PLAIN: Self = Self {
        ttl: None,
        idle: None,
        clear_after: None,
        stale: Duration::ZERO,
        max_weight: None,
        clock: None,
        ttl_by: None,
        weigher: None,
        cache_if: None,
        callbacks: Callbacks::NONE,
    };

    /// Whether a limit is all there is to it.
    pub(crate) fn is_plain(&self) -> bool {
        self.ttl.or(self.idle).or(self.clear_after).is_none()
            && self.max_weight.is_none()
            && self.clock.is_none()
            && self.cache_if.is_none()
            && self.callbacks.is_empty()
            && !self.reads_entries()
    }

    /// Whether the terms differ from one entry to the next.
    pub(crate) fn reads_entries(&self) -> bool {
        self.ttl_by.is_some() || self.weigher.is_some()
    }

    pub(crate) fn accepts(&self, value: &V) -> bool {
        self.cache_if.as_ref().is_none_or(|accepts| accepts(value))
    }

    /// The terms of every entry, in a cache that does not read its entries.
    pub(crate) fn uniform_terms(&self) -> Terms<K, V> {
        Terms::lasting(self.ttl.map_or(NEVER, time::nanos))
    }

    /// The terms for a value that `cache_if` has accepted.
    pub(crate) fn terms(&self, key: &K, value: &V, options: EntryOptions<K, V>) -> Terms<K, V> {
        let ttl = options.ttl.or_else(|| self.ttl_by.as_ref()?(key, value)).or(self.ttl);
        Terms {
            lifetime: ttl.map_or(NEVER, time::nanos),
            latest: NEVER,
            idles: options.idles,
            weight: self.weigher.as_ref().map_or(1, |weigh| weigh(key, value)),
            callbacks: options.callbacks,
        }
    }

    /// The terms for any value.
    pub(crate) fn judge(&self, key: &K, value: &V, options: EntryOptions<K, V>) -> Terms<K, V> {
        if self.accepts(value) { self.terms(key, value, options) } else { Terms::lasting(0) }
    }
}
