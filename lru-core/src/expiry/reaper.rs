//! Has the timer thread release what expires in a cache that nobody calls.

use std::sync::Weak;

use super::Expiry;
use super::time::{MILLI, NEVER, Nanos};
use super::timer::Alarm;
use crate::engine::Engine;

/// Expired entries may linger this long, so that a steady stream of them is released in batches.
const GRACE: Nanos = 100 * MILLI;

pub(crate) trait Reap: Send + Sync {
    /// Releases one batch, and calls [`Reaper::rearm`].
    fn reap(&self);
}

pub(crate) struct Reaper {
    cache: Weak<dyn Reap>,
    alarm: Option<Alarm>,
}

impl Reaper {
    pub(crate) fn new(cache: Weak<dyn Reap>) -> Self {
        Self { cache, alarm: None }
    }

    /// Sees to the visit for an entry that was just stored, if the cache has a reaper.
    #[inline]
    pub(crate) fn notice(this: &mut Option<Self>, engine: &Engine) {
        if let (Some(expiry), Some(reaper)) = (engine.expiry(), this) {
            reaper.arm(expiry);
        }
    }

    /// Makes sure of a visit soon after the next entry can be released.
    fn arm(&mut self, expiry: &Expiry) {
        let at = expiry.release_at().saturating_add(GRACE).min(expiry.clear_at());
        if at < self.alarm.as_ref().map_or(NEVER, Alarm::at) {
            self.set_alarm(at);
        }
    }

    #[cold]
    fn set_alarm(&mut self, at: Nanos) {
        let cache = Weak::clone(&self.cache);
        self.alarm = Some(Alarm::set(at, move || cache.upgrade().map_or((), |it| it.reap())));
    }

    /// Replaces the alarm that has gone off. If more is due, the new one goes off at once.
    pub(crate) fn rearm(&mut self, expiry: &Expiry) {
        self.alarm = None;
        self.arm(expiry);
    }
}
