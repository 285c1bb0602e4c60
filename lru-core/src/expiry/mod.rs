//! When entries expire: by their lifetime, by lying idle, or all at once.

pub(crate) mod clock;
mod deadlines;
pub(crate) mod time;
pub(crate) mod timer;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use clock::Clock;
use deadlines::Deadlines;
pub(crate) use deadlines::Times;
use time::{NEVER, Nanos};

use crate::index::Index;
use crate::sync::AtomicU64;

/// The settings that apply to all the entries of a cache.
#[derive(Clone, Default)]
pub(crate) struct Timing {
    pub(crate) idle: Option<Duration>,
    pub(crate) clear_after: Option<Duration>,
    pub(crate) stale: Duration,
    pub(crate) clock: Option<Arc<dyn Clock>>,
}

/// A user's clock, kept from stepping back.
struct MonotonicClock {
    clock: Arc<dyn Clock>,
    latest: AtomicU64,
}

impl MonotonicClock {
    fn now(&self) -> Nanos {
        let reading = time::nanos(self.clock.now()).min(NEVER - 1);
        self.latest.fetch_max(reading, Relaxed).max(reading)
    }
}

#[derive(Clone)]
pub(crate) struct Expiry {
    clock: Option<Arc<MonotonicClock>>,
    idle: Nanos,
    clear_after: Nanos,
    stale: Nanos,
    clear_at: Nanos,
    /// No entry's deadline is earlier. Uses and removals leave it too low, and a sweep corrects it.
    earliest: Nanos,
    lifetimes: Deadlines,
    idles: Deadlines,
}

impl Expiry {
    pub(crate) fn new(timing: &Timing) -> Self {
        let monotonic = |clock| Arc::new(MonotonicClock { clock, latest: AtomicU64::new(0) });
        Self {
            clock: timing.clock.clone().map(monotonic),
            idle: timing.idle.map_or(NEVER, time::nanos),
            clear_after: timing.clear_after.map_or(NEVER, time::nanos),
            stale: time::nanos(timing.stale),
            clear_at: NEVER,
            earliest: NEVER,
            lifetimes: Deadlines::default(),
            idles: Deadlines::default(),
        }
    }

    /// The same settings, with no entries.
    pub(crate) fn emptied(&self) -> Self {
        Self {
            clock: self.clock.clone(),
            clear_at: NEVER,
            earliest: NEVER,
            lifetimes: Deadlines::default(),
            idles: Deadlines::default(),
            ..*self
        }
    }

    pub(crate) fn set_capacity(&mut self, capacity: usize) {
        self.lifetimes.set_capacity(capacity);
        self.idles.set_capacity(capacity);
    }

    pub(crate) fn has_custom_clock(&self) -> bool {
        self.clock.is_some()
    }

    /// Whether a use moves some deadline.
    #[inline]
    pub(crate) fn slides(&self) -> bool {
        self.idle & self.clear_after != NEVER
    }

    #[inline]
    pub(crate) fn exact_now(&self) -> Nanos {
        if let Some(clock) = &self.clock { clock.now() } else { time::now() }
    }

    /// The time, as exactly as a use needs it. No clock is read if nothing depends on it.
    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        match (self.slides(), self.earliest, &self.clock) {
            (false, NEVER, _) => 0,
            (false, earliest, None) => time::now_against(earliest),
            _ => self.exact_now(),
        }
    }

    /// Whether an entry whose lifetime `ends` then would live for any time at all.
    #[inline]
    pub(crate) fn admits(&self, ends: Nanos, may_idle: bool, now: Nanos) -> bool {
        ends > now && self.clear_after > 0 && (self.idle > 0 || !may_idle)
    }

    /// Gives a new entry its deadlines, in place of those of the last one at its index.
    #[inline]
    pub(crate) fn set(&mut self, index: Index, ends: Nanos, may_idle: bool, now: Nanos) {
        self.lifetimes.set(index, ends);
        self.earliest = self.earliest.min(ends);
        if self.slides() {
            let idles = if may_idle { now.saturating_add(self.idle) } else { NEVER };
            self.idles.set(index, idles);
            self.earliest = self.earliest.min(idles);
            self.clear_at = now.saturating_add(self.clear_after);
        }
    }

    /// Records a use at `at`. A lease reports its uses late, so a deadline only moves forward.
    #[inline]
    pub(crate) fn record_use(&mut self, index: Index, at: Nanos) {
        let deadline = at.saturating_add(self.idle);
        if self.idles.times.of(index) <= deadline.min(NEVER - 1) {
            self.idles.set(index, deadline);
        }
        self.clear_at = self.clear_at.max(at.saturating_add(self.clear_after));
    }

    /// Records the uses that a lease has served, in the order of their times.
    pub(crate) fn record_uses(&mut self, indices: &[Index], times: &[Nanos]) {
        let Some(&latest) = times.last() else { return };
        let deadline = |at: &Nanos| at.saturating_add(self.idle).min(NEVER - 1);
        self.idles.postpone_all(indices.iter().copied().zip(times.iter().map(deadline)));
        self.clear_at = self.clear_at.max(latest.saturating_add(self.clear_after));
    }

    /// False if it is certain that nothing has expired.
    #[inline]
    pub(crate) fn may_be_due(&self, now: Nanos) -> bool {
        self.earliest <= now || self.clear_at <= now
    }

    /// Records a use now, unless the entry has expired or another is due for release.
    #[inline(never)]
    pub(crate) fn try_use(&mut self, index: Index) -> bool {
        let now = self.now();
        if self.may_be_due(now)
            && (!self.is_live(index, now) || self.next_to_release(now).is_some())
        {
            return false;
        }
        if self.slides() {
            self.record_use(index, now);
        }
        true
    }

    pub(crate) fn remove(&mut self, index: Index) {
        self.lifetimes.remove(index);
        self.idles.remove(index);
    }

    pub(crate) fn relocate(&mut self, from: Index, to: Index) {
        self.lifetimes.relocate(from, to);
        self.idles.relocate(from, to);
    }

    #[inline]
    pub(crate) fn deadline(&self, index: Index) -> Nanos {
        self.lifetimes.times.of(index).min(self.idles.times.of(index))
    }

    #[inline]
    pub(crate) fn is_live(&self, index: Index, now: Nanos) -> bool {
        #[cfg(test)]
        crate::tests::count_step();
        now < self.deadline(index).min(self.clear_at)
    }

    /// Whether the entry is live, or within its `stale` window.
    pub(crate) fn is_usable(&self, index: Index, now: Nanos) -> bool {
        now < self.deadline(index).saturating_add(self.stale).min(self.clear_at)
    }

    /// When `clear_after` runs out.
    #[inline]
    pub(crate) fn clear_at(&self) -> Nanos {
        self.clear_at
    }

    /// The entry that expired first, if any has.
    #[inline]
    pub(crate) fn first_expired(&mut self, now: Nanos) -> Option<Index> {
        if now < self.earliest {
            return None;
        }
        let (deadline, index) = self.lifetimes.first().min(self.idles.first());
        self.earliest = deadline;
        (deadline <= now).then_some(index)
    }

    /// The entry that expired first, if it is past its `stale` window too.
    #[inline]
    pub(crate) fn next_to_release(&mut self, now: Nanos) -> Option<Index> {
        self.first_expired(now).filter(|&index| !self.is_usable(index, now))
    }

    /// No entry can be released before this time, but by `clear_after`.
    #[inline]
    pub(crate) fn release_at(&self) -> Nanos {
        self.earliest.saturating_add(self.stale)
    }

    /// Until this time nothing expires for lack of use.
    pub(crate) fn unused_at(&self) -> Nanos {
        self.idles.first().0.min(self.clear_at)
    }

    /// The deadlines that no use moves, which readers take with them.
    pub(crate) fn lifetimes_mut(&mut self) -> &mut Times {
        &mut self.lifetimes.times
    }

    /// Visits each entry whose own deadline has passed, once.
    pub(crate) fn for_each_expired(&self, now: Nanos, visit: &mut dyn FnMut(Index)) {
        self.lifetimes.for_each_due(now, visit);
        self.idles.for_each_due(now, &mut |index| {
            if now < self.lifetimes.times.of(index) {
                visit(index);
            }
        });
    }

    #[cfg(test)]
    pub(crate) fn check(&self, len: usize) {
        self.lifetimes.check(len);
        self.idles.check(len);
        assert!((0..len as Index).all(|index| self.earliest <= self.deadline(index)));
    }
}
