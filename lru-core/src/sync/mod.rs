//! The primitives that `SharedCache` is built on. `--cfg lru_model` swaps in a model checker's.

#[cfg(all(test, lru_model))]
mod model;

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

#[cfg(all(test, lru_model))]
pub(crate) use model::*;
#[cfg(not(all(test, lru_model)))]
pub(crate) use {
    self::AtomicU64 as Counter,
    parking_lot::{Condvar, Mutex, MutexGuard},
    std::{sync::atomic::AtomicBool, thread_local},
    // It takes one atomic operation where a mutex takes two, which makes a hit through a lease a third faster.
    try_lock::{Locked as TryLockGuard, TryLock},
};

#[cfg(not(target_has_atomic = "64"))]
pub(crate) use portable_atomic::AtomicU64;
#[cfg(target_has_atomic = "64")]
pub(crate) use std::sync::atomic::AtomicU64;

// A `Guarded` value is read through a `&Owner` and changed through a `&mut Owner`. So a lock or a lease can
// protect keys and values by holding just their owner, and need not know their types.
pub(crate) use qcell::{QCell as Guarded, QCellOwner as Owner, QCellOwnerID as OwnerId};

/// Whether the model checker runs this build. It needs tiny thresholds to reach every state.
pub(crate) const IS_MODEL: bool = cfg!(all(test, lru_model));

/// Whether a thread can block. On WebAssembly, apart from Emscripten, `parking_lot` panics instead.
pub(crate) const CAN_BLOCK: bool = !cfg!(all(target_family = "wasm", not(unix)));

/// Waits on `signal` for at most `timeout`.
#[cfg(not(all(test, lru_model)))]
pub(crate) fn wait<'a, T>(
    signal: &Condvar,
    mut guard: MutexGuard<'a, T>,
    timeout: std::time::Duration,
) -> MutexGuard<'a, T> {
    signal.wait_for(&mut guard, timeout);
    guard
}

/// Takes a try-lock. Its holder only copies a value, but that may be large, or the holder may be descheduled.
#[cfg(not(all(test, lru_model)))]
pub(crate) fn lock_patiently<T>(lock: &TryLock<T>) -> TryLockGuard<'_, T> {
    let mut round = 0u32;
    loop {
        if let Some(guard) = lock.try_lock() {
            return guard;
        }
        match round {
            0..6 => (0..1 << round).for_each(|_| std::hint::spin_loop()),
            6..10 => std::thread::yield_now(),
            _ => std::thread::sleep(std::time::Duration::from_micros(20) * (round.min(50) - 9)),
        }
        round = round.saturating_add(1);
    }
}

self::thread_local! {
    /// It has no destructor, so the destructors of other thread-locals can still read it.
    static THREAD: Cell<u64> = const { Cell::new(0) };
}

/// A number above zero that no other thread has had.
#[inline]
pub(crate) fn thread_number() -> u64 {
    THREAD.with(|number| {
        if number.get() == 0 {
            number.set(unique_number());
        }
        number.get()
    })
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

/// Runs a closure when dropped, and so also after a panic, or when a future is cancelled.
pub(crate) struct Finally<F: FnMut()>(pub(crate) F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}
