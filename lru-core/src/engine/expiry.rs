//! When entries expire: by their lifetime, by lying idle, or all at once.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::deadlines::{Deadlines, Times, earlier};
use super::table::Index;
use crate::clock::Clock;
use crate::policy::{Policy, Terms};
use crate::time::{self, NEVER, Nanos};

/// A user's clock, kept from stepping back.
struct Steady {
    clock: Arc<dyn Clock>,
    latest: AtomicU64,
}

impl Steady {
    fn now(&self) -> Nanos {
        let reading = time::nanos(self.clock.now()).min(NEVER - 1);
        self.latest.fetch_max(reading, Relaxed).max(reading)
    }
}

#[derive(Clone)]
pub(super) struct Expiry {
    clock: Option<Arc<Steady>>,
    idle: Nanos,
    clear_after: Nanos,
    stale: Nanos,
    clear_at: Nanos,
    lifetimes: Deadlines,
    idles: Deadlines,
}

impl Expiry {
    pub(super) fn new<K, V>(policy: &Policy<K, V>) -> Self {
        let steady = |clock| Arc::new(Steady { clock, latest: AtomicU64::new(0) });
        Self {
            clock: policy.clock.clone().map(steady),
            idle: policy.idle.map_or(NEVER, time::nanos),
            clear_after: policy.clear_after.map_or(NEVER, time::nanos),
            stale: time::nanos(policy.stale),
            clear_at: NEVER,
            lifetimes: Deadlines::default(),
            idles: Deadlines::default(),
        }
    }

    /// Forgets every entry, and gives what was known of them.
    pub(super) fn take(&mut self) -> Self {
        Self {
            clock: self.clock.clone(),
            clear_at: mem::replace(&mut self.clear_at, NEVER),
            lifetimes: mem::take(&mut self.lifetimes),
            idles: mem::take(&mut self.idles),
            ..*self
        }
    }

    /// Whether a use moves some deadline.
    fn slides(&self) -> bool {
        self.idle.min(self.clear_after) != NEVER
    }

    /// Whether an entry's own deadline and the system clock are all that a hit needs.
    pub(super) fn is_fixed(&self) -> bool {
        !self.slides() && self.clock.is_none()
    }

    pub(super) fn times_mut(&mut self) -> &mut Times {
        &mut self.lifetimes.times
    }

    /// The time, as exactly as it matters. No clock is read if nothing depends on it.
    pub(super) fn now(&self, exact: bool) -> Nanos {
        let exact = exact || self.slides();
        match (&self.clock, self.first()) {
            (_, None) if !exact => 0,
            (Some(clock), _) => clock.now(),
            (None, Some((deadline, _))) if !exact => time::now_against(deadline),
            (None, _) => time::now(),
        }
    }

    /// Whether an entry on these terms would live for any time at all.
    pub(super) fn admits<K, V>(&self, terms: &Terms<K, V>, now: Nanos) -> bool {
        terms.deadline(now) > now && self.clear_after > 0 && (self.idle > 0 || !terms.idles)
    }

    pub(super) fn add<K, V>(
        &mut self,
        index: Index,
        terms: &Terms<K, V>,
        now: Nanos,
        capacity: usize,
    ) {
        self.lifetimes.add(index, terms.deadline(now), capacity);
        if terms.idles {
            self.idles.add(index, now.saturating_add(self.idle), capacity);
        }
        self.clear_at = now.saturating_add(self.clear_after);
    }

    /// Takes over the deadlines that an entry had under another index.
    pub(super) fn adopt(&mut self, index: Index, from: &Self, old: Index, capacity: usize) {
        self.lifetimes.add(index, from.lifetimes.times.of(old), capacity);
        self.idles.add(index, from.idles.times.of(old), capacity);
        self.clear_at = from.clear_at;
    }

    pub(super) fn mark_used(&mut self, index: Index, now: Nanos, capacity: usize) {
        if self.idles.remove(index) {
            self.idles.add(index, now.saturating_add(self.idle), capacity);
        }
        self.clear_at = now.saturating_add(self.clear_after);
    }

    pub(super) fn remove(&mut self, index: Index) {
        self.lifetimes.remove(index);
        self.idles.remove(index);
    }

    pub(super) fn deadline(&self, index: Index) -> Nanos {
        self.lifetimes.times.of(index).min(self.idles.times.of(index))
    }

    pub(super) fn is_live(&self, index: Index, now: Nanos) -> bool {
        now < self.deadline(index).min(self.clear_at)
    }

    /// Whether the entry is live, or within its `stale` window.
    pub(super) fn is_usable(&self, index: Index, now: Nanos) -> bool {
        now < self.deadline(index).saturating_add(self.stale).min(self.clear_at)
    }

    pub(super) fn clear_at(&self) -> Nanos {
        self.clear_at
    }

    /// The entry that expires first, and when.
    #[inline]
    pub(super) fn first(&self) -> Option<(Nanos, Index)> {
        earlier(self.lifetimes.first(), self.idles.first())
    }

    /// When there will next be something to release.
    pub(super) fn next_release(&self) -> Nanos {
        self.first().map_or(NEVER, |(deadline, _)| deadline.saturating_add(self.stale))
    }

    /// Each entry whose own deadline has passed, once.
    pub(super) fn expired(&self, now: Nanos) -> impl Iterator<Item = Index> {
        let only_idle = move |&index: &Index| now < self.lifetimes.times.of(index);
        self.lifetimes.due(now).chain(self.idles.due(now).filter(only_idle))
    }

    #[cfg(test)]
    pub(super) fn check(&self, entries: &[Index]) {
        self.lifetimes.check(entries);
        self.idles.check(entries);
    }
}
