//! What a cache asks of a second tier. The stores implement it; the cache knows none of them.
#![cfg_attr(not(feature = "__store"), allow(dead_code))]

use std::any::Any;
use std::pin::Pin;
use std::sync::Weak;

use super::wait_mode::WaitMode;
use crate::expiry::time::Nanos;
use crate::tags::Tags;

/// Work whose arguments are already encoded, and which waits in the [`WaitMode`] it was given.
pub(crate) type Job<T> = Pin<Box<dyn Future<Output = T> + Send + Sync>>;

/// A store's own error type, which the cache only carries.
pub(crate) type Failure = Box<dyn Any + Send + Sync>;

pub(crate) type Report = Result<(), Failure>;

pub(crate) trait Tier<K, V>: Send + Sync {
    /// Sends the invalidations of other processes to `replica`.
    fn attach(&self, replica: Weak<dyn Replica<K>>);

    /// Returns one answer for each key, in order. The keys must be distinct.
    ///
    /// It waits for other processes only while every key is busy. So a single key is never
    /// [`Fetched::Busy`], and no process waits here while this call holds a claim.
    ///
    /// `began` is the time on the system clock at which part of the function's body ran, if that
    /// was before this call. A claim comes back revoked if its key may have been invalidated since.
    fn fetch(
        &self,
        keys: &[K],
        intent: Intent,
        began: Option<Nanos>,
        wait_mode: WaitMode,
    ) -> Job<Vec<Fetched<V>>>;

    /// Writes each value with its lifetime, and ends its claim. Returns one answer for each, in
    /// order: false if the claim was revoked, and then the value must not be kept in memory either.
    ///
    /// With no value, or no lifetime, a claim from [`Intent::Refresh`] still removes the old value.
    fn save(&self, values: Vec<Saving<'_, V>>, wait_mode: WaitMode) -> Job<Vec<bool>>;

    fn change(&self, change: Change<'_, K, V>, wait_mode: WaitMode) -> Job<Report>;

    /// The errors since the last call.
    fn take_errors(&self) -> u64;
}

#[derive(Clone, Copy)]
pub(crate) enum Intent {
    /// Read, and wait for another process that is computing the key, at most until this time on
    /// the system clock.
    Read { give_up: Nanos },
    /// Recompute, whatever is stored, and supersede any computation under way.
    Refresh,
    /// Read, and wait for nobody. Even a single key may be [`Fetched::Busy`].
    Peek,
}

pub(crate) enum Fetched<V> {
    /// A value, its deadline on the system clock, and its tags.
    Found(V, Nanos, Tags),
    Claimed(Claim),
    /// Another process is computing it. Ask again once the other claims have ended.
    Busy,
    /// The tier cannot help, and is not to be written to.
    Unavailable,
}

/// The right to write a computed value, which an invalidation revokes. Dropping it gives it up.
pub(crate) type Claim = Box<dyn Any + Send + Sync>;

/// A computed value, and the claim under which it is to be written.
pub(crate) struct Saving<'a, V> {
    pub(crate) claim: Claim,
    pub(crate) value: Option<&'a V>,
    pub(crate) lifetime: Nanos,
    pub(crate) tags: Tags,
}

pub(crate) enum Change<'a, K, V> {
    Put(&'a K, &'a V, Nanos, &'a Tags),
    Remove(&'a K),
    Clear,
}

/// The copies in memory.
pub(crate) trait Replica<K>: Send + Sync {
    fn forget(&self, key: &K);
    fn forget_all(&self);
}
