//! What the central lock guards, and a guard that runs no user callback until it has let go.

use std::mem;
use std::ops::{Deref, DerefMut};

use super::core::Core;
use crate::engine::Cause;
use crate::expiry::reaper::Reaper;
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};
use crate::read_path::{Lender, Lent};
use crate::single_flight::{Coordinator, Old, Request};
use crate::sync::Guard;
use crate::table::{Callbacks, Outbox, Query, Table};

pub(crate) struct State<K, V> {
    pub(super) lender: Lender<K, V>,
    pub(super) coordinator: Coordinator,
    pub(super) cargo: Cargo<K, V>,
    pub(super) reaper: Option<Reaper>,
}

/// The typed part of each flight, by its index.
pub(super) struct Cargo<K, V>(pub(super) Vec<Parcel<K, V>>);

pub(super) struct Parcel<K, V> {
    /// It moves to the table when the value is stored. Any waiter then has an answer.
    pub(super) key: Option<K>,
    pub(super) answer: Option<Box<V>>,
}

impl<K, V> Parcel<K, V> {
    const EMPTY: Self = Self { key: None, answer: None };
}

impl<K, V> Cargo<K, V> {
    /// A flight has no key if making that has panicked.
    #[inline]
    pub(super) fn has_key(&self, flight: Index, query: &dyn Query<K>) -> bool {
        matches!(self.0.get(flight as usize), Some(Parcel { key: Some(key), .. }) if query.matches(key))
    }

    /// Gives a flight that has just started its key.
    #[inline]
    pub(super) fn set_key(&mut self, flight: Index, key: K) {
        while self.0.len() <= flight as usize {
            self.0.push(Parcel::EMPTY);
        }
        self.0[flight as usize].key = Some(key);
    }
}

impl<K, V> State<K, V> {
    pub(super) fn invalidate_flights(&mut self, hash: u64, query: &dyn Query<K>) {
        self.coordinator.flights.invalidate_key(hash, true, &|it| self.cargo.has_key(it, query));
    }

    /// Whether anything is left to do once the lock is released.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn has_chores(&mut self) -> bool {
        !self.lender.outbox().is_empty() || self.coordinator.flights.has_leftovers()
    }
}

/// The central lock. As it is dropped it unlocks, and only then runs the user code that is due.
pub(crate) struct Locked<'a, K, V> {
    /// It is `None` only within the methods that unlock.
    state: Option<Guard<'a, State<K, V>>>,
    core: &'a Core<K, V>,
}

impl<'a, K, V> Locked<'a, K, V> {
    #[inline]
    pub(super) fn new(core: &'a Core<K, V>, state: Guard<'a, State<K, V>>) -> Self {
        Self { state: Some(state), core }
    }

    /// The whole table.
    #[inline]
    pub(crate) fn table(&mut self) -> &mut Table<K, V> {
        let leases = &self.core.leases;
        self.lender.recall(leases)
    }

    /// Begins an operation on the whole table, and returns the time.
    pub(crate) fn advance(&mut self) -> (&mut Table<K, V>, Nanos) {
        let table = self.table();
        let now = table.advance();
        (table, now)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlock(&mut self) {
        if let Some(mut state) = self.state.take()
            && state.has_chores()
        {
            do_chores(state, &self.core.config.callbacks, None);
        }
    }

    /// Unlocks before `result` is returned, which a callback's panic would otherwise leak.
    #[inline]
    pub(crate) fn unlock_with<T>(self, result: T) -> T {
        drop(self);
        result
    }

    /// Unlocks, and hands over the first entry that left for the `wanted` cause.
    pub(crate) fn unlock_taking(mut self, wanted: Cause) -> Option<(K, V)> {
        do_chores(self.state.take()?, &self.core.config.callbacks, Some(wanted))
    }
}

impl<K: Clone, V: Clone> Locked<'_, K, V> {
    /// Records a use of a live entry, and reports it.
    pub(crate) fn use_entry(&mut self, index: Index, now: Nanos) {
        self.table().engine.record_use(index, now);
        self.report_use(index);
    }

    /// Sees to `on_use`, and to the timer's visit, for an entry that was just stored.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn announce(&mut self, index: Index) {
        let State { lender, reaper, .. } = &mut **self;
        let engine = lender.engine();
        if let (Some(expiry), Some(reaper)) = (engine.expiry(), reaper) {
            reaper.arm(expiry);
        }
        if engine.reports_uses {
            self.report_use(index);
        }
    }

    #[inline(never)]
    fn report_use(&mut self, index: Index) {
        let has_on_use = self.core.config.callbacks.on_use.is_some();
        let entries = &mut self.table().entries;
        let own = entries.on_use(index);
        if has_on_use || own.is_some() {
            let (key, value) = &entries.pairs[index as usize];
            entries.outbox.push_use((key.clone(), value.clone()), own.clone());
        }
    }

    /// Counts and returns a hit, whatever else that takes. On a miss it returns what the cache has for
    /// the key, and if that is an entry, the table has been recalled.
    #[inline(never)]
    pub(super) fn look_up(
        &mut self,
        hash: u64,
        query: &dyn Query<K>,
        request: &Request,
    ) -> Result<V, Old> {
        if request.refreshes {
            return Err(Old::Unusable);
        }
        let (core, short, mut may_sweep) = (self.core, ShortHash::of(hash), true);
        let value = loop {
            match self.lender.look_up_lent(&core.leases, short, query) {
                Lent::Hit(value) => break value,
                Lent::Absent => return Err(Old::None),
                Lent::Unknown => {}
            }
            let table = self.table();
            let now = if may_sweep { table.advance() } else { table.engine.now() };
            if !table.entries.outbox.is_empty() {
                // The callbacks of what has expired must not run within a flight of the same key.
                self.unlock();
                (self.state, may_sweep) = (Some(core.state.0.lock()), false);
                continue;
            }
            let Some(index) = table.find(short, query) else { return Err(Old::None) };
            if !table.engine.is_live(index, now) {
                let is_stale = table.engine.is_usable(index, now);
                return Err(if is_stale { Old::Stale(index) } else { Old::Unusable });
            }
            table.engine.stats.hits += 1;
            self.use_entry(index, now);
            break self.table().entry(index).1;
        }
        .clone();
        self.coordinator.observe(hash, request);
        Ok(value)
    }
}

impl<K, V> Deref for Locked<'_, K, V> {
    type Target = State<K, V>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref(&self) -> &State<K, V> {
        let Some(state) = &self.state else { unreachable!() };
        state
    }
}

impl<K, V> DerefMut for Locked<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref_mut(&mut self) -> &mut State<K, V> {
        let Some(state) = &mut self.state else { unreachable!() };
        state
    }
}

impl<K, V> Drop for Locked<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        self.unlock();
    }
}

/// Takes out of the state whatever must not be dropped under the lock, unlocks, and then sees to it.
#[inline(never)]
fn do_chores<K, V>(
    mut state: Guard<'_, State<K, V>>,
    callbacks: &Callbacks<K, V>,
    wanted: Option<Cause>,
) -> Option<(K, V)> {
    let State { lender, coordinator: Coordinator { flights, .. }, cargo, .. } = &mut *state;
    let mut discarded = Vec::new();
    let mut delivery = Delivery(mem::replace(lender.outbox(), Outbox::new()), callbacks);
    let wakeups = flights.take_leftovers(&mut |flight| {
        if let Some(parcel) = cargo.0.get_mut(flight as usize) {
            discarded.push(mem::replace(parcel, Parcel::EMPTY));
        }
    });
    if flights.is_unallocated() {
        cargo.0 = Vec::new();
    }
    drop(state);
    // The waiters go first, since a callback may be slow, or may call for a key that they hold.
    drop(wakeups);
    drop(discarded);
    delivery.0.deliver(callbacks, wanted)
}

/// Runs the callbacks even if something before them panics.
struct Delivery<'a, K, V>(Outbox<K, V>, &'a Callbacks<K, V>);

impl<K, V> Drop for Delivery<'_, K, V> {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            self.0.deliver(self.1, None);
        }
    }
}
