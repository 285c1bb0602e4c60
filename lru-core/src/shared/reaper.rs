//! Has the timer thread release what expires in a cache that nobody calls.

use std::sync::Weak;

use crate::time::{MILLI, NEVER, Nanos};
use crate::timer::Alarm;

/// Expired entries may linger this long, so that a steady stream of them is released in batches.
const GRACE: Nanos = 100 * MILLI;

pub(super) trait Reap: Send + Sync {
    fn reap(&self);
}

pub(super) struct Reaper {
    cache: Weak<dyn Reap>,
    alarm: Option<Alarm>,
}

impl Reaper {
    pub(super) fn new(cache: Weak<dyn Reap>) -> Self {
        Self { cache, alarm: None }
    }

    /// Sees to a visit soon after the next `release`, and by `clear_at`.
    pub(super) fn arm(&mut self, (release, clear_at): (Nanos, Nanos)) {
        let at = release.saturating_add(GRACE).min(clear_at);
        if at < self.alarm.as_ref().map_or(NEVER, Alarm::at) {
            let cache = Weak::clone(&self.cache);
            self.alarm = Some(Alarm::set(at, move || cache.upgrade().map_or((), |it| it.reap())));
        }
    }

    pub(super) fn rearm(&mut self, releases: (Nanos, Nanos)) {
        self.alarm = None;
        self.arm(releases);
    }
}
