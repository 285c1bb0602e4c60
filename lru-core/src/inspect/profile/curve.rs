use std::fmt;

use super::recorder::Recorder;
use crate::mode::Mode;
use crate::shared::Erased;
use crate::{Builder, SharedCache};

/// The hit ratio that each limit would have had on the requests so far.
///
/// ```
/// #[lru_core::lru_cached(limit = 2, profile)]
/// fn square(n: u64) -> u64 {
///     n * n
/// }
///
/// (0..100).for_each(|n| drop(square(n % 10)));
/// let profile = square_cache().profile().unwrap();
/// assert_eq!(profile.hit_ratio_at(9), 0.0);
/// assert_eq!(profile.limit_for(0.9), Some(10));
/// println!("{profile}");
/// ```
///
/// It is exact up to 28,672 distinct keys, and estimated from a sample of the keys beyond that. It
/// models the limit alone: expiry, weight, invalidation and results that were not stored are ignored.
/// The model is always LRU, whatever the cache's [`Eviction`](crate::Eviction).
#[derive(Clone)]
pub struct Profile {
    /// The misses at a limit of each multiple of `step`. The last holds for any larger limit.
    misses: Vec<u64>,
    step: usize,
    requests: u64,
    pub(super) limit: usize,
}

impl Profile {
    pub(crate) fn of(cache: &(dyn Erased + '_)) -> Option<Self> {
        let limit = cache.limit();
        let observer = cache.control().observer.as_ref()?.lock();
        Some(Self::new(observer.as_any().downcast_ref()?, limit))
    }

    fn new(recorder: &Recorder, limit: usize) -> Self {
        let mut misses = vec![recorder.first_uses];
        for count in recorder.distances.iter().rev() {
            misses.push(misses[misses.len() - 1] + count);
        }
        misses.reverse();
        // A sample holds too many or too few of the hottest keys, which hit at any limit. So the
        // misses are estimated, and all the other requests are taken for hits.
        misses.iter_mut().for_each(|count| *count = recorder.requests.min(*count));
        misses[0] = recorder.requests;
        let step = 1usize.checked_shl(recorder.shift).unwrap_or(usize::MAX);
        Self { misses, step, requests: recorder.requests, limit }
    }

    /// Returns the number of requests that were recorded.
    #[must_use]
    pub fn requests(&self) -> u64 {
        self.requests
    }

    /// Returns `true` if every key was followed, and `false` if only a sample was.
    #[must_use]
    pub fn is_exact(&self) -> bool {
        self.step == 1
    }

    /// Returns the hit ratio, from 0 to 1, that a cache with this limit would have had.
    #[must_use]
    pub fn hit_ratio_at(&self, limit: usize) -> f64 {
        self.ratio(self.misses[(limit / self.step).min(self.misses.len() - 1)])
    }

    /// Returns the smallest limit that would have reached this hit ratio, or `None` if none would.
    #[must_use]
    pub fn limit_for(&self, hit_ratio: f64) -> Option<usize> {
        let steps = self.misses.iter().position(|&misses| self.ratio(misses) >= hit_ratio)?;
        Some(steps.saturating_mul(self.step))
    }

    fn ratio(&self, misses: u64) -> f64 {
        (self.requests - misses) as f64 / self.requests.max(1) as f64
    }

    /// The smallest limit that says anything, and the one beyond which nothing is gained.
    pub(super) fn range(&self) -> (usize, usize) {
        (self.step, (self.misses.len() - 1).saturating_mul(self.step))
    }
}

impl fmt::Debug for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Profile").field("requests", &self.requests).finish_non_exhaustive()
    }
}

impl<K, V, S, M: Mode> Builder<K, V, S, M> {
    /// Records a [`Profile`], which shows the hit ratio that every other limit would have had. It
    /// takes up to about 1 MiB, and every hit then takes the cache's lock.
    ///
    /// ```
    /// let cache = lru_core::SharedCache::builder().limit(2).profile().build();
    /// (0..100).for_each(|n| cache.get_or_insert_with(n % 10, || ()));
    /// assert_eq!(cache.profile().unwrap().limit_for(0.9), Some(10));
    /// ```
    pub fn profile(mut self) -> Self {
        self.sharing.observer = Some(Box::new(Recorder::default()));
        self
    }
}

impl<K, V, S, M: Mode> SharedCache<K, V, S, M> {
    /// Returns the [`Profile`] so far, or `None` if the cache was built without
    /// [`profile`](Builder::profile).
    pub fn profile(&self) -> Option<Profile> {
        Profile::of(self.erased())
    }
}
