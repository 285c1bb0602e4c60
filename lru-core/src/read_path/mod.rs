//! Read leases: hits that touch no memory which another thread writes.
//!
//! ```text
//!                     a run of hits
//!   owned  ----------------------------------->  lent
//!          <-----------------------------------
//!            recall: any access but a hit
//! ```
//!
//! While the table is lent, its entries are in an `Arc`, and each stripe of threads has a clone of
//! that in a slot of its own. A hit locks just that slot, and logs the entry there. Whoever needs the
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
use crate::index::ShortHash;
use crate::table::{self, Outbox, Query, Table};

/// What a look-up in a lent table found.
pub(crate) enum Lent<'a, V> {
    Hit(&'a V),
    Absent,
    /// The table is not lent, or must be recalled to tell.
    Unknown,
}

/// The table, under the central lock. Only [`recall`](Self::recall) hands it out, so a `&mut Table`
/// proves that it is whole.
pub(crate) struct Lender<K, V> {
    table: Table<K, V>,
    view: Option<Arc<View<K, V>>>,
    loan: Loan,
}

impl<K, V> Lender<K, V> {
    pub(crate) fn new(table: Table<K, V>, is_local: bool) -> Self {
        Self { table, view: None, loan: Loan::new(is_local) }
    }

    /// For its settings, its clock and its counts, less the hits that are still in a lease's log. Its
    /// entries may be lent.
    #[inline]
    pub(crate) fn engine(&mut self) -> &mut Engine {
        &mut self.table.engine
    }

    #[inline]
    pub(crate) fn outbox(&mut self) -> &mut Outbox<K, V> {
        &mut self.table.entries.outbox
    }

    /// A hit that needs nothing else done, or else whether the key is known to have no entry. It
    /// finds none while the table is lent.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn hit(&mut self, hash: ShortHash, query: &impl Query<K>) -> Result<&V, bool> {
        let Table { engine, entries } = &mut self.table;
        match table::find(&engine.hashes, &entries.pairs, hash, query) {
            Some((index, value)) if !self.loan.is_due() && engine.try_hit(index) => Ok(value),
            found => Err(found.is_none() && self.view.is_none()),
        }
    }

    /// Lends the table if that is due, and then serves a thread whose lease was missing, busy or full.
    #[inline]
    pub(crate) fn look_up_lent(
        &mut self,
        leases: &Leases<K, V>,
        hash: ShortHash,
        query: &dyn Query<K>,
    ) -> Lent<'_, V> {
        if self.view.is_none() && self.loan.try_start(&self.table.engine) {
            self.lend(leases);
        }
        let Some(view) = &self.view else { return Lent::Unknown };
        let Some(index) = table::find_dyn(&view.hashes, &view.pairs, hash, query) else {
            return Lent::Absent;
        };
        let engine = &mut self.table.engine;
        if let Some(mut lease) = leases.slots()[self.loan.add_holder()].0.try_lock() {
            lease.log.renew(engine);
            lease.view = Some(Arc::clone(view));
        }
        let is_hit = loan::try_hit_lent(engine, &view.lifetimes, index);
        if is_hit { Lent::Hit(&view.pairs[index as usize].1) } else { Lent::Unknown }
    }

    #[cold]
    fn lend(&mut self, leases: &Leases<K, V>) {
        let (hashes, lifetimes) = Default::default();
        let view = self.view.insert(Arc::new(View { hashes, lifetimes, pairs: Vec::new() }));
        exchange(view, &mut self.table);
        leases.is_open.store(true, Relaxed);
    }

    /// The whole table, with every hit recorded.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn recall(&mut self, leases: &Leases<K, V>) -> &mut Table<K, V> {
        if self.view.is_some() {
            self.end_loan(leases);
        }
        &mut self.table
    }

    /// Like [`recall`](Self::recall), and ends the run of hits that would earn a loan.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn recall_to_write(&mut self, leases: &Leases<K, V>) -> &mut Table<K, V> {
        self.loan.end_run();
        self.recall(leases)
    }

    #[cold]
    fn end_loan(&mut self, leases: &Leases<K, V>) {
        leases.is_open.store(false, Relaxed);
        let (slots, engine) = (leases.slots(), &mut self.table.engine);
        self.loan.end(engine, &|slot, engine| {
            let Some(mut lease) = slots[slot].0.try_lock() else { return false };
            lease.view = None;
            lease.log.close(engine);
            true
        });
        if let Some(view) = &mut self.view {
            exchange(view, &mut self.table);
        }
        self.view = None;
    }
}

/// Moves the entries from the table to a view that no lease has, or back.
#[inline(never)]
fn exchange<K, V>(view: &mut Arc<View<K, V>>, table: &mut Table<K, V>) {
    let Some(view) = Arc::get_mut(view) else { unreachable!("no lease has the view") };
    table.engine.swap_for_readers(&mut view.hashes, &mut view.lifetimes);
    mem::swap(&mut table.entries.pairs, &mut view.pairs);
}
