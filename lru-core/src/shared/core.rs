//! The keys and values of a shared cache, beside the shards that guard them.

use std::hash::Hash;
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::control::{Control, Erased, Shard, State, unlock_and_wake};
use super::locked::Locked;
use crate::engine::Storage;
use crate::eviction::Cause;
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};
use crate::single_flight::tier::{Change, Job, Report, Tier};
use crate::single_flight::{Call, Coordinator, WaitMode};
use crate::sync::{Guarded, MutexGuard, Owner, Padded};
use crate::table::{Entries, Hooks, Outbox, Panics, Table};
use crate::tags::Column;

/// Without a feature for a store, the compiler can tell that a cache has none, and leaves out the code for it.
pub(crate) const HAS_STORES: bool = cfg!(feature = "__store");

/// What a `SharedCache` points to.
pub struct Inner<K, V, S> {
    pub(crate) hasher: S,
    pub(crate) core: Core<K, V>,
}

/// A shared cache, less its hasher. Nothing shares its `Arc`s, but the drop of one is compiled once, whereas that of
/// a `Box` is repeated in each codegen unit.
pub(crate) struct Core<K, V> {
    pub(crate) control: Arc<Control>,
    pub(crate) hooks: Hooks<K, V>,
    store: Option<Box<dyn SecondTier<K, V>>>,
    /// One for each shard, which has its owner.
    contents: Arc<[Padded<Cell<K, V>>]>,
}

/// The typed part of a shard, which only the holder of its lock or of a lease can open.
pub(super) type Cell<K, V> = Guarded<Contents<K, V>>;

pub(super) struct Contents<K, V> {
    pub(super) entries: Entries<K, V>,
    /// At the indices that the shard's coordinator has for them. Those at other indices are empty.
    pub(super) flights: Vec<Flight<K, V>>,
}

pub(super) struct Flight<K, V> {
    /// It moves to the table when the value is stored. Any waiter then has an answer.
    pub(super) key: Option<K>,
    pub(super) answer: Option<V>,
}

/// A locked shard with its table whole, for code with the types.
pub(crate) struct Open<'a, K, V> {
    pub(crate) table: Table<'a, K, V>,
    pub(super) flights: &'a mut Vec<Flight<K, V>>,
    pub(super) coordinator: &'a mut Coordinator,
}

/// A leader's steps in a store. They are methods of a trait object, so that only a cache with a store compiles them.
pub(crate) trait SecondTier<K, V>: Tier<K, V> {
    /// Returns the stored value, or else leaves the body to the call, with a claim if it got one.
    fn poll_fetch(
        &self,
        core: &Core<K, V>,
        call: &mut Call,
        began: Option<Nanos>,
        waker: &Waker,
    ) -> Poll<Option<V>>
    where
        K: Hash + Eq + Clone,
        V: Clone;

    /// Writes the value to the store, and then to memory. With no value, the old one goes from both.
    fn poll_save(
        &self,
        core: &Core<K, V>,
        call: &mut Call,
        value: Option<&V>,
        waker: &Waker,
    ) -> Poll<()>
    where
        K: Hash + Eq + Clone,
        V: Clone;
}

impl<K, V> Core<K, V> {
    #[inline]
    pub(crate) fn new(
        control: Arc<Control>,
        hooks: Hooks<K, V>,
        store: Option<Box<dyn SecondTier<K, V>>>,
    ) -> Self {
        let empty = |shard: &Shard| {
            let mut entries = Entries::new(control.settings.has_on_evict);
            entries.tags = Column::watched_by(&shard.inbox);
            Padded(shard.owner.cell(Contents { entries, flights: Vec::new() }))
        };
        Self { contents: control.shards.iter().map(empty).collect(), control, hooks, store }
    }

    /// Inlined, it would repeat the vtable and the cache's drop in each codegen unit, at 2 KiB for each type.
    #[inline(never)]
    pub(crate) fn erased(&self) -> &(dyn Erased + '_) {
        self
    }

    #[inline]
    pub(crate) fn store(&self) -> Option<&dyn SecondTier<K, V>> {
        if HAS_STORES { self.store.as_deref() } else { None }
    }

    #[inline]
    pub(super) fn contents(&self, shard: &Shard) -> &Cell<K, V> {
        self.contents_at(shard.number)
    }

    #[inline]
    fn contents_at(&self, shard: usize) -> &Cell<K, V> {
        &self.contents[shard].0
    }

    /// Locks the shard of a key.
    #[inline]
    pub(crate) fn lock(&self, hash: ShortHash) -> Locked<'_> {
        Locked::new(self.erased(), self.control.shard_of(hash))
    }

    #[inline]
    pub(crate) fn open<'a>(&'a self, locked: &'a mut Locked<'_>) -> Open<'a, K, V> {
        let contents = self.contents(locked.shard);
        let State { lender, coordinator, .. } = locked.write();
        let (engine, owner) = lender.whole();
        let Contents { entries, flights } = owner.rw(contents);
        Open { table: Table { engine, entries }, flights, coordinator }
    }

    /// Begins an operation on a shard's table, and returns the time.
    pub(crate) fn advance<'a>(&'a self, locked: &'a mut Locked<'_>) -> (Table<'a, K, V>, Nanos) {
        let now = locked.advance();
        (self.open(locked).table, now)
    }

    /// Takes out the dead flights, and returns the outbox, which then has all that is due.
    #[inline]
    fn outbox<'a>(&'a self, shard: usize, state: &'a mut State) -> &'a mut Outbox<K, V> {
        let contents = state.lender.whole().1.rw(self.contents_at(shard));
        if state.coordinator.flights.has_leftovers() {
            contents.remove_dead(&mut state.coordinator);
        }
        &mut contents.entries.outbox
    }

    /// Unlocks, and then wakes the waiters and runs the callbacks that are due.
    #[inline(never)]
    pub(super) fn deliver(&self, shard: usize, mut state: MutexGuard<'_, State>) {
        // The waiters go first, since a callback may be slow, or may call for a key that they hold.
        self.outbox(shard, &mut state).take().deliver(&self.hooks, unlock_and_wake(state));
    }

    /// Unlocks and wakes the waiters, but leaves the delivery of the outbox to the caller.
    pub(crate) fn unlock_for_delivery(&self, mut locked: Locked<'_>) -> (Outbox<K, V>, Panics) {
        locked.write();
        let (shard, mut state) = (locked.shard.number, locked.take_guard());
        (self.outbox(shard, &mut state).take(), unlock_and_wake(state))
    }

    /// Unlocks, and returns the first entry that left for the `wanted` cause.
    pub(crate) fn unlock_taking(&self, locked: Locked<'_>, wanted: Cause) -> Option<(K, V)> {
        let (outbox, panics) = self.unlock_for_delivery(locked);
        outbox.deliver_taking(&self.hooks, panics, wanted)
    }

    /// Drops every entry with no callback, as dropping the cache would, and stores none from now on.
    #[cfg(feature = "testing")]
    pub(crate) fn retire(&self) {
        let settings = crate::engine::Settings { limit: Some(0), ..Default::default() };
        let mut retired = Vec::new();
        let mut all = self.erased().lock_all();
        self.control.budget.iter().for_each(|it| it.set_limit(0));
        for locked in all.shards() {
            let Table { engine, entries } = self.open(locked).table;
            let engine = std::mem::replace(engine, crate::engine::Engine::new(&settings, 1));
            retired.push((engine, std::mem::replace(entries, Entries::new(false))));
        }
        drop(all);
        self.control.observer.iter().for_each(|it| it.lock().reset());
    }

    /// Asserts that the parts agree, and that no computation is under way.
    #[cfg(test)]
    pub(crate) fn check(&self) {
        let mut used = [0, 0];
        for locked in self.erased().lock_all().shards() {
            let Open { table, coordinator, .. } = self.open(locked);
            table.entries.check(table.engine);
            coordinator.flights.check_idle();
            let [count, weight] = super::budget::used_by(table.engine);
            used = [used[0] + count, used[1] + weight];
        }
        self.control.budget.iter().for_each(|it| it.check(used));
    }
}

impl<K, V> Contents<K, V> {
    /// Moves what the dead flights have left to the outbox.
    #[cold]
    fn remove_dead(&mut self, coordinator: &mut Coordinator) {
        while let Some((index, last)) = coordinator.flights.pop_dead() {
            self.flights.as_mut_slice().swap(index, last);
            let Flight { key, answer } = &mut self.flights.as_mut_slice()[last];
            self.entries.outbox.add_unused(key.take(), answer.take());
        }
        self.flights.truncate(coordinator.flights.capacity());
        self.flights.shrink_to(coordinator.flights.capacity());
    }
}

impl<K, V> Flight<K, V> {
    /// The place for the key of a flight that has just started. It stays empty if making the key panics.
    #[inline]
    pub(super) fn place_for_key(flights: &mut Vec<Self>, index: Index) -> &mut Option<K> {
        if index as usize == flights.len() {
            flights.push(Self { key: None, answer: None });
        }
        &mut flights.as_mut_slice()[index as usize].key
    }

    /// Tells whether the flight at an index has a key that `is_key`.
    #[inline]
    pub(super) fn has_key(flights: &[Self], index: Index, is_key: &dyn Fn(&K) -> bool) -> bool {
        matches!(&flights[index as usize].key, Some(key) if is_key(key))
    }
}

impl<K, V> Open<'_, K, V> {
    /// Gives a flight that has just started its key.
    pub(super) fn set_key(&mut self, flight: Index, key: &K)
    where
        K: Clone,
    {
        let place = Flight::place_for_key(self.flights, flight);
        *place = Some(key.clone());
    }

    /// The flight of a call that has a role.
    #[inline]
    pub(super) fn flight_of(&mut self, call: &Call) -> (Index, &mut Flight<K, V>) {
        let index = self.coordinator.flights.of(call);
        (index, &mut self.flights.as_mut_slice()[index as usize])
    }
}

impl<K, V> Erased for Core<K, V> {
    fn control(&self) -> &Control {
        &self.control
    }

    fn storage<'a>(&'a self, shard: usize, owner: &'a mut Owner) -> &'a mut dyn Storage {
        &mut owner.rw(self.contents_at(shard)).entries
    }

    fn unlock(&self, shard: usize, state: MutexGuard<'_, State>) {
        self.deliver(shard, state);
    }

    fn move_outbox(&self, from: (usize, &mut State), to: (usize, &mut Owner)) {
        to.1.rw(self.contents_at(to.0)).entries.outbox.append(self.outbox(from.0, from.1));
    }

    fn clear_store(&self, wait_mode: WaitMode) -> Option<Job<Report>> {
        if HAS_STORES { Some(self.store()?.change(Change::Clear, wait_mode)) } else { None }
    }

    fn take_store_errors(&self) -> u64 {
        let Some(store) = self.store() else { return 0 };
        store.take_errors()
    }
}

impl<K: Send + Sync, V: Send + Sync, S: Send + Sync> super::reaper::Reap for Inner<K, V, S> {
    fn reap(&self, shard: usize) {
        self.core.erased().reap(shard);
    }
}
