//! The primitives that `SharedCache` is built on. `--cfg lru_model` swaps in a model checker's.

#[cfg(not(all(test, lru_model)))]
mod lock;
#[cfg(all(test, lru_model))]
mod model;

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[cfg(not(all(test, lru_model)))]
pub(crate) use {
    lock::{Guard, Lock, TryLock, back_off, wait},
    parking_lot::{Condvar, Mutex, MutexGuard},
    std::{sync::atomic::AtomicBool, thread_local},
};

#[cfg(all(test, lru_model))]
pub(crate) use model::*;

// A `Guarded` value is read through a `&Owner` and changed through a `&mut Owner`. So a lock or a lease can
// protect keys and values by holding just their owner, and need not know their types.
pub(crate) use qcell::{QCell as Guarded, QCellOwner as Owner, QCellOwnerID as OwnerId};

/// Whether schedules are being explored, for which thresholds must be tiny.
pub(crate) const IS_MODEL: bool = cfg!(all(test, lru_model));

self::thread_local! {
    /// With no destructor, it outlives every other thread-local.
    static THREAD: Cell<u64> = const { Cell::new(0) };
}

/// This thread's number, or zero if it has never asked for one.
#[inline]
pub(crate) fn peek_thread_number() -> u64 {
    THREAD.with(Cell::get)
}

/// A number above zero that no other thread has had.
#[inline]
pub(crate) fn thread_number() -> u64 {
    #[cold]
    #[inline(never)]
    fn assign() -> u64 {
        THREAD.with(|it| it.set(unique_number()));
        peek_thread_number()
    }
    match peek_thread_number() {
        0 => assign(),
        number => number,
    }
}

/// A number above zero that no other call returns.
#[cold]
pub(crate) fn unique_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed)
}

/// Keeps a value off the cache lines of its neighbours.
#[repr(align(128))]
pub(crate) struct Padded<T>(pub(crate) T);
