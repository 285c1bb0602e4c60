//! The readers' side: a slot for each stripe of threads, which may hold a lease on the entries.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use once_cell::race::OnceBox;

use super::hit_log::HitLog;
use crate::expiry::Times;
use crate::index::HashIndex;
use crate::sync::{self, AtomicBool, Owner, Padded, TryLock, TryLockGuard};

/// One for each bit of a `u64`.
pub(super) const SLOTS: usize = 64;

/// What a hit needs. It is moved out of the [`Lender`](super::Lender) for as long as a loan lasts.
#[derive(Default)]
pub(crate) struct View {
    pub(crate) hashes: HashIndex,
    pub(crate) lifetimes: Times,
    pub(crate) owner: Owner,
}

pub(crate) struct Lease {
    pub(crate) view: Option<Arc<View>>,
    pub(crate) log: HitLog,
}

pub(super) type Slots = [Padded<TryLock<Lease>>; SLOTS];

pub(crate) struct Leases {
    /// Lowered to keep readers off while a recall waits. It is only a hint: a slot's lock decides.
    pub(super) is_open: AtomicBool,
    slots: OnceBox<Slots>,
}

impl Leases {
    pub(crate) fn new() -> Self {
        Self { is_open: AtomicBool::new(false), slots: OnceBox::new() }
    }

    /// This thread's slot, if it may hold a lease. A reader never waits for it.
    #[inline]
    pub(crate) fn enter(&self) -> Option<TryLockGuard<'_, Lease>> {
        if !self.is_open.load(Relaxed) {
            return None;
        }
        self.slots.get()?[sync::thread_number() as usize % SLOTS].0.try_lock()
    }

    pub(super) fn slots(&self) -> &Slots {
        self.slots.get_or_init(|| {
            Box::new(
                [const { Padded(TryLock::new(Lease { view: None, log: HitLog::new() })) }; SLOTS],
            )
        })
    }
}
