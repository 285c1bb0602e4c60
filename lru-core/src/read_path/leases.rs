//! The readers' side: a slot for each stripe of threads, which may hold a lease on the entries.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use once_cell::race::OnceBox;

use super::hit_log::HitLog;
use crate::expiry::Times;
use crate::index::{HashIndex, ShortHash};
use crate::sync::{self, AtomicBool, Guard, Guarded, Owner, Padded, TryLock};
use crate::table::{self, Entries, Outlined, Query};

/// One for each bit of a `u64`.
pub(super) const SLOTS: usize = 64;

/// What a hit needs. It is moved out of the [`Lender`](super::Lender) for as long as a loan lasts.
#[derive(Default)]
pub(super) struct View {
    pub(super) hashes: HashIndex,
    pub(super) lifetimes: Times,
    pub(super) owner: Owner,
}

pub(super) struct Lease {
    pub(super) view: Option<Arc<View>>,
    pub(super) log: HitLog,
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
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enter(&self) -> Option<Guard<'_, Lease>> {
        if !self.is_open.load(Relaxed) {
            return None;
        }
        self.slots.get()?[sync::peek_thread_number() as usize % SLOTS].0.try_lock()
    }

    /// A hit, if this thread's lease can give one.
    #[inline(always)]
    pub(crate) fn hit<K, V: Clone>(
        &self,
        entries: &Guarded<Outlined<Entries<K, V>>>,
        hash: ShortHash,
        query: &impl Query<K>,
    ) -> Option<V> {
        if let Some(mut lease) = self.enter()
            && let Lease { view: Some(view), log } = &mut *lease
            && let Some((index, value)) =
                table::find(&view.hashes, view.owner.ro(entries).pairs.as_slice(), hash, query)
            && log.try_push(index, &view.lifetimes)
        {
            return Some(value.clone());
        }
        None
    }

    pub(super) fn slots(&self) -> &Slots {
        self.slots.get_or_init(|| {
            Box::new(
                [const { Padded(TryLock::new(Lease { view: None, log: HitLog::new() })) }; SLOTS],
            )
        })
    }
}
