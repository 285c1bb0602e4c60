//! The readers' side: a slot for each stripe of threads, which may hold a lease on the entries.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use once_cell::sync::OnceCell;

use super::hit_log::HitLog;
use crate::expiry::Times;
use crate::index::{HashIndex, ShortHash};
use crate::sync::{self, AtomicBool, Padded, TryLock};
use crate::table::{self, Query};

/// One for each bit of a `u64`.
pub(super) const SLOTS: usize = 64;

/// What a hit reads. It is moved out of the table for as long as that is lent.
pub(super) struct View<K, V> {
    pub(super) hashes: HashIndex,
    pub(super) lifetimes: Times,
    pub(super) pairs: Vec<(K, V)>,
}

pub(super) struct Lease<K, V> {
    pub(super) view: Option<Arc<View<K, V>>>,
    pub(super) log: HitLog,
}

pub(super) type Slots<K, V> = [Padded<TryLock<Lease<K, V>>>; SLOTS];

pub(crate) struct Leases<K, V> {
    /// Lowered to keep readers off while a recall waits. It is only a hint: a slot's lock decides.
    pub(super) is_open: AtomicBool,
    slots: OnceCell<Box<Slots<K, V>>>,
}

impl<K, V> Leases<K, V> {
    pub(crate) fn new() -> Self {
        Self { is_open: AtomicBool::new(false), slots: OnceCell::new() }
    }

    /// A hit, if this thread's lease can give one. A reader never waits for its slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn hit(&self, hash: ShortHash, query: &(impl Query<K> + ?Sized)) -> Option<V>
    where
        V: Clone,
    {
        if self.is_open.load(Relaxed)
            && let Some(slots) = self.slots.get()
            && let Some(mut lease) = slots[sync::peek_thread_number() as usize % SLOTS].0.try_lock()
            && let Lease { view: Some(view), log } = &mut *lease
            && let Some((index, value)) = table::find(&view.hashes, &view.pairs, hash, query)
            && log.try_push(index, &view.lifetimes)
        {
            return Some(value.clone());
        }
        None
    }

    pub(super) fn slots(&self) -> &Slots<K, V> {
        self.slots.get_or_init(|| {
            Box::new(
                [const { Padded(TryLock::new(Lease { view: None, log: HitLog::new() })) }; SLOTS],
            )
        })
    }
}
