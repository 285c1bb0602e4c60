//! What a cache asks of a second tier. The stores implement it; the cache knows none of them.
#![cfg_attr(not(any(feature = "redis", feature = "sqlite")), allow(dead_code))]

use std::pin::Pin;
use std::sync::Weak;

use super::style::Style;
use crate::time::Nanos;

/// Work whose arguments are already encoded, and which waits in the [`Style`] it was given.
pub(crate) type Job<T> = Pin<Box<dyn Future<Output = T> + Send + Sync>>;

/// A store's own error type, which the cache only carries.
pub(crate) type Failure = Box<dyn std::any::Any + Send + Sync>;

pub(crate) type Report = Result<(), Failure>;

pub(crate) trait Tier<K, V>: Send + Sync {
    /// Sends the invalidations of other processes to `replica`.
    fn attach(&self, replica: Weak<dyn Replica<K>>);

    fn fetch(&self, key: &K, intent: Intent, style: Style) -> Job<Fetched<V>>;

    fn change(&self, change: Change<'_, K, V>, style: Style) -> Job<Report>;

    /// The errors since the last call.
    fn take_errors(&self) -> u64;
}

#[derive(Clone, Copy)]
pub(crate) enum Intent {
    /// Read, and wait this long for another process that is computing the key.
    Read { patience: Nanos },
    /// Recompute, whatever is stored, and supersede any computation under way.
    Refresh,
}

pub(crate) enum Fetched<V> {
    /// A value, and its deadline on the system clock.
    Found(V, Nanos),
    Claimed(Box<dyn Claim<V>>),
    /// The tier cannot help, and is not to be written to.
    Unavailable,
}

/// The right to write a computed value, which an invalidation revokes. Dropping it gives it up.
pub(crate) trait Claim<V>: Send + Sync {
    /// Gives false if the claim was revoked.
    fn save(self: Box<Self>, value: &V, lifetime: Nanos) -> Job<bool>;
}

pub(crate) enum Change<'a, K, V> {
    Put(&'a K, &'a V, Nanos),
    Remove(&'a K),
    Clear,
}

/// The copies in memory.
pub(crate) trait Replica<K>: Send + Sync {
    fn forget(&self, key: &K);
    fn forget_all(&self);
}
