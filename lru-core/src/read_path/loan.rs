//! When to lend the table, and who holds a lease.
//!
//! A hit through a lease costs a little more than one under a lock that nobody else wants, and a recall
//! costs as much as some hundred hits. So the table is lent only after a run of hits by threads other
//! than the last writer, and the run that this takes grows while loans end too soon to pay.

use super::leases::SLOTS;
use crate::engine::Engine;
use crate::expiry::{Expiry, Times, time};
use crate::index::Index;
use crate::sync::{self, IS_MODEL};

const SHORTEST_RUN: u32 = if IS_MODEL { 1 } else { 16 };
const LONGEST_RUN: u32 = if IS_MODEL { 1 } else { 4096 };
/// The hits for each holder that make a loan worth its cost.
const WORTHWHILE_HITS: u64 = 128;
/// After this many renewals in a row by one thread, the others are taken to have gone.
const LONE_RENEWALS: u32 = 64;

pub(super) struct Loan {
    /// The thread that last had the table to itself.
    owner: u64,
    /// The hits by other threads since then.
    run: u32,
    required_run: u32,
    /// A bit for each slot that holds a lease.
    holders: u64,
    hits_at_start: u64,
    /// The last thread to renew its lease, and how often in a row it has.
    renewals: (u64, u32),
}

impl Loan {
    pub(super) fn new() -> Self {
        Self {
            owner: 0,
            run: 0,
            required_run: SHORTEST_RUN,
            holders: 0,
            hits_at_start: 0,
            renewals: (0, 0),
        }
    }

    /// Notes a hit under the lock, and returns whether it is time to lend.
    #[inline]
    pub(super) fn is_due(&mut self) -> bool {
        if sync::peek_thread_number() == self.owner {
            return false;
        }
        self.run += 1;
        self.run >= self.required_run
    }

    #[inline]
    pub(super) fn take_ownership(&mut self) {
        (self.owner, self.run) = (sync::thread_number(), 0);
    }

    /// Begins a loan if one is due, and if a hit needs nothing that only the lock can give.
    pub(super) fn try_start(&mut self, engine: &Engine) -> bool {
        if self.run < self.required_run {
            return false;
        }
        (self.run, self.hits_at_start) = (0, engine.stats.hits);
        let suits = |it: &Expiry| !it.has_custom_clock() && it.unused_at() > time::now();
        !engine.reports_uses && engine.expiry().is_none_or(suits)
    }

    /// Notes that this thread holds a lease, and returns its slot.
    pub(super) fn add_holder(&mut self) -> usize {
        let thread = sync::thread_number();
        self.renewals = (thread, if self.renewals.0 == thread { self.renewals.1 + 1 } else { 1 });
        let slot = thread as usize % SLOTS;
        self.holders |= 1 << slot;
        slot
    }

    /// Counts a hit in a lent table, unless the entry may have expired or the loan should end.
    pub(super) fn try_hit(&self, engine: &mut Engine, lifetimes: &Times, index: Index) -> bool {
        let now = engine.expiry().map_or(0, |_| time::now());
        let is_hit = self.renewals.1 < LONE_RENEWALS
            && now < lifetimes.of(index)
            && engine.is_live(index, now);
        if is_hit {
            engine.record_hit(index, now);
        }
        is_hit
    }

    /// Ends every lease, and then the loan. `try_end` fails while a reader is in the slot.
    pub(super) fn end(
        &mut self,
        engine: &mut Engine,
        try_end: &dyn Fn(usize, &mut Engine) -> bool,
    ) {
        for slot in (0..SLOTS).filter(|slot| self.holders >> slot & 1 == 1) {
            (0..).take_while(|_| !try_end(slot, engine)).for_each(sync::back_off);
        }
        let worthwhile = WORTHWHILE_HITS * u64::from(self.holders.count_ones());
        let has_paid = engine.stats.hits - self.hits_at_start >= worthwhile;
        let run = if has_paid { self.required_run / 2 } else { self.required_run * 2 };
        self.required_run = run.clamp(SHORTEST_RUN, LONGEST_RUN);
        (self.holders, self.renewals) = (0, (0, 0));
        self.take_ownership();
    }
}
