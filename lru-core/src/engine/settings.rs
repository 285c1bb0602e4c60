//! The settings that need no key or value type, and the terms on which they admit an entry.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use crate::eviction::Eviction;
use crate::expiry::Timing;
use crate::expiry::time::{self, NEVER, Nanos};

pub(crate) const DEFAULT_LIMIT: usize = 256;

#[derive(Clone, Default)]
pub(crate) struct Settings {
    pub(crate) limit: Option<usize>,
    pub(crate) eviction: Eviction,
    pub(crate) ttl: Option<Duration>,
    pub(crate) jitter: Option<f64>,
    pub(crate) timing: Timing,
    pub(crate) max_weight: Option<u64>,
    /// Which hooks the cache has. The rules are `cache_if`, `ttl_by` and `weigher`.
    pub(crate) has_rules: bool,
    pub(crate) has_ttl_by: bool,
    pub(crate) has_weigher: bool,
    pub(crate) has_on_evict: bool,
    pub(crate) has_on_use: bool,
    /// The cache serves a function only while that is evaluating its options.
    pub(crate) is_stand_in: bool,
    /// Whether the clock is a `WallClock`, whose spans are those of the system clock.
    pub(crate) has_wall_clock: bool,
    /// The terms of a new entry before any rule or jitter. `complete` sets them.
    pub(crate) common_terms: Terms,
}

impl Settings {
    pub(crate) fn initial_limit(&self) -> usize {
        self.limit.unwrap_or(if self.max_weight.is_some() { usize::MAX } else { DEFAULT_LIMIT })
    }

    /// Checks the settings against one another once all are given.
    pub(crate) fn complete(mut self) -> Self {
        assert!(
            self.jitter.is_none() || self.ttl.is_some() || self.has_ttl_by,
            "`jitter` shortens a lifetime, and this cache has none: set `ttl` or `ttl_by`"
        );
        self.common_terms = Terms {
            is_accepted: true,
            lifetime: self.ttl.map_or(NEVER, time::nanos),
            has_own_lifetime: false,
            latest: NEVER,
            idles: true,
            weight: 1,
        };
        self
    }

    /// Whether every entry is stored on the `common_terms`.
    #[inline]
    pub(crate) fn has_common_terms(&self) -> bool {
        !self.has_rules && self.jitter.is_none()
    }

    #[inline]
    pub(crate) fn apply_jitter(&self, terms: &mut Terms) {
        if let Some(jitter) = self.jitter {
            terms.shorten(jitter);
        }
    }
}

/// All that user code has to say about a new entry, gathered before any lock is taken.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    /// False if `cache_if` has refused the value.
    pub(crate) is_accepted: bool,
    pub(crate) lifetime: Nanos,
    /// The lifetime is from `EntryOptions`, and no rule of the cache may change it.
    pub(crate) has_own_lifetime: bool,
    /// A deadline that the lifetime may not pass: that of the entry's original in a store.
    pub(crate) latest: Nanos,
    pub(crate) idles: bool,
    pub(crate) weight: u64,
}

impl Terms {
    #[inline]
    pub(crate) fn deadline(&self, now: Nanos) -> Nanos {
        now.saturating_add(self.lifetime).min(self.latest)
    }

    #[inline]
    pub(crate) fn expires(&self) -> bool {
        self.lifetime & self.latest != NEVER
    }

    /// Takes up to that fraction off the lifetime at random, but never all of it.
    fn shorten(&mut self, jitter: f64) {
        if !self.has_own_lifetime && (1..NEVER).contains(&self.lifetime) {
            // Each `RandomState` has new keys.
            let random = RandomState::new().hash_one(()) as f64 / u64::MAX as f64;
            #[cfg(test)]
            let random = crate::tests::choices::DRAW.get().unwrap_or(random);
            let cut = (self.lifetime as f64 * jitter * random) as Nanos;
            self.lifetime -= cut.min(self.lifetime - 1);
        }
    }
}
