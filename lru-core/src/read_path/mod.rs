//! Read leases: hits that touch no memory which another thread writes.
//!
//! ```text
//!                     a run of hits
//!   owned  ----------------------------------->  lent
//!          <-----------------------------------
//!            recall: any access but a look-up
//! ```
//!
//! While the table is lent, the owner of its entries is in an `Arc`, and each stripe of threads has a
//! clone of that in a slot of its own. A hit locks just that slot, and logs the entry there. Whoever needs the
//! table back holds the shard's lock, empties every slot and records the logged hits. So the counts
//! are exact, and one thread alone sees the exact order.

mod hit_log;
mod leases;
mod loan;

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use leases::View;
pub(crate) use leases::{Lease, Leases};
use loan::Loan;

use crate::engine::Engine;
use crate::expiry::time;
use crate::index::{HashIndex, Index};
use crate::sync::Owner;

/// The engine and the owner of the entries, under a shard's lock.
#[repr(C)]
pub(crate) struct Lender {
    loan: Loan,
    /// While the table is lent, the engine is good only for its settings, its clock and its counts. The counts
    /// then lack the hits that are still in a lease's log.
    pub(crate) engine: Engine,
    /// While the table is lent, this is a dummy that owns nothing.
    owner: Owner,
    view: Option<Arc<View>>,
}

impl Lender {
    pub(crate) fn new(engine: Engine, owner: Owner, may_lend: bool) -> Self {
        Self { engine, owner, view: None, loan: Loan::new(may_lend) }
    }

    /// What a look-up needs, whether the table is lent or not.
    #[inline]
    pub(crate) fn read(&self) -> (&HashIndex, &Owner) {
        match &self.view {
            None => (&self.engine.hashes, &self.owner),
            Some(view) => (&view.hashes, &view.owner),
        }
    }

    /// Counts and records a hit, unless an entry may have expired. After a run of hits it lends the table.
    #[inline]
    pub(crate) fn try_hit(&mut self, index: Index, leases: &Leases) -> bool {
        if self.view.is_some() {
            return self.try_hit_lent(index, leases);
        }
        let is_hit = self.engine.try_hit(index);
        if is_hit && self.loan.is_due() {
            self.start_loan(leases);
        }
        is_hit
    }

    /// Serves a thread whose lease was missing, busy or full, and renews that lease.
    #[cold]
    fn try_hit_lent(&mut self, index: Index, leases: &Leases) -> bool {
        let Self { engine, view: Some(view), loan, .. } = self else { return false };
        if let Some(mut lease) = leases.slots()[loan.add_holder()].0.try_lock() {
            lease.log.renew(engine);
            lease.view = Some(Arc::clone(view));
        }
        let now = engine.expiry().map_or(0, |_| time::now());
        let is_live = now < view.lifetimes.of(index) && engine.is_live(index, now);
        if is_live {
            engine.record_hit(index, now);
        }
        is_live
    }

    /// Makes the table whole, with every hit recorded. It ends the run of hits that would earn a loan.
    #[inline]
    pub(crate) fn recall(&mut self, leases: &Leases) {
        if self.view.is_some() {
            self.end_loan(leases);
        }
        self.loan.end_run();
    }

    /// The table, after a [`recall`](Self::recall). Without that, using the owner would panic.
    #[inline]
    pub(crate) fn whole(&mut self) -> (&mut Engine, &mut Owner) {
        (&mut self.engine, &mut self.owner)
    }

    #[cold]
    fn start_loan(&mut self, leases: &Leases) {
        if self.loan.try_start(&self.engine) {
            self.view = Some(Arc::default());
            self.exchange();
            leases.is_open.store(true, Relaxed);
        }
    }

    #[cold]
    fn end_loan(&mut self, leases: &Leases) {
        leases.is_open.store(false, Relaxed);
        self.loan.end(&mut self.engine, leases.slots());
        self.exchange();
        self.view = None;
    }

    /// Moves what a hit needs to a view that no lease has, or back.
    fn exchange(&mut self) {
        let view = self.view.as_mut().and_then(Arc::get_mut).expect("no lease has the view");
        self.engine.swap_for_readers(&mut view.hashes, &mut view.lifetimes);
        mem::swap(&mut self.owner, &mut view.owner);
    }
}
