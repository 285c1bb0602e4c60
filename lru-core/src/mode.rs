//! Markers for who can reach a cache. They appear in type names, and are never written in calls.

use std::cell::{RefCell, RefMut};
use std::ops::{Deref, DerefMut};
use std::rc::Rc;
use std::sync::Arc;

use crate::sync::{self, Mutex, MutexGuard};

/// One owner: marks the [`Builder`](crate::Builder) of an [`LruCache`](crate::LruCache).
#[derive(Clone, Copy, Debug)]
pub enum Exclusive {}

/// Any thread: the mode of a [`SharedCache`](crate::SharedCache) that names no other.
#[derive(Clone, Copy, Debug)]
pub enum Shared {}

/// One thread: the mode of a [`LocalCache`](crate::LocalCache).
#[derive(Clone, Copy, Debug)]
pub enum Local {}

/// [`Shared`] or [`Local`], for code that is to work with either. It is sealed.
pub trait Mode: sealed::Access + 'static {}

impl Mode for Shared {}
impl Mode for Local {}

pub(crate) mod sealed {
    use super::{Deref, DerefMut};

    pub trait Access {
        const LEASES: bool;
        type Pointer<T>: Deref<Target = T> + Clone;
        type Lock<T>;
        type Guard<'a, T: 'a>: DerefMut<Target = T>;

        fn new_lock<T>(value: T) -> Self::Lock<T>;
        fn lock<T>(lock: &Self::Lock<T>) -> Self::Guard<'_, T>;
    }
}

impl sealed::Access for Shared {
    const LEASES: bool = true;
    type Pointer<T> = Arc<T>;
    type Lock<T> = Mutex<T>;
    type Guard<'a, T: 'a> = MutexGuard<'a, T>;

    fn new_lock<T>(value: T) -> Mutex<T> {
        Mutex::new(value)
    }

    #[inline]
    fn lock<T>(lock: &Mutex<T>) -> MutexGuard<'_, T> {
        sync::lock(lock)
    }
}

impl sealed::Access for Local {
    const LEASES: bool = false;
    type Pointer<T> = Rc<T>;
    type Lock<T> = RefCell<T>;
    type Guard<'a, T: 'a> = RefMut<'a, T>;

    fn new_lock<T>(value: T) -> RefCell<T> {
        RefCell::new(value)
    }

    #[inline]
    fn lock<T>(lock: &RefCell<T>) -> RefMut<'_, T> {
        lock.borrow_mut()
    }
}
