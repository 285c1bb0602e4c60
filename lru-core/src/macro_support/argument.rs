//! Saves an argument from the body, so that `cache_if` sees it as it was passed.

/// Clones what is `Clone`: where both apply, the inherent method wins over [`NotClone`]'s.
pub struct Argument<'a, T>(pub &'a T);

/// The error of a save that cannot fail.
pub enum Saved {}

/// The error of a save that always fails.
pub struct Unsaved;

impl<T: Clone> Argument<'_, T> {
    #[inline]
    pub fn __lru_save(self) -> Result<T, Saved> {
        Ok(self.0.clone())
    }

    #[inline]
    pub fn __lru_save_mutable(self) -> Result<T, Saved> {
        self.__lru_save()
    }
}

pub trait NotClone<T>: Sized {
    #[inline]
    fn __lru_save(self) -> Result<T, Unsaved> {
        Err(Unsaved)
    }

    #[deprecated(
        note = "this argument is not `Clone`, so `cache_if` sees it as the body left it; make it `Clone`, or decide from the value alone"
    )]
    #[inline]
    fn __lru_save_mutable(self) -> Result<T, Unsaved> {
        Err(Unsaved)
    }
}

impl<T> NotClone<T> for Argument<'_, T> {}

impl Saved {
    pub fn never(self) -> ! {
        match self {}
    }
}

impl Unsaved {
    #[inline]
    pub fn never(self) {}
}

/// Calls a predicate whose parameter has no written type.
#[inline]
pub fn accepts<V>(value: &V, predicate: impl FnOnce(&V) -> bool) -> bool {
    predicate(value)
}
