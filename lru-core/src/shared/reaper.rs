//! Has the timer thread release what expires in a shard that nobody calls.

use std::sync::Weak;

use crate::expiry::time::{MILLI, NEVER, Nanos};
use crate::expiry::timer::Alarm;

/// What has expired may linger this long, so that a steady stream of it is released in batches.
pub(super) const GRACE: Nanos = 100 * MILLI;

pub(crate) trait Reap: Send + Sync {
    /// Releases one batch of what has expired in a shard.
    fn reap(&self, shard: usize);
}

pub(super) struct Reaper {
    cache: Weak<dyn Reap>,
    shard: usize,
    pub(super) alarm: Option<Alarm>,
}

impl Reaper {
    pub(super) fn new(cache: Weak<dyn Reap>, shard: usize) -> Self {
        Self { cache, shard, alarm: None }
    }

    /// Makes sure of a visit at this time or before.
    #[inline]
    pub(super) fn arm(&mut self, at: Nanos) {
        if at < self.alarm.as_ref().map_or(NEVER, Alarm::at) {
            let (cache, shard) = (Weak::clone(&self.cache), self.shard);
            self.alarm =
                Some(Alarm::set(at, move || cache.upgrade().map_or((), |it| it.reap(shard))));
        }
    }
}
