//! The methods of `SharedCache` that compute a missing value.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;

use super::arrival::{Caller, Pending};
use super::cache::SharedCache;
use super::hub::Held;
use super::style::Style;
use crate::lookup::{self, Owned, Probe};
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
        let begun = self.begin(Owned(key), Caller::New, Style::Thread, || self.borrow_hub());
        begun.or_else(Pending::resolve).or_else(|ticket| match compute() {
            Ok(value) => Ok(ticket.finish(value)),
            Err(error) => ticket.fail().ok_or(error),
        })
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
        let pending = match self.begin(Owned(key), Caller::New, Style::Task, || self.borrow_hub()) {
            Ok(value) => return Ok(value),
            Err(pending) => pending,
        };
        let ticket = match pending.resolve_async().await {
            Ok(value) => return Ok(value),
            Err(ticket) => ticket,
        };
        let value = match split(ticket.drive(pin!(async { compute().await })).await) {
            Ok(value) => value,
            Err(error) => return ticket.fail().ok_or(error),
        };
        Ok(ticket.finish_async(value).await)
    }

    /// Gives a hit, or what the caller has to do next.
    #[inline(always)]
    pub(crate) fn begin<'a>(
        &self,
        query: impl Probe<K>,
        caller: Caller,
        style: Style,
        hold: impl FnOnce() -> Held<'a, K, V, S, M>,
    ) -> Result<V, Pending<'a, K, V, S, M>> {
        let hash = lookup::hash(&self.hub.hasher, &query);
        if caller == Caller::New
            && let Some(value) = self.hub.quick_hit(hash, &query)
        {
            return Ok(value);
        }
        self.hub.arrive(hash, query, caller, style).map_err(|role| Pending::new(hold(), role))
    }

    pub(crate) fn borrow_hub(&self) -> Held<'_, K, V, S, M> {
        Held::Borrowed(&self.hub)
    }

    pub(crate) fn share_hub<'a>(&self) -> Held<'a, K, V, S, M> {
        Held::Owned(self.hub.clone())
    }
}
