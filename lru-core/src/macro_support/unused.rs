//! Arguments that a body under `spawn` does not use. One may be a guard, so it must outlive the body.
//!
//! Such an argument needs no bounds, so each step has two forms. Where both apply, the inherent method
//! wins over the trait's.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

/// An argument on its way into the caller's future, which must be `Send`.
pub struct Unused<T>(pub T);

impl<T: Send> Unused<T> {
    pub fn __lru_if_send(self) -> T {
        self.0
    }
}

pub trait NotSend: Sized {
    fn __lru_if_send(self) {}
}

impl<T> NotSend for Unused<T> {}

/// An argument that a job and its clones keep alive.
type Shared = Arc<dyn Any + Send + Sync>;

/// Moves an argument of type `T` to a job if it can. `F` is `fn(&()) -> T`.
pub struct Mover<F>(PhantomData<F>);

impl<F> Mover<F> {
    pub const NEW: Self = Self(PhantomData);
}

/// A lifetime that is left out of `T` becomes that of the parameter, and then the impl does not apply.
pub trait Movable {}

impl<T: Send> Movable for fn(&()) -> T {}

impl<F: Movable> Mover<F> {
    /// Returns what the job holds, and what is left to the caller.
    pub fn __lru_split<T: Send + 'static>(self, argument: T) -> (Shared, ()) {
        // The mutex is never locked. It only makes the argument `Sync`.
        (Arc::new(Mutex::new(argument)), ())
    }
}

pub trait NotMovable: Sized {
    fn __lru_split<T>(self, argument: T) -> ((), T) {
        ((), argument)
    }
}

impl<F> NotMovable for Mover<F> {}
