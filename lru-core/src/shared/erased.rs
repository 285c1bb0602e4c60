//! The operations that need no key or value. They are compiled once, for every kind of cache.

use std::sync::Weak;

use super::core::Core;
use super::locked::State;
use super::ticket::Inner;
use crate::engine::{Engine, Stats, Storage};
use crate::eviction::Eviction;
use crate::expiry::reaper::{Reap, Reaper};
use crate::expiry::time::Nanos;
use crate::index::End;
use crate::single_flight::tier::{Change, Job, Report};
use crate::single_flight::{Coordinator, WaitMode, block};

/// A locked cache, with its table whole.
pub(crate) struct Parts<'a> {
    pub(crate) engine: &'a mut Engine,
    pub(crate) storage: &'a mut dyn Storage,
    pub(crate) coordinator: &'a mut Coordinator,
    reaper: &'a mut Option<Reaper>,
}

pub(crate) trait Erased {
    /// Runs `action` under the lock, and then the callbacks for whatever left.
    fn with_parts(&self, action: &mut dyn FnMut(Parts<'_>));

    /// It does not wait for a lease.
    fn limit(&self) -> usize;

    fn clear_store(&self, wait_mode: WaitMode) -> Option<Job<Report>>;

    fn take_store_errors(&self) -> u64;
}

impl<K, V> Erased for Core<K, V> {
    fn with_parts(&self, action: &mut dyn FnMut(Parts<'_>)) {
        let mut locked = self.lock();
        let State { lender, coordinator, reaper, .. } = &mut *locked;
        let table = lender.recall(&self.leases);
        action(Parts {
            engine: &mut table.engine,
            storage: &mut table.entries,
            coordinator,
            reaper,
        });
    }

    fn limit(&self) -> usize {
        self.state.0.lock().lender.engine().limit()
    }

    fn clear_store(&self, wait_mode: WaitMode) -> Option<Job<Report>> {
        Some(self.store()?.change(Change::Clear, wait_mode))
    }

    fn take_store_errors(&self) -> u64 {
        let Some(store) = self.store() else { return 0 };
        store.take_errors()
    }
}

impl dyn Erased + '_ {
    pub(crate) fn with<T>(&self, mut action: impl FnMut(Parts<'_>) -> T) -> T {
        let mut result = None;
        self.with_parts(&mut |parts| result = Some(action(parts)));
        result.expect("the action has run")
    }

    pub(crate) fn eviction(&self) -> Eviction {
        self.with(|parts| parts.engine.eviction())
    }

    /// Like [`with`](Self::with), after releasing some of what has expired.
    fn at_present<T>(&self, mut action: impl FnMut(Parts<'_>, Nanos) -> T) -> T {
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
            *parts.reaper = (!has_custom_clock).then(|| Reaper::new(this.clone()));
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
        <dyn Erased>::reap(&self.core);
    }
}
