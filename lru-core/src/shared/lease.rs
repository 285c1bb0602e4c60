//! Read leases: hits that touch no memory which another thread writes.
//!
//! After a run of hits the table moves into an `Arc`, and each stripe of threads gets a clone of it
//! in a slot of its own. A hit locks just that slot, and notes the entry there. Whoever needs the
//! table back holds the central lock, recalls every lease and applies the notes, so one thread
//! alone still sees the exact order. A reader never waits for a slot.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{mem, thread};

use once_cell::sync::{Lazy, OnceCell};

use crate::engine::{Engine, Index, Table, Times};
use crate::lookup::Probe;
use crate::sync::{self, AtomicBool, HITS_PER_LEASE, TryLock, WORTHWHILE_HITS};
use crate::time::{self, NEVER};

/// What a hit reads.
struct View<K, V> {
    table: Table<K, V>,
    deadlines: Times,
}

pub(super) enum Found<T> {
    Live(T),
    Expired,
    Absent,
}

impl<K, V> View<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find(&self, hash: u64, query: &impl Probe<K>) -> Found<(Index, &V)> {
        let Some((index, entry)) = self.table.find(hash, |it| query.matches(&it.key)) else {
            return Found::Absent;
        };
        match self.deadlines.of(index) {
            deadline if deadline != NEVER && deadline <= time::now_against(deadline) => {
                Found::Expired
            }
            _ => Found::Live((index, &entry.value)),
        }
    }

    fn swap(&mut self, engine: &mut Engine<K, V>) {
        mem::swap(&mut self.table, &mut engine.table);
        engine.swap_times(&mut self.deadlines);
    }
}

struct Lease<K, V> {
    view: Option<Arc<View<K, V>>>,
    hits: Vec<Index>,
}

impl<K, V> Lease<K, V> {
    fn apply(&mut self, engine: &mut Engine<K, V>) {
        engine.stats.hits += self.hits.len() as u64;
        engine.order.promote_all(&self.hits);
        self.hits.clear();
    }
}

#[repr(align(128))]
struct Slot<K, V> {
    /// Lowered to keep readers off while a recall waits. Only a hint: the lock decides.
    open: AtomicBool,
    lease: TryLock<Lease<K, V>>,
}

/// The readers' side.
pub(super) struct Leases<K, V>(OnceCell<Box<[Slot<K, V>]>>);

impl<K, V> Leases<K, V> {
    pub(super) fn new() -> Self {
        Self(OnceCell::new())
    }

    /// A hit, if this thread's lease can give one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn hit(&self, hash: u64, query: &impl Probe<K>) -> Option<V>
    where
        V: Clone,
    {
        let slots = self.0.get()?;
        let slot = slots.get(STRIPE.with(Cell::get) & slots.len().wrapping_sub(1))?;
        if !slot.open.load(Relaxed) {
            return None;
        }
        let mut lease = slot.lease.try_lock()?;
        let Lease { view, hits } = &mut *lease;
        let Found::Live((index, value)) = view.as_ref()?.find(hash, query) else { return None };
        if hits.len() == hits.capacity() {
            return None;
        }
        hits.push(index);
        Some(value.clone())
    }

    /// Frees the room for notes, while no lease is out.
    pub(super) fn shrink(&self) {
        let leases = self.0.get().into_iter().flatten().filter_map(|slot| slot.lease.try_lock());
        leases.for_each(|mut lease| lease.hits = Vec::new());
    }

    fn slots(&self) -> &[Slot<K, V>] {
        static COUNT: Lazy<usize> = Lazy::new(|| {
            let cores = thread::available_parallelism().map_or(1, usize::from);
            (cores * 8).next_power_of_two().min(u64::BITS as usize)
        });
        let empty = |_| Slot {
            open: AtomicBool::new(false),
            lease: TryLock::new(Lease { view: None, hits: Vec::new() }),
        };
        self.0.get_or_init(|| (0..*COUNT).map(empty).collect())
    }
}

sync::thread_local! {
    /// Zero until the thread first asks for a lease. With no destructor, it outlives all others.
    static STRIPE: Cell<usize> = const { Cell::new(0) };
}

fn stripe() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(1);
    STRIPE.with(|stripe| {
        if stripe.get() == 0 {
            stripe.set(NEXT.fetch_add(1, Relaxed));
        }
        stripe.get()
    })
}

/// The lender's side, under the central lock. While the table is lent, the engine has an empty one.
pub(super) struct Loan<K, V> {
    view: Option<Arc<View<K, V>>>,
    lent: bool,
    /// A bit for each slot that holds a lease.
    holders: u64,
    streak: u32,
    /// The run of hits that earns a loan. It falls while loans pay, and rises while they do not.
    threshold: u32,
    hits_when_lent: u64,
}

impl<K, V> Loan<K, V> {
    pub(super) fn new() -> Self {
        Self {
            view: None,
            lent: false,
            holders: 0,
            streak: 0,
            threshold: WORTHWHILE_HITS,
            hits_when_lent: 0,
        }
    }

    #[inline]
    pub(super) fn is_lent(&self) -> bool {
        self.lent
    }

    /// Notes a central hit, and gives whether the run of them has earned a loan.
    #[inline]
    pub(super) fn earns(&mut self) -> bool {
        self.streak = self.streak.wrapping_add(1);
        self.streak == self.threshold
    }

    #[inline(never)]
    pub(super) fn lend(&mut self, leases: &Leases<K, V>, engine: &mut Engine<K, V>) {
        self.swap(engine);
        (self.lent, self.hits_when_lent) = (true, engine.stats.hits);
        self.renew(leases, engine);
    }

    fn swap(&mut self, engine: &mut Engine<K, V>) {
        let empty = || Arc::new(View { table: Table::default(), deadlines: Times::default() });
        Arc::get_mut(self.view.get_or_insert_with(empty)).expect("no lease is out").swap(engine);
    }

    /// Applies the hits of this thread's slot, and leaves a lease in it.
    fn renew(&mut self, leases: &Leases<K, V>, engine: &mut Engine<K, V>) {
        let slots = leases.slots();
        let position = stripe() & (slots.len() - 1);
        let Some(mut lease) = slots[position].lease.try_lock() else { return };
        let room = (lease.hits.len() * 4).clamp(HITS_PER_LEASE.div_ceil(16), HITS_PER_LEASE);
        lease.apply(engine);
        lease.hits.reserve_exact(room);
        if lease.view.is_none() {
            lease.view.clone_from(&self.view);
            self.holders |= 1 << position;
            slots[position].open.store(true, Relaxed);
        }
    }

    fn find(&self, hash: u64, query: &impl Probe<K>) -> Found<(Index, &V)> {
        self.view.as_ref().expect("a loan has a view").find(hash, query)
    }

    pub(super) fn has_expired(&self, hash: u64, query: &impl Probe<K>) -> bool {
        matches!(self.find(hash, query), Found::Expired)
    }

    /// A counted look-up in the lent table, for a thread whose lease was missing, busy or full.
    #[inline(never)]
    pub(super) fn hit(
        &mut self,
        leases: &Leases<K, V>,
        engine: &mut Engine<K, V>,
        hash: u64,
        query: &impl Probe<K>,
    ) -> Found<V>
    where
        V: Clone,
    {
        let (index, value) = match self.find(hash, query) {
            Found::Live((index, value)) => (index, value.clone()),
            Found::Expired => return Found::Expired,
            Found::Absent => return Found::Absent,
        };
        self.renew(leases, engine);
        engine.order.promote(index);
        engine.count(true);
        Found::Live(value)
    }

    /// Gives the engine its table back, with every hit applied, and ends the run of hits.
    #[inline]
    pub(super) fn recall(&mut self, leases: &Leases<K, V>, engine: &mut Engine<K, V>) {
        self.streak = 0;
        if self.lent {
            self.collect(leases.slots(), engine);
        }
    }

    #[inline(never)]
    fn collect(&mut self, slots: &[Slot<K, V>], engine: &mut Engine<K, V>) {
        let holders = mem::take(&mut self.holders);
        let rest = std::iter::successors(Some(holders), |bits| Some(bits & bits.wrapping_sub(1)));
        let held =
            rest.take_while(|&bits| bits != 0).map(|bits| &slots[bits.trailing_zeros() as usize]);
        held.clone().for_each(|slot| slot.open.store(false, Relaxed));
        for slot in held {
            let mut round = 0;
            let mut lease = loop {
                match slot.lease.try_lock() {
                    Some(lease) => break lease,
                    None => sync::back_off(round),
                }
                round += 1;
            };
            lease.view = None;
            lease.apply(engine);
        }
        self.swap(engine);
        self.lent = false;
        let paid = engine.stats.hits - self.hits_when_lent >= WORTHWHILE_HITS.into();
        self.threshold = if paid {
            self.threshold.div_ceil(2)
        } else {
            (self.threshold * 2).min(4 * WORTHWHILE_HITS)
        };
    }
}
