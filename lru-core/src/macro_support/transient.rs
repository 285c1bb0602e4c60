//! `transient`: tells the errors that may pass from those that will not.

/// Returns whether `output` is an error that `is_transient` refuses.
#[inline]
pub fn is_permanent<T, E>(output: &Result<T, E>, is_transient: impl FnOnce(&E) -> bool) -> bool {
    output.as_ref().is_err_and(|error| !is_transient(error))
}
