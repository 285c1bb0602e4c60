//! Tells a function's value from its failure.

use std::convert::Infallible;

/// What is left of a function's output `R` if that is no value.
pub trait Failure<R> {
    /// If not, nothing is compiled for it.
    const IS_POSSIBLE: bool;

    fn into_output(self) -> R;
}

impl<T, E> Failure<Self> for Result<T, E> {
    const IS_POSSIBLE: bool = true;

    #[inline]
    fn into_output(self) -> Self {
        self
    }
}

impl<R> Failure<R> for Infallible {
    const IS_POSSIBLE: bool = false;

    fn into_output(self) -> R {
        match self {}
    }
}

/// A return type whose `Ok` is stored and whose `Err` passes through.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a `Result`",
    label = "this was taken for one, by its name or by `fallible`",
    note = "remove `fallible`, or add `cache_errors` to store the whole value"
)]
pub trait Fallible: Sized {
    type Value;
    type Error;

    fn split(self) -> Result<Self::Value, Self>;
    fn wrap(value: Self::Value) -> Self;
}

impl<T, E> Fallible for Result<T, E> {
    type Value = T;
    type Error = E;

    #[inline]
    fn split(self) -> Result<T, Self> {
        self.map_err(Err)
    }

    #[inline]
    fn wrap(value: T) -> Self {
        Ok(value)
    }
}

/// Finds a `Result` behind any alias: where both apply, the inherent method wins over the trait's.
pub struct Output<T>(pub T);

impl<T, E> Output<Result<T, E>> {
    #[inline]
    pub fn __lru_split(self) -> Result<Result<T, E>, Result<T, E>> {
        if self.0.is_ok() { Ok(self.0) } else { Err(self.0) }
    }
}

pub trait NotResult<T> {
    fn __lru_split(self) -> Result<T, Infallible>;
}

impl<T> NotResult<T> for Output<T> {
    #[inline]
    fn __lru_split(self) -> Result<T, Infallible> {
        Ok(self.0)
    }
}

/// The `cache_if` of a function that has none.
#[inline]
pub fn always<V>(_: &V) -> bool {
    true
}
