//! The bounds on keys and values, each with one error that says what to write.
//!
//! The expansion passes its cache through these functions. Each trait has a second, impossible impl,
//! so that an unmet bound leaves `Proof` undecided, and with it the type that is passed on. The
//! compiler then says nothing of the later calls, which would each fail for the same reason.

use std::hash::Hash;

pub enum Proven {}
pub enum Unproven {}
pub trait Impossible {}

pub trait Pass<C> {
    type Same;
    fn pass(cache: C) -> Self::Same;
}

impl<C> Pass<C> for Proven {
    type Same = C;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pass(cache: C) -> C {
        cache
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a cache key",
    label = "a key must be `Hash + Eq + Clone + Send + Sync`",
    note = "derive or require those traits, leave the argument out with `ignore(name)`, or key on a part of it with `key(id: u64 = name.id)`",
    note = "if it lacks only `Send` or `Sync`, add `local` for a cache per thread"
)]
pub trait Key<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a cache key",
    label = "a key must be `Hash + Eq + Clone`",
    note = "derive or require those traits, leave the argument out with `ignore(name)`, or key on a part of it with `key(id: u64 = name.id)`"
)]
pub trait LocalKey<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be cached, because it is not `Clone`",
    label = "each hit returns a clone",
    note = "derive `Clone`, or return it in an `Arc`",
    note = "if it is a `Result` under another name, add `fallible`"
)]
pub trait CloneValue<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be shared between threads",
    label = "all threads use one cache, so its values must be `Send + Sync`",
    note = "add `local` for a cache per thread, or use `Arc` in place of `Rc`"
)]
pub trait SendValue<Proof> {}

/// Implemented for nothing.
#[diagnostic::on_unimplemented(
    message = "a trait impl cannot hold the accessor of a memoized method",
    label = "add `handle = false` to this method's `#[lru_cached(..)]`"
)]
pub trait Accessor {
    type Cache;
}

macro_rules! prove {
    ($($name:ident: [$($bounds:tt)*])*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T: $($bounds)*> $name<Proven> for T {}

        #[diagnostic::do_not_recommend]
        impl<T: Impossible> $name<Unproven> for T {}
    )*};
}

prove! {
    Key: [Hash + Eq + Clone + Send + Sync]
    LocalKey: [Hash + Eq + Clone]
    CloneValue: [Clone]
    SendValue: [Send + Sync]
}

#[inline]
pub fn key<T: Key<P>, P: Pass<C>, C>(cache: C) -> P::Same {
    P::pass(cache)
}

#[inline]
pub fn local_key<T: LocalKey<P>, P: Pass<C>, C>(cache: C) -> P::Same {
    P::pass(cache)
}

#[inline]
pub fn clone<T: CloneValue<P>, P: Pass<C>, C>(cache: C) -> P::Same {
    P::pass(cache)
}

#[inline]
pub fn send<T: SendValue<P>, P: Pass<C>, C>(cache: C) -> P::Same {
    P::pass(cache)
}
