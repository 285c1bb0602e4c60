//! Lets every callback and drop run, though some of them panic.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::thread;

/// The first of the panics caught so far.
pub(crate) struct Panics(Option<Box<dyn Any + Send>>);

impl Panics {
    pub(crate) const NONE: Self = Self(None);

    /// Returns whether `action` has returned.
    #[inline(never)]
    pub(crate) fn catch(&mut self, action: &mut dyn FnMut()) -> bool {
        let outcome = panic::catch_unwind(AssertUnwindSafe(action));
        outcome.map_err(|payload| self.0.get_or_insert(payload)).is_ok()
    }

    /// Runs `action` until it returns, and tells it whether anything has panicked. Each run must get
    /// further than the last.
    pub(super) fn repeat(&mut self, action: &mut dyn FnMut(bool)) {
        loop {
            let has_panicked = self.0.is_some();
            if self.catch(&mut || action(has_panicked)) {
                return;
            }
        }
    }

    /// Raises the panic again, unless the thread is already unwinding.
    #[inline(never)]
    pub(crate) fn resume(&mut self) {
        if let Some(payload) = self.0.take_if(|_| !thread::panicking()) {
            panic::resume_unwind(payload);
        }
    }
}
