//! Lets every callback and drop run, though some of them panic.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::thread;

/// The first of the panics caught so far.
pub(crate) struct Panics(Option<Box<dyn Any + Send>>);

impl Panics {
    pub(crate) const NONE: Self = Self(None);

    /// Returns whether `action` has returned.
    #[inline]
    pub(crate) fn catch(&mut self, action: impl FnOnce()) -> bool {
        let Err(payload) = panic::catch_unwind(AssertUnwindSafe(action)) else { return true };
        self.keep(payload);
        false
    }

    fn keep(&mut self, payload: Box<dyn Any + Send>) {
        self.0.get_or_insert(payload);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Raises the panic again, unless the thread is already unwinding.
    #[inline]
    pub(crate) fn resume(self) {
        #[cold]
        fn raise(payload: Box<dyn Any + Send>) {
            if !thread::panicking() {
                panic::resume_unwind(payload);
            }
        }
        if let Some(payload) = self.0 {
            raise(payload);
        }
    }
}
