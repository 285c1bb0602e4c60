//! Borrowed arguments in their owned form, for a body that `spawn` runs apart from its caller.

use std::borrow::Borrow;

/// A reference that has passed its check. After one that has failed, the call of `copy` has no type, and
/// so the compiler says no more.
pub struct Lent<R>(pub(super) R);

impl<T: ToOwned + ?Sized> Lent<&T> {
    #[inline]
    pub fn copy(self) -> Copied<T> {
        Copied(self.0.to_owned())
    }
}

/// The owned form of a `&T`, which remembers `T`.
pub struct Copied<T: ToOwned + ?Sized>(T::Owned);

impl<T: ToOwned + ?Sized> Copied<T> {
    #[inline]
    pub fn lend(&self) -> &T {
        self.0.borrow()
    }
}

impl<T: ToOwned + ?Sized> Clone for Copied<T> {
    fn clone(&self) -> Self {
        Lent(self.lend()).copy()
    }
}

/// Converts each element of a slice, with no need for the user's module to have `Iterator` in scope.
pub fn map_slice<'a, T, U>(elements: &'a [T], convert: impl FnMut(&'a T) -> U) -> Vec<U> {
    elements.iter().map(convert).collect()
}

/// A reference whose [`Copied`] form can go to another thread.
pub trait Copyable {}

impl<T: ToOwned<Owned: Send> + ?Sized> Copyable for &T {}
