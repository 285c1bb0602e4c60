//! The methods of `SharedCache` that compute a missing value.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;

use super::arrival::Caller;
use super::cache::SharedCache;
use super::hub::Held;
use super::style::Style;
use super::ticket::Ticket;
use crate::lookup::Owned;
use crate::mode::Mode;

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> SharedCache<K, V, S, M> {
    /// The value for `key`, computed and stored if there is none. Either way it is a use.
    ///
    /// Concurrent callers of a key wait for the first. `compute` runs with no lock held, and may
    /// call this cache. If it panics, one waiter takes over.
    ///
    /// ```
    /// let cache = lru_core::SharedCache::new(100);
    /// assert_eq!(cache.get_or_insert_with(7, || 49), 49);
    /// assert_eq!(cache.get_or_insert_with(7, || unreachable!()), 49);
    /// ```
    #[inline]
    pub fn get_or_insert_with(&self, key: K, compute: impl FnOnce() -> V) -> V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a computation that can fail.
    ///
    /// # Errors
    ///
    /// Whatever `compute` returns, unless there is a `stale` value to give. The error is not
    /// stored, and no other caller sees it.
    #[inline]
    pub fn try_get_or_insert_with<E>(
        &self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let query = Owned(key);
        let hash = self.hub.hash(&query);
        if let Some(value) = self.hub.quick_hit(hash, &query) {
            return Ok(value);
        }
        let mut ticket = Ticket::idle();
        let found =
            ticket.arrive(Held::Borrowed(&self.hub), hash, query, Caller::New, Style::Thread);
        match found.or_else(|| ticket.resolve()) {
            Some(value) => Ok(value),
            None => compute()
                .map(|value| ticket.finish(value))
                .or_else(|error| ticket.fallback().ok_or(error)),
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), on any runtime. A task that waits
    /// does not block its thread. If the future is dropped while computing, one waiter takes over.
    pub async fn get_or_insert_with_async<F>(&self, key: K, compute: impl FnOnce() -> F) -> V
    where
        F: Future<Output = V>,
    {
        let Ok(value) = self.compute_async(key, compute, Ok::<V, Infallible>).await;
        value
    }

    /// Like [`try_get_or_insert_with`](Self::try_get_or_insert_with), on any runtime.
    ///
    /// # Errors
    ///
    /// Whatever `compute` returns, unless there is a `stale` value to give.
    pub async fn try_get_or_insert_with_async<F, E>(
        &self,
        key: K,
        compute: impl FnOnce() -> F,
    ) -> Result<V, E>
    where
        F: Future<Output = Result<V, E>>,
    {
        self.compute_async(key, compute, |result| result).await
    }

    async fn compute_async<F: Future, E>(
        &self,
        key: K,
        compute: impl FnOnce() -> F,
        split: impl FnOnce(F::Output) -> Result<V, E>,
    ) -> Result<V, E> {
        let query = Owned(key);
        let hash = self.hub.hash(&query);
        if let Some(value) = self.hub.quick_hit(hash, &query) {
            return Ok(value);
        }
        let mut ticket = Ticket::idle();
        if let Some(value) =
            ticket.arrive(Held::Borrowed(&self.hub), hash, query, Caller::New, Style::Task)
        {
            return Ok(value);
        }
        if let Some(value) = ticket.resolve_async().await {
            return Ok(value);
        }
        let value = match split(ticket.drive(pin!(async { compute().await })).await) {
            Ok(value) => value,
            Err(error) => return ticket.fallback().ok_or(error),
        };
        Ok(ticket.finish_async(value).await)
    }
}
