//! The part of a shared cache that needs no key or value type: its shards, and what each one's lock guards.

use std::mem;
use std::sync::Arc;

use super::budget::{Budget, Share, count_shards};
use super::pending::PendingWrites;
use super::reaper::{GRACE, Reaper};
use crate::engine::{DEFAULT_LIMIT, Engine, Settings, Storage};
use crate::index::{Index, ShortHash};
use crate::read_path::{Leases, Lender};
use crate::single_flight::tier::{Job, Report};
use crate::single_flight::{Coordinator, Observer, Sharing, WaitMode};
use crate::sync::{Mutex, MutexGuard, Owner, OwnerId, Padded};
use crate::table::Panics;
use crate::tags::Inbox;

/// However small its part of the limit is, a shard may remember this many errors.
const FEWEST_ERRORS: usize = 16;

pub(crate) struct Control {
    pub(crate) settings: Settings,
    /// There is at least one.
    pub(super) shards: Box<[Shard]>,
    /// It is there if there are several shards.
    pub(super) budget: Option<Arc<Budget>>,
    pub(crate) pending: PendingWrites,
    pub(crate) observer: Option<Mutex<Box<dyn Observer>>>,
}

pub(crate) struct Shard {
    pub(super) number: usize,
    /// It names the `Owner` in the state, which opens this shard's keys and values.
    pub(super) owner: OwnerId,
    pub(super) leases: Leases,
    pub(super) inbox: Inbox,
    /// Only one thread can reach the lock, so a wait for it would never end.
    is_local: bool,
    /// Writers keep off the cache line that lease holders read.
    state: Padded<Mutex<State>>,
}

/// The counts that a hit writes come first, here and in the `Lender` and its `Engine`, so that they share the lock's
/// cache line. Two threads with work between their calls then take a fifth less time.
#[repr(C)]
pub(crate) struct State {
    /// How often a caller has found the lock taken.
    pub(super) lock_waits: u64,
    pub(super) lender: Lender,
    pub(super) coordinator: Coordinator,
    pub(super) share: Option<Share>,
    pub(super) reaper: Option<Reaper>,
}

/// What code without the types needs of a cache. A shard is named by its number.
pub(crate) trait Erased {
    fn control(&self) -> &Control;

    fn storage<'a>(&'a self, shard: usize, owner: &'a mut Owner) -> &'a mut dyn Storage;

    /// Unlocks a shard, and then wakes the waiters and runs the callbacks that are due.
    fn unlock(&self, shard: usize, state: MutexGuard<'_, State>);

    /// Moves the callbacks and drops that are due in one shard to the outbox of another.
    fn move_outbox(&self, from: (usize, &mut State), to: (usize, &mut Owner));

    fn clear_store(&self, wait_mode: WaitMode) -> Option<Job<Report>>;

    fn take_store_errors(&self) -> u64;
}

impl Control {
    pub(crate) fn new(
        settings: Settings,
        mut sharing: Sharing,
        has_store: bool,
        is_local: bool,
    ) -> Arc<Self> {
        let (settings, observer) = (settings.complete(), sharing.observer.take().map(Mutex::new));
        let count = count_shards(sharing.shards, &settings);
        let budget = (count > 1).then(|| Budget::new(&settings, count));
        // A local cache is never lent, so that a call from within `Clone` finds the lock taken, and panics.
        let may_lend = !is_local && observer.is_none();
        let shard = |(number, inbox)| {
            let owner = Owner::new();
            let id = owner.id();
            let state = Padded(Mutex::new(State {
                lender: Lender::new(Engine::new(&settings, count), owner, may_lend),
                coordinator: Coordinator::new(&sharing, count, has_store),
                share: budget.clone().map(|budget| Share { budget, held: [0, 0] }),
                reaper: None,
                lock_waits: 0,
            }));
            Shard { number, owner: id, leases: Leases::new(), inbox, is_local, state }
        };
        let shards = Inbox::for_shards(count).enumerate().map(shard).collect();
        Arc::new(Self { shards, settings, budget, pending: PendingWrites::new(), observer })
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.len()
    }

    #[inline]
    pub(super) fn shard_of(&self, hash: ShortHash) -> &Shard {
        match &*self.shards {
            [only] => only,
            all => &all[hash.shard(all.len())],
        }
    }

    /// Shows a new request to the observer. A cache that has one serves no hit through a lease.
    #[inline]
    pub(super) fn observe(&self, hash: u64) {
        #[cold]
        fn show(observer: &Mutex<Box<dyn Observer>>, hash: u64) {
            observer.lock().observe(hash);
        }
        if let Some(observer) = &self.observer {
            show(observer, hash);
        }
    }

    /// How many errors the shard with this engine may remember.
    pub(super) fn most_errors(&self, engine: &Engine) -> usize {
        let (limit, shards) = (engine.limit(), self.shards.len());
        if limit == usize::MAX && self.settings.max_weight.is_some() {
            // An error has no weight.
            return engine.len().max(DEFAULT_LIMIT / shards).max(FEWEST_ERRORS);
        }
        // Keys do not spread quite evenly, so a shard may have twice its part.
        (limit / shards).saturating_mul(2).max(FEWEST_ERRORS).min(limit)
    }
}

impl Shard {
    #[inline]
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.0.try_lock().unwrap_or_else(|| self.wait_for_lock())
    }

    #[cold]
    fn wait_for_lock(&self) -> MutexGuard<'_, State> {
        assert!(
            !self.is_local,
            "a cache was called from its own `Hash`, `Eq`, `Clone`, clock or predicate"
        );
        let mut state = self.state.0.lock();
        state.lock_waits += 1;
        state
    }
}

impl State {
    /// Counts a hit on an entry that was found, unless there is more to do: something has expired, a tag was
    /// invalidated, or the use must be reported.
    pub(super) fn try_hit(&mut self, entry: Index, shard: &Shard) -> bool {
        let has_more = self.lender.engine.reports_uses()
            || self.has_expired_errors()
            || shard.inbox.has_notes();
        !has_more && self.lender.try_hit(entry, &shard.leases)
    }

    #[inline]
    pub(super) fn has_expired_errors(&self) -> bool {
        let flights = &self.coordinator.flights;
        flights.has_errors() && !self.lender.engine.is_before(flights.next_error_expiry())
    }

    /// The last step of a change: gives spare room back to the budget, and sees to the timer's next visit.
    #[inline]
    pub(super) fn settle(&mut self) {
        if let Some(share) = &mut self.share {
            share.settle(&self.lender.engine);
        }
        if self.lender.engine.expiry().is_some() || self.coordinator.flights.has_errors() {
            self.arm_reaper();
        }
    }

    fn arm_reaper(&mut self) {
        let Some(reaper) = &mut self.reaper else { return };
        if let Some(expiry) = self.lender.engine.expiry() {
            reaper.arm(expiry.release_at().saturating_add(GRACE).min(expiry.clear_at()));
        }
        if self.coordinator.flights.has_errors() {
            reaper.arm(self.coordinator.flights.next_error_expiry().saturating_add(GRACE));
        }
    }
}

/// Unlocks a shard, and then wakes the waiters of its flights. Returns any panic of a waker.
#[inline]
pub(super) fn unlock_and_wake(state: MutexGuard<'_, State>) -> Panics {
    #[cold]
    fn wake(mut state: MutexGuard<'_, State>) -> Panics {
        let (deferred, mut panics) =
            (mem::take(&mut state.coordinator.flights.deferred), Panics::NONE);
        drop(state);
        for item in deferred {
            panics.catch(|| drop(item));
        }
        panics
    }
    if state.coordinator.flights.deferred.is_empty() { Panics::NONE } else { wake(state) }
}
