//! When to lend the table, and who holds a lease.
//!
//! A recall costs as much as some hundred hits. So the table is lent only after a run of hits, and the
//! run that this takes grows while loans end too soon to pay.

use super::leases::{SLOTS, Slots};
use crate::engine::Engine;
use crate::expiry::{Expiry, time};
use crate::sync::{self, IS_MODEL};

const SHORTEST_RUN: u64 = if IS_MODEL { 1 } else { 16 };
const LONGEST_RUN: u64 = if IS_MODEL { 1 } else { 4096 };
/// The hits for each holder that make a loan worth its cost.
const WORTHWHILE_HITS: u64 = 128;

pub(super) struct Loan {
    /// The hits since the last write.
    run: u64,
    required_run: u64,
    /// A bit for each slot that holds a lease.
    holders: u64,
    hits_at_start: u64,
}

impl Loan {
    pub(super) const fn new(may_lend: bool) -> Self {
        let required_run = if may_lend { SHORTEST_RUN } else { u64::MAX };
        Self { run: 0, required_run, holders: 0, hits_at_start: 0 }
    }

    /// Notes a hit under the lock, and returns whether it is time to lend.
    #[inline]
    pub(super) fn is_due(&mut self) -> bool {
        self.run += 1;
        self.run >= self.required_run
    }

    #[inline]
    pub(super) fn end_run(&mut self) {
        self.run = 0;
    }

    /// Begins a loan, unless a hit needs something that only the lock can give.
    pub(super) fn try_start(&mut self, engine: &Engine) -> bool {
        (self.run, self.hits_at_start) = (0, engine.stats.hits);
        let suits = |it: &Expiry| !it.has_custom_clock() && it.unused_at() > time::now();
        let is_lent = !engine.reports_uses() && engine.expiry().is_none_or(suits);
        if !is_lent {
            self.required_run = LONGEST_RUN;
        }
        is_lent
    }

    /// Notes that this thread holds a lease, and returns its slot.
    pub(super) fn add_holder(&mut self) -> usize {
        let slot = sync::thread_number() as usize % SLOTS;
        self.holders |= 1 << slot;
        slot
    }

    /// Ends every lease as soon as no reader is in its slot, and then the loan.
    pub(super) fn end(&mut self, engine: &mut Engine, slots: &Slots) {
        let worthwhile = WORTHWHILE_HITS * u64::from(self.holders.count_ones());
        while self.holders != 0 {
            let slot = self.holders.trailing_zeros() as usize;
            let mut lease = sync::lock_patiently(&slots[slot].0);
            lease.view = None;
            lease.log.close(engine);
            self.holders &= !(1 << slot);
        }
        let has_paid = engine.stats.hits - self.hits_at_start >= worthwhile;
        let run = if has_paid { self.required_run / 2 } else { self.required_run * 2 };
        (self.run, self.required_run) = (0, run.clamp(SHORTEST_RUN, LONGEST_RUN));
    }
}
