//! The guard of a shard's lock, and the steps of a call that need no key or value.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use super::budget::{Budget, Demand, Room, Share, used_by};
use super::control::{Erased, Shard, State};
use super::reaper::GRACE;
use crate::engine::{Engine, Stats, Storage, Terms};
use crate::expiry::time::{MILLI, NEVER, Nanos};
use crate::index::{Index, ShortHash};
use crate::read_path::Lender;
use crate::single_flight::{Call, Coordinator, Ending, Role};
use crate::sync::MutexGuard;

/// A locked shard. As it is dropped it unlocks, and only then runs the user code that is due.
pub(crate) struct Locked<'a> {
    cache: &'a dyn Erased,
    pub(super) shard: &'a Shard,
    /// It is `None` only within the methods that unlock.
    state: Option<MutexGuard<'a, State>>,
    /// False as long as the holder has only looked, or counted a hit. Then nothing can be due.
    is_changed: bool,
}

/// A locked shard with its table whole, for code without the types.
pub(super) struct Parts<'a> {
    pub(super) engine: &'a mut Engine,
    pub(super) storage: &'a mut dyn Storage,
    pub(super) coordinator: &'a mut Coordinator,
}

/// What a look-up has found.
pub(super) enum Found {
    Live(Index),
    /// No live entry, and perhaps one that is within its `stale` window.
    Missing {
        stale: Option<Index>,
    },
    /// The lock was released to deliver what had expired, so the caller must look again.
    Swept,
}

impl<'a> Locked<'a> {
    #[inline]
    pub(super) fn new(cache: &'a dyn Erased, shard: &'a Shard) -> Self {
        Self { cache, shard, state: Some(shard.lock()), is_changed: false }
    }

    /// The state as it is, even if the table is lent.
    #[inline]
    pub(super) fn read(&self) -> &State {
        let Some(state) = &self.state else { unreachable!() };
        state
    }

    #[inline]
    fn state(&mut self) -> &mut State {
        let Some(state) = &mut self.state else { unreachable!() };
        state
    }

    /// The state for a change. The table is whole.
    #[inline]
    pub(super) fn write(&mut self) -> &mut State {
        self.is_changed = true;
        let leases = &self.shard.leases;
        let state = self.state();
        state.lender.recall(leases);
        state
    }

    pub(super) fn parts(&mut self) -> Parts<'_> {
        let (cache, number) = (self.cache, self.shard.number);
        let State { lender, coordinator, .. } = self.write();
        let (engine, owner) = lender.whole();
        Parts { engine, storage: cache.storage(number, owner), coordinator }
    }

    /// Begins an operation: releases some of what has expired, and returns the time.
    pub(crate) fn advance(&mut self) -> Nanos {
        let Parts { engine, storage, .. } = self.parts();
        engine.advance(storage)
    }

    /// Forgets the errors that have expired or are too many. Returns whether there were any.
    pub(super) fn forget_errors(&mut self) -> bool {
        let control = self.cache.control();
        let State {
            lender: Lender { engine, .. }, coordinator: Coordinator { flights, .. }, ..
        } = self.write();
        flights.next_error_expiry().is_some()
            && flights.forget_errors(engine.exact_now(), control.most_errors(engine))
    }

    // A look-up.

    /// Judges the `entry` that a key has, and counts a hit. A miss is counted only if the caller `only_looks`.
    #[inline]
    pub(super) fn look_up(
        &mut self,
        entry: Option<Index>,
        only_looks: bool,
        may_sweep: bool,
    ) -> Found {
        let leases = &self.shard.leases;
        let State { lender, coordinator, .. } = self.state();
        let error_expiry = coordinator.flights.next_error_expiry();
        if error_expiry.is_none_or(|at| lender.engine.is_before(at)) {
            match entry {
                Some(index) if lender.try_hit(index, leases) => return Found::Live(index),
                // The call's computation sweeps as it ends, which saves a reading of the clock here.
                None if !only_looks && error_expiry.is_none() => {
                    return Found::Missing { stale: None };
                }
                None if !lender.engine.may_have_expired() => {
                    lender.engine.stats.misses += u64::from(only_looks);
                    return Found::Missing { stale: None };
                }
                _ => {}
            }
        }
        self.look_up_after_sweep(entry, only_looks, may_sweep)
    }

    fn look_up_after_sweep(
        &mut self,
        entry: Option<Index>,
        only_looks: bool,
        may_sweep: bool,
    ) -> Found {
        let (has_forgotten, len) = (self.forget_errors(), self.read().lender.engine.len());
        let now = if may_sweep { self.advance() } else { self.read().lender.engine.now() };
        let engine = &mut self.write().lender.engine;
        if may_sweep && (has_forgotten || engine.len() < len) {
            // The callbacks of what has expired must not run within a flight of the same key.
            self.unlocked(|| ());
            return Found::Swept;
        }
        if let Some(index) = entry.filter(|&it| engine.is_live(it, now)) {
            engine.record_hit(index, now);
            return Found::Live(index);
        }
        engine.stats.misses += u64::from(only_looks);
        Found::Missing { stale: entry.filter(|&it| engine.is_usable(it, now)) }
    }

    // Room for an entry.

    /// Gets the shard the room in which to store an entry that replaces `old`. Returns false if it had to release
    /// the lock for that. The caller must then look at the shard again, and ask again.
    #[inline]
    pub(super) fn reserve(&mut self, old: Option<Index>, terms: &Terms, now: Nanos) -> bool {
        self.read().share.is_none() || self.reserve_from_budget(old, terms, now)
    }

    fn reserve_from_budget(&mut self, old: Option<Index>, terms: &Terms, now: Nanos) -> bool {
        let (engine, share) = self.engine_and_share();
        if let Some(demand) =
            share.demand(engine, old, terms.weight).filter(|_| engine.admits(terms, now))
        {
            share.take(demand.full);
            let may_sweep =
                !share.covers(demand.full) && share.budget.release_at.load(Relaxed) <= now;
            if may_sweep || !share.covers(demand.fair) {
                let budget = Arc::clone(&share.budget);
                let Some(mut next) = budget.transfer.try_lock() else {
                    // The holder may be waiting for this shard.
                    self.unlocked(|| drop(budget.transfer.lock()));
                    return false;
                };
                if may_sweep {
                    self.sweep_others(&budget, now);
                }
                self.evict_from_others(&demand, budget.equal_part(), &mut next);
            }
        }
        let (engine, share) = self.engine_and_share();
        engine.set_room(share.held[0].try_into().unwrap_or(usize::MAX), share.held[1]);
        true
    }

    fn engine_and_share(&mut self) -> (&mut Engine, &mut Share) {
        let State { lender, share: Some(share), .. } = self.write() else {
            unreachable!("each of several shards has a share")
        };
        (&mut lender.engine, share)
    }

    /// Takes the room of the other shards' expired entries, so that no live entry has to leave for lack of it.
    fn sweep_others(&mut self, budget: &Budget, now: Nanos) {
        let (cache, own) = (self.cache, self.shard.number);
        budget.release_at.store(NEVER, Relaxed);
        for shard in cache.control().shards.iter().filter(|it| it.number != own) {
            let mut other = Self::new(cache, shard);
            other.advance();
            self.absorb(other);
        }
        // It visits every shard, so it must not happen at each insertion.
        budget.release_at.fetch_max(now.saturating_add(MILLI), Relaxed);
    }

    /// Evicts from the other shards in turn: from those that have more than an `equal_part` until this one has
    /// its fair room, and then from any until the entry fits.
    fn evict_from_others(&mut self, demand: &Demand, equal_part: Room, next: &mut usize) {
        let (cache, shards) = (self.cache, &self.cache.control().shards);
        for visit in 0.. {
            let (goal, floor) = if visit < shards.len() {
                (demand.fair, equal_part)
            } else {
                (demand.least, [0, 0])
            };
            let (_, share) = self.engine_and_share();
            share.take(demand.full);
            if share.covers(goal) {
                return;
            }
            let held = share.held;
            *next = (*next + 1) % shards.len();
            if *next == self.shard.number {
                continue;
            }
            let mut other = Self::new(cache, &shards[*next]);
            let before = used_by(&other.read().lender.engine);
            let now = other.advance();
            let Parts { engine, storage, .. } = other.parts();
            let may_give = |used: Room| {
                (0..2)
                    .any(|it| used[it] > floor[it] && held[it] + (before[it] - used[it]) < goal[it])
            };
            while may_give(used_by(engine)) {
                engine.evict(now, storage);
            }
            self.absorb(other);
        }
    }

    /// Unlocks another shard, and takes over its spare room and all that is due in it.
    pub(super) fn absorb(&mut self, mut other: Self) {
        let (cache, own, number) = (self.cache, self.shard.number, other.shard.number);
        let (engine, share) = other.engine_and_share();
        let surplus = share.take_surplus(engine);
        let (_, share) = self.engine_and_share();
        share.held = [share.held[0] + surplus[0], share.held[1] + surplus[1]];

        let (mut theirs, ours) = (other.into_guard(), self.write());
        ours.coordinator.flights.deferred.append(&mut theirs.coordinator.flights.deferred);
        cache.move_outbox((number, &mut theirs), (own, ours.lender.whole().1));
    }

    // Unlocking.

    /// Leaves the callbacks and the waiters to the caller.
    pub(super) fn into_guard(mut self) -> MutexGuard<'a, State> {
        self.take_guard()
    }

    /// Gives spare room back to the budget, and sees to the timer's next visit.
    #[inline]
    fn take_guard(&mut self) -> MutexGuard<'a, State> {
        let State { lender: Lender { engine, .. }, coordinator, share, reaper, .. } = self.write();
        let (release_at, clear_at) =
            engine.expiry().map_or((NEVER, NEVER), |it| (it.release_at(), it.clear_at()));
        if let Some(share) = share {
            share.settle(engine);
            share.budget.note_release(release_at);
        }
        if let Some(reaper) = reaper {
            let error_expiry = coordinator.flights.next_error_expiry().unwrap_or(NEVER);
            reaper.arm(release_at.min(error_expiry).saturating_add(GRACE).min(clear_at));
        }
        self.is_changed = false;
        let Some(state) = self.state.take() else { unreachable!() };
        state
    }

    fn unlock(&mut self) {
        let state = self.take_guard();
        self.cache.unlock(self.shard.number, state);
    }

    /// Releases the lock for the time of `action`.
    fn unlocked(&mut self, action: impl FnOnce()) {
        self.unlock();
        action();
        self.state = Some(self.shard.lock());
    }

    /// Unlocks before `result` is returned, which a callback's panic would otherwise leak.
    #[inline]
    pub(crate) fn unlock_with<T>(self, result: T) -> T {
        drop(self);
        result
    }
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_changed {
            self.unlock();
        }
    }
}

impl dyn Erased + '_ {
    /// Locks the shard of a key.
    pub(super) fn lock(&self, hash: ShortHash) -> Locked<'_> {
        Locked::new(self, self.control().shard_of(hash))
    }

    /// Ends a call without a value.
    pub(super) fn release(&self, call: &mut Call, ending: &Ending) {
        // A claim is given up first, so that whoever takes over does not wait for it.
        call.step = None;
        if call.role != Role::None {
            let mut locked = self.lock(call.hash);
            locked.release(call, ending);
            // It stands in for the sweep that a value would have made. A clock may panic, which must not abort.
            if !thread::panicking() {
                locked.advance();
            }
        }
    }
}

impl Locked<'_> {
    /// Ends a call's hold on its flight, if it has one.
    pub(super) fn release(&mut self, call: &mut Call, ending: &Ending) {
        if call.role != Role::None {
            let coordinator = &mut self.write().coordinator;
            let flight = coordinator.flights.of(call);
            coordinator.release(flight, call, ending);
        }
    }

    /// Whether the flight of a call has neither ended nor been invalidated.
    pub(super) fn is_open(&mut self, call: &Call) -> bool {
        let flights = &mut self.write().coordinator.flights;
        let flight = flights.of(call);
        flights.is_open(flight)
    }

    /// Whether the key of an update that has its turn was written or invalidated meanwhile.
    pub(super) fn is_overruled(&mut self, call: &Call) -> bool {
        let flights = &mut self.write().coordinator.flights;
        let flight = flights.of(call);
        flights.turns(flight).is_overruled
    }

    /// Notes that the store has answered a leader, and returns the counts for the caller to add to.
    pub(super) fn end_fetch(&mut self, call: &Call, body_runs: bool) -> &mut Stats {
        let flights = &mut self.write().coordinator.flights;
        let flight = flights.of(call);
        flights.restart_sample(flight, body_runs);
        self.stats()
    }

    pub(super) fn stats(&mut self) -> &mut Stats {
        &mut self.write().lender.engine.stats
    }
}
