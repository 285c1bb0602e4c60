//! The rules of eviction and expiry, compiled once for every kind of cache.
//!
//! The engine speaks in indices, hashes and times. The indices in use are always `0..len`: when an
//! entry leaves, the last one takes its index, as in `Vec::swap_remove`. The keys and values are in
//! a [`Storage`], which the engine tells to do the same. An option is a branch or a column here.
//!
//! The only user code that the engine runs is the clock, and never in the middle of a change.

mod live;
mod settings;
mod stats;
mod storage;

use std::mem;
use std::time::Duration;

pub(crate) use live::Live;
pub(crate) use settings::{DEFAULT_LIMIT, Settings, Terms};
pub use stats::Stats;
pub(crate) use storage::{Cleared, Placement, Storage};

use crate::eviction::{Cause, Eviction, Order, Weights};
use crate::expiry::time::{self, Nanos};
use crate::expiry::{Expiry, Times, Timing};
use crate::index::{End, HashIndex, Index, List, ShortHash};

/// Tests cannot hold as many entries as an index can name.
const MAX_ENTRIES: usize = if cfg!(test) { 1_000 } else { List::MAX_CAPACITY };

/// The most expired entries that one ordinary call releases, so that none pays for a mass expiry.
const SWEEP: usize = 128;

/// A capacity this small is not worth shrinking.
const SMALL_CAPACITY: usize = 32;

#[derive(Clone)]
#[repr(C)]
pub(crate) struct Engine {
    pub(crate) stats: Stats,
    len: usize,
    capacity: usize,
    pub(crate) hashes: HashIndex,
    order: Order,
    expiry: Option<Box<Expiry>>,
    weights: Option<Box<Weights>>,
    /// The cache or one of its entries has an `on_use`.
    reports_uses: bool,
    limit: usize,
    /// The number of entries at which it is full: the limit, or a shard's part of that.
    room: usize,
    /// The number of engines that share the limit.
    shards: usize,
    /// The capacity to stop doubling at. It is at least an equal part of the limit, and follows that in large steps.
    max_capacity: usize,
}

impl Engine {
    pub(crate) fn new(settings: &Settings, shards: usize) -> Self {
        let Timing { idle, clear_after, stale, clock } = &settings.timing;
        let is_timed = idle.or(*clear_after).is_some() || !stale.is_zero() || clock.is_some();
        let max_weight = settings.max_weight.or(settings.has_weigher.then_some(u64::MAX));
        Self {
            hashes: HashIndex::default(),
            order: Order::new(settings.eviction),
            expiry: is_timed.then(|| Box::new(Expiry::new(&settings.timing))),
            weights: max_weight.map(|max| Box::new(Weights::new(max))),
            stats: Stats::default(),
            reports_uses: settings.has_on_use,
            len: 0,
            capacity: 0,
            limit: settings.initial_limit(),
            room: settings.initial_limit().min(MAX_ENTRIES),
            shards,
            max_capacity: settings.initial_limit().div_ceil(shards),
        }
    }

    // Questions.

    /// The count of entries, live or not.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    /// The weight of all entries, live or not. It is `None` if entries are not weighed.
    pub(crate) fn total_weight(&self) -> Option<u64> {
        self.weights.as_ref().map(|it| it.total())
    }

    pub(crate) fn weight_of(&self, index: Index) -> u64 {
        self.weights.as_ref().map_or(0, |it| it.of(index))
    }

    pub(crate) fn eviction(&self) -> Eviction {
        self.order.eviction()
    }

    #[inline]
    pub(crate) fn expiry(&self) -> Option<&Expiry> {
        self.expiry.as_deref()
    }

    /// A time that is good for a use, and for telling live entries from expired ones.
    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.expiry().map_or(0, Expiry::now)
    }

    pub(crate) fn exact_now(&self) -> Nanos {
        self.expiry().map_or_else(time::now, Expiry::exact_now)
    }

    /// Whether the cache's clock has yet to reach `deadline`.
    pub(crate) fn is_before(&self, deadline: Nanos) -> bool {
        match self.expiry() {
            Some(expiry) if expiry.has_custom_clock() => expiry.exact_now() < deadline,
            _ => time::now_against(deadline) < deadline,
        }
    }

    /// False if it is certain that no entry has expired.
    pub(crate) fn may_have_expired(&self) -> bool {
        self.expiry().is_some_and(|it| it.may_be_due(it.now()))
    }

    #[inline]
    pub(crate) fn is_live(&self, index: Index, now: Nanos) -> bool {
        self.expiry().is_none_or(|it| it.is_live(index, now))
    }

    /// Whether the entry is live, or within its `stale` window.
    pub(crate) fn is_usable(&self, index: Index, now: Nanos) -> bool {
        self.expiry().is_none_or(|it| it.is_usable(index, now))
    }

    fn is_cleared(&self, now: Nanos) -> bool {
        self.expiry().is_some_and(|it| it.clear_at() <= now)
    }

    /// The live entries, oldest first.
    pub(crate) fn live(&self, now: Nanos) -> Live<'_> {
        Live { engine: self, walk: self.order.iter(), now }
    }

    pub(crate) fn first_live(&self, end: End, now: Nanos) -> Option<Index> {
        let is_live = |index| self.is_live(index, now);
        if self.is_cleared(now) { None } else { self.order.first_live(end, &is_live) }
    }

    /// The count and the weight of the live entries, in time linear in the others.
    pub(crate) fn measure(&self, now: Nanos) -> (usize, u64) {
        if self.is_cleared(now) {
            return (0, 0);
        }
        let weights = self.weights.as_deref();
        let (mut count, mut weight) = (self.len, weights.map_or(self.len as u64, Weights::total));
        if let Some(expiry) = &self.expiry {
            expiry.for_each_expired(now, &mut |index| {
                count -= 1;
                weight -= weights.map_or(1, |it| it.of(index));
            });
        }
        (count, weight)
    }

    pub(crate) fn expires_in(&self, index: Index) -> Option<Duration> {
        let Some(expiry) = &self.expiry else { return Some(Duration::MAX) };
        let now = expiry.exact_now();
        expiry.is_live(index, now).then(|| time::duration(time::until(expiry.deadline(index), now)))
    }

    // Uses.

    #[inline]
    pub(crate) fn reports_uses(&self) -> bool {
        self.reports_uses
    }

    pub(crate) fn start_reporting_uses(&mut self) {
        self.reports_uses = true;
    }

    /// Counts and records a hit on an entry that was found, unless it has expired or others are due for release.
    #[inline]
    pub(crate) fn try_hit(&mut self, index: Index) -> bool {
        let is_hit = self.expiry.as_mut().is_none_or(|it| it.try_use(index));
        if is_hit {
            self.order.record_use(index);
            self.stats.hits += 1;
        }
        is_hit
    }

    /// Records a use of an entry that was live at that time. It is not counted.
    #[inline]
    pub(crate) fn record_use(&mut self, index: Index, at: Nanos) {
        self.order.record_use(index);
        if let Some(expiry) = &mut self.expiry {
            expiry.record_use(index, at);
        }
    }

    /// Makes a live entry the oldest. Its deadlines stay.
    pub(crate) fn demote(&mut self, index: Index) {
        self.order.demote(index);
    }

    /// Counts and records a hit on an entry that was live at that time.
    pub(crate) fn record_hit(&mut self, index: Index, at: Nanos) {
        self.stats.hits += 1;
        self.record_use(index, at);
    }

    /// Counts and records hits that a lease has served. `times` is empty unless a use moves a deadline.
    pub(crate) fn record_hits(&mut self, hits: &[Index], times: &[Nanos]) {
        self.stats.hits += hits.len() as u64;
        self.order.record_uses(hits);
        if let Some(expiry) = &mut self.expiry {
            expiry.record_uses(hits, times);
        }
    }

    /// Exchanges what a reader needs of the engine. Until it is back, only uses may be recorded.
    pub(crate) fn swap_for_readers(&mut self, hashes: &mut HashIndex, lifetimes: &mut Times) {
        mem::swap(&mut self.hashes, hashes);
        if let Some(expiry) = &mut self.expiry {
            mem::swap(expiry.lifetimes_mut(), lifetimes);
        }
    }

    // Insertion.

    /// Begins an operation: reads the time, and releases some of what has expired.
    #[inline]
    pub(crate) fn advance(&mut self, storage: &mut dyn Storage) -> Nanos {
        if self.expiry.is_none() { 0 } else { self.advance_timed(storage) }
    }

    /// Whether the time matters to the insertion of an entry on these terms.
    #[inline]
    pub(crate) fn is_timed(&self, terms: &Terms) -> bool {
        self.expiry.is_some() || terms.expires()
    }

    /// Begins an operation that is to insert an entry on these terms.
    #[inline]
    pub(crate) fn advance_to_insert(&mut self, terms: &Terms, storage: &mut dyn Storage) -> Nanos {
        let now = match &self.expiry {
            Some(expiry) if terms.expires() || expiry.slides() => expiry.exact_now(),
            Some(_) => return self.advance_timed(storage),
            None if terms.expires() => self.start_expiring().exact_now(),
            None => return 0,
        };
        self.sweep_if_due(now, storage)
    }

    fn advance_timed(&mut self, storage: &mut dyn Storage) -> Nanos {
        self.sweep_if_due(self.now(), storage)
    }

    /// Returns `now`.
    #[inline]
    fn sweep_if_due(&mut self, now: Nanos, storage: &mut dyn Storage) -> Nanos {
        if matches!(&self.expiry, Some(expiry) if expiry.may_be_due(now)) {
            self.sweep(now, SWEEP, storage);
        }
        now
    }

    #[cold]
    fn start_expiring(&mut self) -> &Expiry {
        let expiry = self.expiry.insert(Box::new(Expiry::new(&Timing::default())));
        expiry.set_capacity(self.capacity);
        expiry
    }

    /// Makes room for an entry, unless it cannot be stored. Either way `old`, the entry that has the
    /// same key, leaves: it would be out of date.
    #[inline]
    pub(crate) fn insert(
        &mut self,
        hash: ShortHash,
        old: Option<Index>,
        terms: &Terms,
        now: Nanos,
        storage: &mut dyn Storage,
    ) -> Option<Placement> {
        let is_too_heavy = matches!(&self.weights, Some(weights) if terms.weight > weights.max());
        if self.room == 0 || is_too_heavy || !self.admits(terms, now) {
            self.remove(old?, Cause::Replaced, now, storage);
            return None;
        }
        let placement = if self.expiry.is_some() || self.weights.is_some() {
            self.place_in_columns(old, terms, now, storage)
        } else {
            self.choose_place(old, false, now, storage)
        };
        if let Some(cause) = placement.displaces {
            self.count_departure(cause);
            self.order.replace(placement.index, cause, &self.hashes, hash);
            self.hashes.remove(placement.index);
        } else {
            self.len += 1;
            self.order.insert(placement.index, hash);
        }
        self.hashes.insert(placement.index, hash);
        Some(placement)
    }

    /// The last entry to leave hands its index to the new one, so nothing has to move for it.
    #[inline]
    fn choose_place(
        &mut self,
        old: Option<Index>,
        is_too_heavy: bool,
        now: Nanos,
        storage: &mut dyn Storage,
    ) -> Placement {
        if let Some(index) = old {
            return Placement { index, displaces: Some(Cause::Replaced) };
        }
        if self.len >= self.room || is_too_heavy {
            return Placement { index: self.choose_victim(now), displaces: Some(Cause::Capacity) };
        }
        if self.len == self.capacity {
            self.grow(storage);
        }
        Placement { index: self.len as Index, displaces: None }
    }

    /// [`choose_place`](Self::choose_place), with all that deadlines and weights add to it.
    fn place_in_columns(
        &mut self,
        mut old: Option<Index>,
        terms: &Terms,
        now: Nanos,
        storage: &mut dyn Storage,
    ) -> Placement {
        let placement = loop {
            let place =
                self.choose_place(old.take(), !self.has_room_for(terms.weight), now, storage);
            let Some(cause) = place.displaces else { break place };
            let cause = self.begin_removal(place.index, cause, now);
            if self.has_room_for(terms.weight) {
                break Placement { displaces: Some(cause), ..place };
            }
            self.close_gap(place.index, cause, storage);
        };
        if let Some(expiry) = &mut self.expiry {
            expiry.set(placement.index, terms.deadline(now), terms.idles, now);
        }
        if let Some(weights) = &mut self.weights {
            weights.add(placement.index, terms.weight);
        }
        placement
    }

    /// Whether the terms are those of a copy that has run out on its way from a store, and `old` a stale
    /// value that it must not displace.
    pub(crate) fn is_better_stale(&self, old: Index, terms: &Terms, now: Nanos) -> bool {
        terms.is_accepted && terms.latest <= now && !self.is_live(old, now)
    }

    /// Whether an entry on these terms is to be stored, if it fits.
    #[inline]
    pub(crate) fn admits(&self, terms: &Terms, now: Nanos) -> bool {
        terms.is_accepted
            && self.expiry().is_none_or(|it| it.admits(terms.deadline(now), terms.idles, now))
    }

    #[inline]
    fn has_room_for(&self, weight: u64) -> bool {
        !matches!(&self.weights, Some(weights) if !weights.has_room_for(weight))
    }

    /// An expired entry goes before any live one.
    #[inline]
    fn choose_victim(&mut self, now: Nanos) -> Index {
        let expired = self.expiry.as_mut().and_then(|it| it.first_expired(now));
        expired.unwrap_or_else(|| self.order.choose_victim(self.len))
    }

    // Removal.

    /// Frees an entry's weight, and returns why it leaves: for `cause`, unless it has expired.
    #[inline]
    fn begin_removal(&mut self, index: Index, cause: Cause, now: Nanos) -> Cause {
        if let Some(weights) = &mut self.weights {
            weights.remove(index);
        }
        match &self.expiry {
            Some(expiry) if expiry.may_be_due(now) && !expiry.is_live(index, now) => Cause::Expired,
            _ => cause,
        }
    }

    #[inline]
    fn count_departure(&mut self, cause: Cause) {
        match cause {
            Cause::Capacity => self.stats.evictions += 1,
            Cause::Expired => self.stats.expirations += 1,
            _ => {}
        }
    }

    /// Forgets the rest of an entry, moves the last one to its index, and lets the memory follow the
    /// entries down.
    fn close_gap(&mut self, gap: Index, cause: Cause, storage: &mut dyn Storage) {
        self.count_departure(cause);
        self.expiry.iter_mut().for_each(|it| it.remove(gap));
        self.order.remove(gap, cause, &self.hashes);
        self.hashes.remove(gap);
        self.len -= 1;
        storage.swap_remove(gap, cause);
        let last = self.len as Index;
        if gap != last {
            self.hashes.relocate(last, gap);
            self.order.relocate(last, gap);
            self.expiry.iter_mut().for_each(|it| it.relocate(last, gap));
            self.weights.iter_mut().for_each(|it| it.relocate(last, gap));
        }
        // Left half full, so the entries must double or halve before the next change of capacity.
        if self.capacity > SMALL_CAPACITY && self.len < self.capacity / 4 {
            self.set_capacity(self.capacity / 2, storage);
        }
    }

    #[cold]
    fn grow(&mut self, storage: &mut dyn Storage) {
        let capacity = if self.capacity < self.max_capacity {
            self.capacity.saturating_mul(2).max(4).min(self.max_capacity)
        } else {
            // A shard has more than an equal part of the limit, but seldom much more.
            self.capacity.saturating_add(self.capacity / 8 + 1)
        };
        self.set_capacity(capacity.min(MAX_ENTRIES), storage);
    }

    fn set_capacity(&mut self, capacity: usize, storage: &mut dyn Storage) {
        self.capacity = capacity;
        storage.set_capacity(capacity);
        self.hashes.set_capacity(capacity, self.len);
        self.order.set_capacity(capacity);
        self.expiry.iter_mut().for_each(|it| it.set_capacity(capacity));
        self.weights.iter_mut().for_each(|it| it.set_capacity(capacity));
    }

    /// Takes an entry out for `cause`, unless it has expired, which is then the cause.
    pub(crate) fn remove(
        &mut self,
        index: Index,
        cause: Cause,
        now: Nanos,
        storage: &mut dyn Storage,
    ) {
        let cause = self.begin_removal(index, cause, now);
        self.close_gap(index, cause, storage);
    }

    /// Removes the entry that would be the next to leave for room. There must be one.
    pub(crate) fn evict(&mut self, now: Nanos, storage: &mut dyn Storage) {
        let victim = self.choose_victim(now);
        self.remove(victim, Cause::Capacity, now, storage);
    }

    /// Removes the live entry that is nearest to `end`, and the expired ones before it.
    pub(crate) fn pop(&mut self, end: End, now: Nanos, storage: &mut dyn Storage) {
        loop {
            let mut walk = self.order.iter();
            let Some(index) = (if end == End::Oldest { walk.next() } else { walk.next_back() })
            else {
                return;
            };
            let was_live = self.is_live(index, now);
            self.remove(index, Cause::Removed, now, storage);
            if was_live {
                return;
            }
        }
    }

    /// Asks `keep` of each live entry, oldest first, and removes the others.
    pub(crate) fn retain<S: Storage>(
        &mut self,
        mut keep: impl FnMut(&mut S, Index) -> bool,
        now: Nanos,
        storage: &mut S,
    ) {
        let mut next = self.order.iter().next();
        while let Some(index) = next {
            next = self.order.iter().after(index).next();
            if !(self.is_live(index, now) && keep(storage, index)) {
                self.remove(index, Cause::Removed, now, storage);
                next = next.map(|next| if next as usize == self.len { index } else { next });
            }
        }
    }

    /// Releases up to `most` expired entries, or all if `clear_after` has run out.
    fn sweep(&mut self, now: Nanos, most: usize, storage: &mut dyn Storage) {
        for _ in 0..most {
            let Some(expiry) = &mut self.expiry else { return };
            let clear_at = expiry.clear_at();
            if clear_at <= now {
                return self.clear(clear_at, storage);
            }
            let Some(index) = expiry.next_to_release(now) else { return };
            self.remove(index, Cause::Expired, now, storage);
        }
    }

    /// Releases every expired entry, and the memory if none is left. Returns the count.
    pub(crate) fn purge(&mut self, storage: &mut dyn Storage) -> usize {
        let before = self.len;
        self.sweep(self.now(), usize::MAX, storage);
        self.free_if_empty(storage);
        before - self.len
    }

    pub(crate) fn free_if_empty(&mut self, storage: &mut dyn Storage) {
        if self.len == 0 {
            self.clear(0, storage);
        }
    }

    /// Moves everything out in O(1), but for counting the expired entries.
    pub(crate) fn clear(&mut self, now: Nanos, storage: &mut dyn Storage) {
        if let Some(expiry) = &self.expiry {
            expiry.for_each_expired(now, &mut |_| self.stats.expirations += 1);
        }
        let empty = Self {
            hashes: HashIndex::default(),
            order: Order::new(self.eviction()),
            expiry: self.expiry().map(|it| Box::new(it.emptied())),
            weights: self.weights.as_ref().map(|it| Box::new(Weights::new(it.max()))),
            len: 0,
            capacity: 0,
            ..*self
        };
        let engine = mem::replace(self, empty);
        if engine.len > 0 {
            storage.clear(Cleared { engine: Box::new(engine), at: now });
        }
        storage.set_capacity(0);
    }

    /// Gives a shard its bounds for the next insertion. They must hold the entries that it has.
    pub(crate) fn set_room(&mut self, entries: usize, weight: u64) {
        self.room = entries.min(MAX_ENTRIES);
        self.weights.iter_mut().for_each(|it| it.set_max(weight));
    }

    pub(crate) fn set_limit(&mut self, limit: usize, now: Nanos, storage: &mut dyn Storage) {
        (self.limit, self.room) = (limit, limit.min(MAX_ENTRIES));
        while self.len > limit {
            self.evict(now, storage);
        }
        let limit = limit.div_ceil(self.shards);
        // Steps of at least a quarter keep a limit that creeps up or down at amortized O(1).
        if limit > self.max_capacity {
            self.max_capacity = limit.max(self.max_capacity.saturating_add(self.max_capacity / 4));
        } else if limit < self.max_capacity / 2 {
            self.max_capacity = limit;
        }
        // One doubling is let stand, or a limit that is lifted for a moment would cost O(n) each time.
        if self.capacity > self.max_capacity.saturating_mul(2) {
            self.set_capacity(self.max_capacity.max(self.len), storage);
        }
    }

    /// Asserts that all the parts agree with one another, and returns the number of entries.
    #[cfg(test)]
    pub(crate) fn check(&self) -> usize {
        let (all, mut ordered) = (Vec::from_iter(0..self.len as Index), self.order.check());
        ordered.sort_unstable();
        assert_eq!([&ordered, &self.hashes.check()], [&all; 2]);
        assert!(self.len <= self.limit.min(self.capacity));
        self.expiry.iter().for_each(|it| it.check(self.len));
        if let Some(weights) = &self.weights {
            assert_eq!(weights.total(), all.iter().map(|&it| weights.of(it)).sum());
            assert!(weights.total() <= weights.max());
        }
        self.len
    }
}
