//! What the central lock guards, and a guard that runs no user callback until it has let go.

use std::mem;

use super::core::Core;
use crate::engine::Cause;
use crate::expiry::reaper::Reaper;
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};
use crate::read_path::{Lender, Lent};
use crate::single_flight::{Call, Caller, Coordinator, Purpose, Wakeup};
use crate::sync::Guard;
use crate::table::{Callbacks, Outbox, Query, Table};

pub(crate) struct State<K, V> {
    pub(super) lender: Lender<K, V>,
    pub(super) coordinator: Coordinator,
    /// By the index of a flight.
    pub(super) cargo: Vec<Cargo<K, V>>,
    pub(super) reaper: Option<Reaper>,
}

/// The typed part of a flight.
pub(super) struct Cargo<K, V> {
    /// It moves to the table when the value is stored. Any waiter then has an answer.
    pub(super) key: Option<K>,
    pub(super) answer: Option<Box<V>>,
}

impl<K, V> Cargo<K, V> {
    const NONE: Self = Self { key: None, answer: None };
}

impl<K, V> State<K, V> {
    /// The flight that a caller of this key would join.
    #[inline]
    fn find_flight(&self, hash: ShortHash, query: &dyn Query<K>) -> Option<Index> {
        let hashes = &self.coordinator.flights.hashes;
        let mut cursor = hashes.cursor(hash);
        while let Some(flight) = hashes.next(&mut cursor) {
            if matches!(&self.cargo[flight as usize].key, Some(key) if query.matches(key)) {
                return Some(flight);
            }
        }
        None
    }

    pub(super) fn invalidate_flight(&mut self, hash: ShortHash, query: &dyn Query<K>) {
        if let Some(flight) = self.find_flight(hash, query) {
            self.coordinator.flights.invalidate(flight);
        }
    }

    /// Gives a flight that has just started its key.
    #[inline]
    pub(super) fn set_key(&mut self, flight: Index, key: K) {
        if flight as usize == self.cargo.len() {
            self.cargo.push(Cargo::NONE);
        }
        self.cargo[flight as usize].key = Some(key);
    }
}

/// What a look-up under the lock found.
pub(super) enum Found<V> {
    Live(V),
    /// An expired entry that is within its `stale` window. The table is not lent.
    Stale(Index),
    Nothing,
    /// Expired entries have left. Their callbacks must not run within a flight of the same key, so the
    /// caller is to unlock and look again.
    Swept,
}

/// The fields drop in order: the lock is released, and then the rest runs user code.
pub(crate) struct Locked<'a, K, V> {
    pub(super) state: Guard<'a, State<K, V>>,
    /// The waiters go first, since a callback may be slow, or may call for a key that they hold.
    pub(super) wakeup: Option<Wakeup>,
    delivery: Delivery<'a, K, V>,
    discarded: Vec<Cargo<K, V>>,
    core: &'a Core<K, V>,
}

struct Delivery<'a, K, V>(Outbox<K, V>, &'a Callbacks<K, V>);

impl<'a, K, V> Locked<'a, K, V> {
    #[inline]
    pub(super) fn new(core: &'a Core<K, V>, state: Guard<'a, State<K, V>>) -> Self {
        let delivery = Delivery(Outbox::new(), &core.config.callbacks);
        Self { state, wakeup: None, delivery, discarded: Vec::new(), core }
    }

    /// The whole table.
    #[inline]
    pub(crate) fn table(&mut self) -> &mut Table<K, V> {
        self.state.lender.recall(&self.core.leases)
    }

    /// Begins an operation on the whole table, and returns the time.
    pub(crate) fn advance(&mut self) -> (&mut Table<K, V>, Nanos) {
        let table = self.table();
        let now = table.advance();
        (table, now)
    }

    /// Unlocks before `result` is returned, which a callback's panic would otherwise leak.
    #[inline]
    pub(crate) fn unlock_with<T>(self, result: T) -> T {
        drop(self);
        result
    }

    /// Unlocks, and hands over the first entry that left for the `wanted` cause.
    pub(crate) fn unlock_taking(mut self, wanted: Cause) -> Option<(K, V)> {
        let outbox = mem::replace(self.state.lender.outbox(), Outbox::new());
        let mut delivery = Delivery(outbox, self.delivery.1);
        drop(self);
        delivery.0.deliver(delivery.1, Some(wanted))
    }

    #[inline]
    pub(super) fn release(&mut self, call: &mut Call, has_answer: bool) {
        self.wakeup = self.state.coordinator.release(call, has_answer);
    }
}

impl<K: Clone, V: Clone> Locked<'_, K, V> {
    /// Records a use of a live entry, and reports it.
    pub(crate) fn use_entry(&mut self, index: Index, now: Nanos) {
        self.table().engine.record_use(index, now);
        self.report_use(index);
    }

    /// Sees to `on_use`, and to the timer's visit, for an entry that was just stored.
    #[inline]
    pub(super) fn announce(&mut self, index: Index) {
        let State { lender, reaper, .. } = &mut *self.state;
        let engine = &lender.recall(&self.core.leases).engine;
        if let (Some(expiry), Some(reaper)) = (engine.expiry(), reaper) {
            reaper.arm(expiry);
        }
        if engine.reports_uses {
            self.report_use(index);
        }
    }

    #[inline(never)]
    fn report_use(&mut self, index: Index) {
        let has_on_use = self.delivery.1.on_use.is_some();
        let entries = &mut self.table().entries;
        let own = entries.on_use(index);
        if has_on_use || own.is_some() {
            let (key, value) = &entries.pairs[index as usize];
            entries.outbox.push_use((key.clone(), value.clone()), own.clone());
        }
    }

    /// Counts and returns a hit, whatever else that takes.
    #[inline]
    pub(super) fn look_up(
        &mut self,
        hash: ShortHash,
        query: &dyn Query<K>,
        may_sweep: bool,
    ) -> Found<V> {
        let (lender, leases) = (&mut self.state.lender, &self.core.leases);
        match lender.look_up_lent(leases, hash, query) {
            Lent::Hit(value) => return Found::Live(value.clone()),
            Lent::Absent => return Found::Nothing,
            Lent::Unknown => {}
        }
        let table = lender.recall(leases);
        let now = if may_sweep { table.advance() } else { table.engine.now() };
        if !table.entries.outbox.is_empty() {
            return Found::Swept;
        }
        match table.find(hash, query) {
            Some(index) if table.engine.is_live(index, now) => {
                table.engine.stats.hits += 1;
                self.use_entry(index, now);
                Found::Live(self.table().entry(index).1.clone())
            }
            Some(index) if table.engine.is_usable(index, now) => Found::Stale(index),
            _ => Found::Nothing,
        }
    }

    /// Gives a caller that found no live value its role. Returns the stale value if it is to take that.
    #[inline]
    pub(super) fn assign_role(
        &mut self,
        hash: ShortHash,
        query: &mut dyn Query<K>,
        stale: Option<Index>,
        caller: &Caller,
        call: &mut Call,
    ) -> Option<V> {
        let state = &mut *self.state;
        match caller.purpose {
            Purpose::Compute => {}
            Purpose::Refresh => state.invalidate_flight(hash, query),
            Purpose::Preview => return None,
            Purpose::Get => {
                state.lender.stats().misses += 1;
                return None;
            }
        }
        let Some(flight) = state.find_flight(hash, query) else {
            let key = query.take_key();
            state.coordinator.start(hash, caller, call, state.lender.stats());
            state.set_key(call.flight, key);
            return None;
        };
        if !state.coordinator.join(flight, stale.is_some(), caller, call, state.lender.stats()) {
            return None;
        }
        state.lender.stats().hits += 1;
        Some(self.table().entry(stale?).1.clone())
    }
}

impl<K, V> Drop for Locked<'_, K, V> {
    /// Takes out of the state whatever must not be dropped under the lock.
    #[inline]
    fn drop(&mut self) {
        let State { lender, coordinator, cargo, .. } = &mut *self.state;
        while let Some(flight) = coordinator.flights.pop_dead() {
            let dead = &mut cargo[flight as usize];
            if !matches!(dead, Cargo { key: None, answer: None }) {
                self.discarded.push(mem::replace(dead, Cargo::NONE));
            }
            if coordinator.flights.len() == 0 {
                *cargo = Vec::new();
            }
        }
        if !lender.outbox().is_empty() {
            mem::swap(lender.outbox(), &mut self.delivery.0);
        }
    }
}

impl<K, V> Drop for Delivery<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if !self.0.is_empty() {
            self.0.deliver(self.1, None);
        }
    }
}
