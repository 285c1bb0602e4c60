//! Marker types that say who can use a cache. You see them in type names, and rarely need to write them.

use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

/// One owner: marks the [`Builder`](crate::Builder) of an [`LruCache`](crate::LruCache).
#[derive(Clone, Copy, Debug)]
pub enum Exclusive {}

/// Any thread: the default mode of a [`SharedCache`](crate::SharedCache).
#[derive(Clone, Copy, Debug)]
pub enum Shared {}

/// One thread: the mode of a [`LocalCache`](crate::LocalCache).
#[derive(Clone, Copy, Debug)]
pub enum Local {}

/// [`Shared`] or [`Local`], for code that works with both. This trait is sealed.
pub trait Mode: sealed::Access + 'static {}

impl Mode for Shared {}
impl Mode for Local {}

pub(crate) mod sealed {
    pub trait Access {
        type Pointer<T>: super::Deref<Target = T> + Clone;
    }
}

impl sealed::Access for Shared {
    type Pointer<T> = Arc<T>;
}

impl sealed::Access for Local {
    type Pointer<T> = Rc<T>;
}
