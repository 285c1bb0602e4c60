//! The engine's changes: using, storing, evicting and removing entries.

use std::mem;

use super::deadlines::Times;
use super::extras::Extras;
use super::outbox::{Event, Outbox, Remains};
use super::read::Engine;
use super::table::Index;
use crate::cause::Cause;
use crate::entry_options::Callbacks;
use crate::policy::{Policy, Terms};
use crate::time::{NEVER, Nanos};

/// The most expired entries that one ordinary call releases, so that none pays for a mass expiry.
const SWEEP: usize = 128;

impl<K, V> Engine<K, V> {
    /// Begins an operation: reads the time, and releases some of what has expired.
    #[inline]
    pub(crate) fn advance(&mut self, out: &mut Outbox<'_, K, V>) -> Nanos {
        let now = self.now();
        self.sweep(now, SWEEP, out);
        now
    }

    /// Begins an operation that is to store an entry on these terms.
    pub(crate) fn advance_to_store(
        &mut self,
        terms: &Terms<K, V>,
        out: &mut Outbox<'_, K, V>,
    ) -> Nanos {
        let timed = terms.deadline(0) != NEVER;
        if self.is_plain() && (timed || !terms.callbacks.is_empty()) {
            let mut extras = Extras::new(&Policy::PLAIN);
            extras.weight = self.table.len() as u64;
            self.extras = Some(Box::new(extras));
        }
        let now = self.extras.as_ref().map_or(0, |it| it.expiry.now(timed));
        self.sweep(now, SWEEP, out);
        now
    }

    /// Releases up to `most` expired entries, or all if `clear_after` has run out. Gives the count.
    fn sweep(&mut self, now: Nanos, most: usize, out: &mut Outbox<'_, K, V>) -> usize {
        let before = self.table.len();
        while let Some(extras) = &self.extras
            && before - self.table.len() < most
        {
            let clear_at = extras.expiry.clear_at();
            match extras.expiry.first() {
                _ if clear_at <= now => self.clear(clear_at, out),
                Some((_, index)) if !extras.expiry.is_usable(index, now) => {
                    self.remove(index, Cause::Expired, now, out);
                }
                _ => break,
            }
        }
        before - self.table.len()
    }

    #[inline]
    pub(crate) fn count(&mut self, hit: bool) {
        if hit {
            self.stats.hits += 1;
        } else {
            self.stats.misses += 1;
        }
    }

    #[inline]
    pub(crate) fn mark_used(&mut self, index: Index, now: Nanos) {
        self.order.promote(index);
        if let Some(extras) = &mut self.extras {
            extras.expiry.mark_used(index, now, self.table.capacity());
        }
    }

    /// Counts and gives a hit in a plain engine. A miss is left for the caller to count.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn hit_plain(&mut self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<&V> {
        let (index, entry) = self.table.find(hash, |entry| matches(&entry.key))?;
        self.order.promote(index);
        self.stats.hits += 1;
        Some(&entry.value)
    }

    /// Stores an entry in a plain engine, where `old` is the entry that has the same key.
    /// Gives what was displaced: `old`, or the oldest, or the entry itself under a limit of zero.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn store_plain(
        &mut self,
        hash: u64,
        key: K,
        value: V,
        old: Option<Index>,
    ) -> Option<(K, V)> {
        if let Some(index) = old {
            self.order.promote(index);
            let entry = self.table.at_mut(index);
            return Some((
                mem::replace(&mut entry.key, key),
                mem::replace(&mut entry.value, value),
            ));
        }
        if self.table.len() < self.most() {
            self.append(hash, key, value);
            return None;
        }
        let Some(index) = self.order.oldest() else { return Some((key, value)) };
        self.stats.evictions += 1;
        self.order.promote(index);
        Some(self.table.replace(index, hash, key, value))
    }

    /// Stores an entry, or gives it back if it cannot be stored. Either way `old`, the entry that
    /// has the same key, leaves: it would be out of date.
    pub(crate) fn store(
        &mut self,
        (hash, key, value): (u64, K, V),
        old: Option<Index>,
        terms: Terms<K, V>,
        now: Nanos,
        out: &mut Outbox<'_, K, V>,
    ) -> Result<Index, (K, V, Callbacks<K, V>)> {
        if let Some(old) = old {
            self.remove(old, Cause::Replaced, now, out);
        }
        let fits =
            |it: &Extras<K, V>| terms.weight <= it.max_weight && it.expiry.admits(&terms, now);
        if self.limit == 0 || !self.extras.as_deref().is_none_or(fits) {
            return Err((key, value, terms.callbacks));
        }
        self.make_room(self.most() - 1, terms.weight, now, out);
        let index = self.append(hash, key, value);
        if let Some(extras) = &mut self.extras {
            extras.add(index, terms, now, self.table.capacity());
        }
        Ok(index)
    }

    #[inline]
    fn append(&mut self, hash: u64, key: K, value: V) -> Index {
        let index = self.table.insert(hash, key, value, self.most());
        self.order.push(index, self.table.capacity());
        index
    }

    /// Evicts until at most `count` entries remain and `weight` more would fit.
    fn make_room(&mut self, count: usize, weight: u64, now: Nanos, out: &mut Outbox<'_, K, V>) {
        while let Some(oldest) = self.order.oldest() {
            let extras = self.extras.as_deref();
            let heavy = extras.is_some_and(|it| weight > it.max_weight - it.weight);
            if self.table.len() <= count && !heavy {
                return;
            }
            let victim = match extras.and_then(|it| it.expiry.first()) {
                Some((deadline, expired)) if deadline <= now => expired,
                _ => oldest,
            };
            self.remove(victim, Cause::Capacity, now, out);
        }
    }

    /// Takes an entry out for `cause`, unless it has expired, which is then the cause.
    pub(crate) fn remove(
        &mut self,
        index: Index,
        cause: Cause,
        now: Nanos,
        out: &mut Outbox<'_, K, V>,
    ) {
        let cause = if self.is_live(index, now) { cause } else { Cause::Expired };
        self.stats.evictions += u64::from(cause == Cause::Capacity);
        self.stats.expirations += u64::from(cause == Cause::Expired);
        let own = self.extras.as_mut().map_or(Callbacks::NONE, |it| it.remove(index));
        self.order.remove(index);
        let (key, value) = self.table.remove(index);
        out.push(Event::Left(key, value, cause, own));
    }

    /// Removes the oldest live entry, and the expired ones before it.
    pub(crate) fn pop_oldest(&mut self, now: Nanos, out: &mut Outbox<'_, K, V>) {
        while let Some(index) = self.order.oldest() {
            let live = self.is_live(index, now);
            self.remove(index, Cause::Removed, now, out);
            if live {
                return;
            }
        }
    }

    pub(crate) fn retain(
        &mut self,
        mut keep: impl FnMut(&K, &V) -> bool,
        now: Nanos,
        out: &mut Outbox<'_, K, V>,
    ) {
        for index in self.order.iter().collect::<Vec<_>>() {
            let (key, value) = self.entry(index);
            if !(self.is_live(index, now) && keep(key, value)) {
                self.remove(index, Cause::Removed, now, out);
            }
        }
    }

    pub(crate) fn clear(&mut self, now: Nanos, out: &mut Outbox<'_, K, V>) {
        let extras = self.extras.as_mut().map(|it| it.take());
        let expired = extras.as_ref().map_or(0, |it| it.expiry.expired(now).count());
        self.stats.expirations += expired as u64;
        let (table, order) = (mem::take(&mut self.table), mem::take(&mut self.order));
        out.push(Event::Cleared(Box::new(Remains { table, order, extras, cleared_at: now })));
    }

    /// Releases every expired entry, and the memory if none is left. Gives the count.
    pub(crate) fn purge(&mut self, out: &mut Outbox<'_, K, V>) -> usize {
        let count = self.sweep(self.now(), usize::MAX, out);
        self.free_if_empty(out);
        count
    }

    pub(crate) fn free_if_empty(&mut self, out: &mut Outbox<'_, K, V>) {
        if self.table.len() == 0 {
            self.clear(0, out);
        }
    }

    pub(crate) fn set_limit(&mut self, limit: usize, now: Nanos, out: &mut Outbox<'_, K, V>) {
        self.limit = limit;
        self.make_room(limit, 0, now, out);
        if self.table.capacity() / 2 > limit {
            self.compact();
        }
    }

    /// Moves the entries to fresh storage, which gives back the memory of those that have left.
    fn compact(&mut self) {
        let (mut table, order) = (mem::take(&mut self.table), mem::take(&mut self.order));
        let mut known = self.extras.as_mut().map(|it| it.take());
        for old in order.iter() {
            let index = self.table.adopt(&mut table, old, self.most());
            self.order.push(index, self.table.capacity());
            if let Some((extras, known)) = self.extras.as_mut().zip(known.as_mut()) {
                extras.adopt(index, known, old, self.table.capacity());
            }
        }
    }

    /// Exchanges the entries' deadlines for `times`.
    pub(crate) fn swap_times(&mut self, times: &mut Times) {
        if let Some(extras) = &mut self.extras {
            mem::swap(extras.expiry.times_mut(), times);
        }
    }
}
