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
//! table back holds the central lock, empties every slot and records the logged hits. So the counts
//! are exact, and one thread alone sees the exact order.

mod hit_log;
mod leases;
mod loan;

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use leases::Leases;
use leases::View;
use loan::Loan;

use crate::engine::Engine;
use crate::index::{HashIndex, Index, ShortHash};
use crate::sync::{Guarded, Owner};
use crate::table::{self, Entries, Outlined, Query};

/// What a look-up in a lent table found.
pub(crate) enum Lent<'a> {
    Hit(&'a Owner, Index),
    Absent,
    /// The table is not lent, or must be recalled to tell.
    Unknown,
}

/// The engine and the owner of the entries, under the central lock.
pub(crate) struct Lender {
    /// While the table is lent, it is good only for its settings, its clock and its counts, less the
    /// hits that are still in a lease's log.
    pub(crate) engine: Engine,
    /// While the table is lent, it is a dummy that owns nothing.
    owner: Owner,
    view: Option<Arc<View>>,
    loan: Loan,
}

impl Lender {
    pub(crate) fn new(engine: Engine, owner: Owner, is_local: bool) -> Self {
        Self { engine, owner, view: None, loan: Loan::new(is_local) }
    }

    #[inline]
    pub(crate) fn is_lent(&self) -> bool {
        self.view.is_some()
    }

    /// A hit that needs nothing else done, or else whether the key is known to have no entry. It
    /// finds none while the table is lent.
    #[inline(always)]
    pub(crate) fn hit<'a, K, V>(
        &'a mut self,
        entries: &'a Guarded<Outlined<Entries<K, V>>>,
        hash: ShortHash,
        query: &impl Query<K>,
    ) -> Result<&'a V, bool> {
        let Self { engine, owner, view: None, loan } = self else { return Err(false) };
        if engine.hashes.lacks(hash) {
            return Err(true);
        }
        match table::find(&engine.hashes, owner.ro(entries).pairs.as_slice(), hash, query) {
            Some((index, value)) if !loan.is_due() && engine.try_hit(index) => Ok(value),
            Some(_) => Err(false),
            None => Err(true),
        }
    }

    /// Lends the table if that is due, and then serves a thread whose lease was missing, busy or full.
    pub(crate) fn look_up_lent(
        &mut self,
        leases: &Leases,
        find: impl FnOnce(&HashIndex, &Owner) -> Option<Index>,
    ) -> Lent<'_> {
        if self.view.is_none() && self.loan.try_start(&self.engine) {
            self.view = Some(Arc::default());
            self.exchange();
            leases.is_open.store(true, Relaxed);
        }
        let Some(view) = &self.view else { return Lent::Unknown };
        let Some(index) = find(&view.hashes, &view.owner) else { return Lent::Absent };
        if let Some(mut lease) = leases.slots()[self.loan.add_holder()].0.try_lock() {
            lease.log.renew(&mut self.engine);
            lease.view = Some(Arc::clone(view));
        }
        let is_hit = loan::try_hit_lent(&mut self.engine, &view.lifetimes, index);
        if is_hit { Lent::Hit(&view.owner, index) } else { Lent::Unknown }
    }

    /// The whole table, with every hit recorded.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn recall(&mut self, leases: &Leases) -> (&mut Engine, &mut Owner) {
        if self.view.is_some() {
            self.end_loan(leases);
        }
        self.recalled()
    }

    /// The same for a caller that knows that it is not lent. If it were, using the owner would panic.
    #[inline]
    pub(crate) fn recalled(&mut self) -> (&mut Engine, &mut Owner) {
        (&mut self.engine, &mut self.owner)
    }

    /// Ends the run of hits that would earn a loan.
    #[inline]
    pub(crate) fn note_write(&mut self) {
        self.loan.end_run();
    }

    #[cold]
    #[inline(never)]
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
