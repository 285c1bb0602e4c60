//! The bounds on keys and values, each with one error that says what to write.
//!
//! The expansion passes the way to its cache through these functions. Each trait has a second, impossible impl,
//! so that an unmet bound leaves `Proof` undecided, and with it the type that is passed on. The
//! compiler then says nothing of the later calls, which would each fail for the same reason.

use std::hash::Hash;
use std::ops::Deref;
use std::time::Duration;

use super::copied::{Copyable, Lent};
use crate::shared::{Abandon, Ticket};

pub enum Proven {}
pub enum Unproven {}
pub trait Impossible {}

pub trait Pass<C> {
    type Same;
    fn pass(cache: C) -> Self::Same;
}

impl<C> Pass<C> for Proven {
    type Same = C;

    #[inline]
    fn pass(cache: C) -> C {
        cache
    }
}

/// Makes a ticket without naming its type, which thus stays undecided along with the cache's.
pub trait Blank {
    fn blank() -> Self;
}

impl<H: Deref<Target: Abandon>> Blank for Ticket<H> {
    #[inline]
    fn blank() -> Self {
        Self::new()
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a cache key",
    label = "a key must be `Hash + Eq + Clone + Send + Sync`",
    note = "derive or require those traits, leave the argument out with `ignore(name)`, or key on a part of it with `key(id: u64 = name.id)`",
    note = "a struct with a float cannot derive them; list its fields, as in `key(x: f64 = point.x, y: f64 = point.y)`",
    note = "a `HashMap` or `HashSet` has no `Hash`; key on a sorted copy, as in `key(map: BTreeMap<K, V> = map.clone().into_iter().collect())`",
    note = "if it lacks only `Send` or `Sync`, add `local` for a cache per thread"
)]
pub trait Key<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a cache key",
    label = "a key must be `Hash + Eq + Clone`",
    note = "derive or require those traits, leave the argument out with `ignore(name)`, or key on a part of it with `key(id: u64 = name.id)`",
    note = "a struct with a float cannot derive them; list its fields, as in `key(x: f64 = point.x, y: f64 = point.y)`",
    note = "a `HashMap` or `HashSet` has no `Hash`; key on a sorted copy, as in `key(map: BTreeMap<K, V> = map.clone().into_iter().collect())`"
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

#[diagnostic::on_unimplemented(
    message = "`error_ttl` cannot share the error `{Self}`",
    label = "each caller gets a clone, so it must be `Clone + Send + Sync`",
    note = "return the error in an `Arc`, as in `Result<T, Arc<E>>`; `?` then converts it"
)]
pub trait SharedError<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`spawn` cannot return the error `{Self}` from another thread",
    label = "it must be `Send`",
    note = "for a boxed error, write `Box<dyn Error + Send + Sync>`"
)]
pub trait SentError<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`spawn` cannot copy this `{Self}` to another thread",
    label = "it must be `Send`",
    note = "derive or require those traits, or share it in an `Arc`; for a method, write `self: &Arc<Self>`"
)]
pub trait OwnedByThread<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`spawn` cannot copy this `{Self}` to another thread",
    label = "it must be `Clone + Send`",
    note = "derive or require those traits, or share it in an `Arc`; for a method, write `self: &Arc<Self>`"
)]
pub trait OwnedByTask<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`spawn` cannot copy this `{Self}` to another thread",
    label = "what it borrows must be `Clone + Send`",
    note = "derive or require those traits, or share it in an `Arc`; for a method, write `self: &Arc<Self>`"
)]
pub trait LentToThread<Proof> {}

#[diagnostic::on_unimplemented(
    message = "`spawn` cannot copy this `{Self}` to another thread",
    label = "what it borrows must be `Clone + Send + Sync`",
    note = "derive or require those traits, or share it in an `Arc`; for a method, write `self: &Arc<Self>`"
)]
pub trait LentToTask<Proof> {}

/// Implemented for nothing.
#[diagnostic::on_unimplemented(
    message = "a trait impl cannot hold the accessor of a memoized method",
    label = "add `handle = false` to this method's `#[lru_cached(..)]`"
)]
pub trait Accessor {
    type Cache;
}

/// Names a return type, in which Rust takes each lifetime that is left out from the parameter.
pub trait Returns {
    type Type;
}

impl<T> Returns for fn(&'static ()) -> T {
    type Type = T;
}

#[diagnostic::on_unimplemented(
    message = "this option takes a `Duration`, and not `{T}`; for a number of seconds, write `Duration::from_secs(..)`",
    label = "only a literal such as `60` or `\"1m\"` is converted"
)]
pub trait FromOption<T> {
    fn from_option(value: T) -> Self;
}

/// The only impl, so that an expression such as `x.into()` still infers its type.
#[diagnostic::do_not_recommend]
impl FromOption<Self> for Duration {
    fn from_option(value: Self) -> Self {
        value
    }
}

/// The value of an option such as `ttl`, of whichever type the user gave it.
pub struct DurationOption<T>(pub T);

impl<T> DurationOption<T> {
    pub fn get(self) -> Duration
    where
        Duration: FromOption<T>,
    {
        Duration::from_option(self.0)
    }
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
    SentError: [Send]
    SharedError: [Clone + Send + Sync]
    OwnedByThread: [Send]
    OwnedByTask: [Clone + Send]
    LentToThread: [Copyable]
    LentToTask: [Copyable + Send]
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

#[inline]
pub fn shared_error<T: SharedError<P>, P: Pass<C>, C>(errors: C) -> P::Same {
    P::pass(errors)
}

#[inline]
pub fn sent_error<T: SentError<P>, P: Pass<C>, C>(ticket: C) -> P::Same {
    P::pass(ticket)
}

#[inline]
pub fn owned_by_thread<T: OwnedByThread<P>, P: Pass<T>>(argument: T) -> P::Same {
    P::pass(argument)
}

#[inline]
pub fn owned_by_task<T: OwnedByTask<P>, P: Pass<T>>(argument: T) -> P::Same {
    P::pass(argument)
}

#[inline]
pub fn lent_to_thread<T: LentToThread<P>, P: Pass<Lent<T>>>(argument: T) -> P::Same {
    P::pass(Lent(argument))
}

#[inline]
pub fn lent_to_task<T: LentToTask<P>, P: Pass<Lent<T>>>(argument: T) -> P::Same {
    P::pass(Lent(argument))
}
