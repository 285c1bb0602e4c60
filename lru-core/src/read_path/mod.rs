//! Read leases: hits that touch no memory which another thread writes.
//!
//! ```text
//!            a run of hits by several threads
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
use crate::expiry::Times;
use crate::expiry::time::{self, Nanos};
use crate::index::{HashIndex, Index, ShortHash};
use crate::sync;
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
    pub(crate) fn new(table: Table<K, V>) -> Self {
        Self { table, view: None, loan: Loan::new() }
    }

    /// For its settings, its clock and its counts, less the hits that are still in a lease's log. Its
    /// entries may be lent.
    #[inline]
    pub(crate) fn engine(&mut self) -> &mut Engine {
        &mut self.table.engine
    }

    /// Whether a miss that goes on to store a value can trust [`hit`](Self::hit), and leave what has
    /// expired until then. With a clock of the user's, tests can see when that leaves.
    #[inline]
    pub(crate) fn is_settled(&self) -> bool {
        self.view.is_none()
            && !matches!(self.table.engine.expiry(), Some(it) if it.has_custom_clock())
    }

    #[inline]
    pub(crate) fn outbox(&mut self) -> &mut Outbox<K, V> {
        &mut self.table.entries.outbox
    }

    /// A hit that needs nothing else done, or else whether it found no entry at all. It finds none while
    /// the table is lent.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn hit(&mut self, hash: ShortHash, query: &impl Query<K>) -> Result<&V, bool> {
        let Table { engine, entries } = &mut self.table;
        match table::find(&engine.hashes, &entries.pairs, hash, query) {
            Some((index, value)) if !self.loan.is_due() && engine.try_hit(index) => Ok(value),
            found => Err(found.is_none()),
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
        let Some((index, value)) = table::find(&view.hashes, &view.pairs, hash, query) else {
            return Lent::Absent;
        };
        let engine = &mut self.table.engine;
        if let Some(mut lease) = leases.slots()[self.loan.add_holder()].0.try_lock() {
            lease.log.renew(engine);
            lease.view = Some(Arc::clone(view));
        }
        let is_hit = !self.loan.has_one_reader() && try_hit_lent(engine, &view.lifetimes, index);
        if is_hit { Lent::Hit(value) } else { Lent::Unknown }
    }

    #[cold]
    fn lend(&mut self, leases: &Leases<K, V>) {
        let pairs = mem::take(&mut self.table.entries.pairs);
        let mut view = View { hashes: HashIndex::default(), lifetimes: Times::default(), pairs };
        self.table.engine.swap_for_readers(&mut view.hashes, &mut view.lifetimes);
        self.view = Some(Arc::new(view));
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
        self.loan.take_ownership();
        self.recall(leases)
    }

    #[cold]
    fn end_loan(&mut self, leases: &Leases<K, V>) {
        leases.is_open.store(false, Relaxed);
        let (mut holder, mut round) = (self.loan.next_holder(None), 0);
        while let Some(slot) = holder {
            if let Some(mut lease) = leases.slots()[slot].0.try_lock() {
                lease.view = None;
                lease.log.close(&mut self.table.engine);
                (holder, round) = (self.loan.next_holder(holder), 0);
            } else {
                sync::back_off(round);
                round += 1;
            }
        }
        let Some(view) = &mut self.view else { return };
        let Some(view) = Arc::get_mut(view) else { unreachable!("every lease has ended") };
        self.table.engine.swap_for_readers(&mut view.hashes, &mut view.lifetimes);
        mem::swap(&mut self.table.entries.pairs, &mut view.pairs);
        self.view = None;
        self.loan.end(&self.table.engine);
    }
}

/// Counts a hit in a lent table, unless the entry may have expired.
fn try_hit_lent(engine: &mut Engine, lifetimes: &Times, index: Index) -> bool {
    let now: Nanos = engine.expiry().map_or(0, |_| time::now());
    let is_live = now < lifetimes.of(index) && engine.is_live(index, now);
    if is_live {
        engine.record_hits(&[index], &[now]);
    }
    is_live
}
