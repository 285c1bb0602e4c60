//! Keeps the code that drops a value in one place.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

/// A value whose drop is one call. Otherwise the compiler repeats that code for each vtable and each
/// place that might unwind.
///
/// A default `T` is left behind, and so must own nothing.
#[derive(Clone, Default)]
pub(crate) struct Outlined<T: Default>(ManuallyDrop<T>);

impl<T: Default> Outlined<T> {
    #[inline]
    pub(crate) const fn new(value: T) -> Self {
        Self(ManuallyDrop::new(value))
    }
}

impl<T: Default> Deref for Outlined<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Default> DerefMut for Outlined<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: Default> Drop for Outlined<T> {
    #[inline(never)]
    fn drop(&mut self) {
        *self.0 = T::default();
    }
}
