//! How one of several shards gets the room for a new entry, from the budget or from the other shards.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::budget::{Budget, Demand, Room, Share, used_by};
use super::control::State;
use super::locked::{Locked, Parts};
use crate::engine::{Engine, Terms};
use crate::expiry::time::{MILLI, NEVER, Nanos};
use crate::index::Index;

impl Locked<'_> {
    /// Gets the shard the room in which to store an entry that replaces `old`. Returns false if it had to release
    /// the lock for that. The caller must then look at the shard again, and ask again.
    pub(super) fn reserve(&mut self, old: Option<Index>, terms: &Terms, now: Nanos) -> bool {
        if self.read().share.is_none() {
            return true;
        }
        let has_invalid = self.shard.inbox.cache_has_notes();
        let (engine, share) = self.engine_and_share();
        if let Some(demand) =
            share.demand(engine, old, terms.weight).filter(|_| engine.admits(terms, now))
        {
            share.take(demand.full);
            let release_at = share.budget.release_at.load(Relaxed);
            // A shard that has seen no lifetime has not read the clock.
            let lacks_time = release_at != NEVER && engine.expiry().is_none();
            let now = if lacks_time { engine.exact_now() } else { now };
            let may_sweep = !share.covers(demand.full) && (has_invalid || release_at <= now);
            if (may_sweep || !share.covers(demand.fair))
                && !self.take_from_others(&demand, may_sweep, now)
            {
                return false;
            }
        }
        let (engine, share) = self.engine_and_share();
        engine.set_room(share.held[0].try_into().unwrap_or(usize::MAX), share.held[1]);
        true
    }

    /// Returns false if it had to release the lock.
    #[cold]
    fn take_from_others(&mut self, demand: &Demand, may_sweep: bool, now: Nanos) -> bool {
        let budget = Arc::clone(&self.engine_and_share().1.budget);
        let mut transfer = budget.transfer.try_lock();
        let has_kept_lock = transfer.is_some();
        if !has_kept_lock {
            // The holder may be waiting for this shard. The turn is used even so, or the caller might never get one.
            let bounds = budget.bounds();
            self.unlocked(|| transfer = Some(budget.transfer.lock()));
            if budget.bounds() != bounds {
                return false;
            }
        }
        let Some(mut next) = transfer else { unreachable!() };
        if may_sweep {
            self.sweep_others(&budget, now);
        }
        self.evict_from_others(demand, budget.equal_part(), &mut next);
        has_kept_lock
    }

    #[inline]
    fn engine_and_share(&mut self) -> (&mut Engine, &mut Share) {
        let State { lender, share: Some(share), .. } = self.write() else {
            unreachable!("each of several shards has a share")
        };
        (&mut lender.engine, share)
    }

    /// Takes the room of the other shards' expired and invalid entries, so that no live entry has to leave for lack of it.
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

        let (mut theirs, ours) = (other.take_guard(), self.write());
        ours.coordinator.flights.deferred.append(&mut theirs.coordinator.flights.deferred);
        cache.move_outbox((number, &mut theirs), (own, ours.lender.whole().1));
    }
}
