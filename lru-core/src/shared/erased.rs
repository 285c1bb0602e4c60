//! A cache as a trait object, and the operations on that, which are compiled once for every kind of cache.

use std::mem::ManuallyDrop;
use std::sync::Weak;

use super::control::{Control, Locked, State, Unlocking, let_go, release_flights};
use super::core::{Core, Inner};
use super::second_tier::HAS_STORES;
use crate::engine::{Engine, Stats, Storage};
use crate::eviction::Eviction;
use crate::expiry::reaper::{Reap, Reaper};
use crate::expiry::time::Nanos;
use crate::index::{End, Index};
use crate::single_flight::tier::{Change, Job, Report};
use crate::single_flight::{Call, Coordinator, Ending, Role, SharedError, WaitMode, block};
use crate::sync::{Guard, Owner};
use crate::table::reset;

/// A locked cache, with its table whole.
pub(crate) struct Parts<'a> {
    pub(crate) engine: &'a mut Engine,
    pub(crate) storage: &'a mut dyn Storage,
    pub(crate) coordinator: &'a mut Coordinator,
    reaper: &'a mut Option<Reaper>,
}

/// What code without the types needs of a cache.
pub(crate) trait Erased {
    fn control(&self) -> &Control;

    fn storage<'a>(&'a self, owner: &'a mut Owner) -> &'a mut dyn Storage;

    /// Unlocks, and then wakes the waiters and runs the callbacks that are due.
    fn unlock(&self, state: Guard<'_, State>);

    /// Takes out what a dead flight has left, lets go of `held`, and then drops that.
    fn discard(&self, flight: Index, held: &mut Unlocking<'_>);

    fn clear_store(&self, wait_mode: WaitMode) -> Option<Job<Report>>;

    fn take_store_errors(&self) -> u64;
}

impl<K, V> Erased for Core<K, V> {
    fn control(&self) -> &Control {
        &self.control
    }

    fn storage<'a>(&'a self, owner: &'a mut Owner) -> &'a mut dyn Storage {
        owner.rw(&self.entries)
    }

    #[inline(never)]
    fn unlock(&self, mut state: Guard<'_, State>) {
        let Some(outbox) = self.outbox(&mut state) else {
            return release_flights(self.erased(), state).resume();
        };
        // Nothing panics before the delivery has emptied it, so no drop needs to be compiled.
        let mut outbox = ManuallyDrop::new(outbox.take());
        // The waiters go first, since a callback may be slow, or may call for a key that they hold.
        outbox.deliver(&self.hooks, release_flights(self.erased(), state));
    }

    fn discard(&self, flight: Index, held: &mut Unlocking<'_>) {
        let Some((state, _)) = held else { return };
        let State { coordinator, payloads, .. } = &mut **state;
        let payloads = payloads.rw(&self.payloads);
        let _payload = payloads.take(flight);
        if coordinator.flights.is_unallocated() {
            reset(payloads);
        }
        let_go(held);
    }

    fn clear_store(&self, wait_mode: WaitMode) -> Option<Job<Report>> {
        if HAS_STORES { Some(self.store()?.change(Change::Clear, wait_mode)) } else { None }
    }

    fn take_store_errors(&self) -> u64 {
        let Some(store) = self.store() else { return 0 };
        store.take_errors()
    }
}

impl dyn Erased + '_ {
    pub(super) fn lock(&self) -> Locked<'_> {
        Locked::new(self, self.control().lock())
    }

    /// Runs `action` under the lock, and then the callbacks for whatever left.
    pub(crate) fn with<T>(&self, action: impl FnOnce(Parts<'_>) -> T) -> T {
        let mut locked = self.lock();
        let State { lender, coordinator, reaper, .. } = &mut *locked;
        let (engine, owner) = lender.recall(&self.control().leases);
        let result = action(Parts { engine, storage: self.storage(owner), coordinator, reaper });
        locked.unlock_with(result)
    }

    /// Ends a call without a value.
    #[cold]
    pub(super) fn release(&self, call: &mut Call, ending: &Ending) {
        // A claim is given up first, so that whoever takes over does not wait for it.
        call.step = None;
        if call.role != Role::None {
            self.lock().coordinator.release(call, ending);
        }
    }

    /// Shares a leader's error. The call still holds its flight, and so can fall back on a stale value.
    pub(super) fn fail(&self, call: &mut Call, error: &SharedError) {
        call.step = None;
        let State { lender, coordinator, .. } = &mut *self.lock();
        coordinator.fail(call, error, &lender.engine);
    }

    /// It does not wait for a lease.
    pub(crate) fn limit(&self) -> usize {
        self.control().lock().lender.engine.limit()
    }

    pub(crate) fn eviction(&self) -> Eviction {
        self.with(|parts| parts.engine.eviction())
    }

    /// Like [`with`](Self::with), after releasing some of what has expired.
    fn at_present<T>(&self, action: impl FnOnce(Parts<'_>, Nanos) -> T) -> T {
        self.with(|parts| {
            let now = parts.engine.advance(parts.storage);
            action(parts, now)
        })
    }

    /// The count and the weight of the live entries.
    pub(crate) fn measure(&self) -> (usize, u64) {
        self.at_present(|parts, now| parts.engine.measure(now))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.at_present(|parts, now| parts.engine.first_live(End::Newest, now).is_none())
    }

    pub(crate) fn remaining(&self) -> usize {
        self.at_present(|parts, now| parts.engine.limit() - parts.engine.measure(now).0)
    }

    pub(crate) fn set_limit(&self, limit: usize) {
        self.at_present(|parts, now| {
            parts.coordinator.watchdog = None;
            parts.coordinator.flights.forget_errors(now, limit);
            parts.engine.set_limit(limit, now, parts.storage);
        });
    }

    pub(crate) fn purge_expired(&self) -> usize {
        self.with(|Parts { engine, storage, coordinator, .. }| {
            coordinator.flights.forget_errors(engine.exact_now(), engine.limit());
            engine.purge(storage)
        })
    }

    pub(crate) fn stats(&self) -> Stats {
        self.with(|parts| {
            parts.engine.stats.store_errors += self.take_store_errors();
            parts.engine.stats
        })
    }

    pub(crate) fn reset_stats(&self) {
        self.take_store_errors();
        self.with(|parts| parts.engine.stats = Stats::default());
    }

    /// Memory changes last: until the store has changed, a miss could copy an old value back.
    pub(crate) fn clear(&self) {
        drop(self.clear_store(WaitMode::Thread).map(block));
        self.clear_memory();
    }

    pub(crate) fn clear_memory(&self) {
        self.at_present(|parts, now| {
            parts.coordinator.flights.invalidate_all();
            parts.engine.clear(now, parts.storage);
        });
    }

    /// Has the timer thread visit `this`, which is the same cache.
    pub(crate) fn start_reaping(&self, this: Weak<dyn Reap>) {
        self.with(|parts| {
            let has_custom_clock = parts.engine.expiry().is_some_and(|it| it.has_custom_clock());
            *parts.reaper = (!has_custom_clock).then(|| Reaper::new(this));
        });
    }

    fn reap(&self) {
        self.at_present(|Parts { engine, storage, reaper, .. }, _| {
            engine.free_if_empty(storage);
            reaper.as_mut().zip(engine.expiry()).map(|(reaper, expiry)| reaper.rearm(expiry))
        });
    }
}

impl<K: Send + Sync, V: Send + Sync, S: Send + Sync> Reap for Inner<K, V, S> {
    fn reap(&self) {
        self.core.erased().reap();
    }
}
