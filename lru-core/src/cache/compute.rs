//! The methods of `SharedCache` that compute a missing value.

use std::convert::Infallible;
use std::future::ready;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;

use super::mode::Mode;
use super::shared::SharedCache;
use crate::shared::{Inner, Ticket, batch};
use crate::single_flight::{Purpose, Request, WaitMode, block};
use crate::table::lookup::{Cloned, Owned, Probe};
use crate::table::to_key::{Converting, ToKey};

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> SharedCache<K, V, S, M> {
    /// Returns a clone of the value for `key`. If there is none, it calls `compute` and stores the
    /// result. Either way the entry becomes the newest.
    ///
    /// Concurrent callers of a key wait for the first one. `compute` runs with no lock held, and
    /// may call this cache. If it panics, one waiter takes over.
    ///
    /// ```
    /// let cache = lru_core::SharedCache::new(100);
    /// assert_eq!(cache.get_or_insert_with(7, || 49), 49);
    /// assert_eq!(cache.get_or_insert_with(7, || unreachable!()), 49);
    /// ```
    #[doc(alias = "get_or_insert", alias = "get_with")]
    #[doc(alias = "cache_get_or_set_with")]
    #[inline]
    pub fn get_or_insert_with(&self, key: K, compute: impl FnOnce() -> V) -> V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a computation that can fail.
    ///
    /// ```
    /// let ports = lru_core::SharedCache::<&str, u16>::new(100);
    /// assert!(ports.try_get_or_insert_with("web", || "eighty".parse()).is_err());
    /// assert_eq!(ports.try_get_or_insert_with("web", || "80".parse()), Ok(80));
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, unless there is a `stale` value to return instead. The error
    /// is not stored, and no other caller sees it: the next waiter computes. To give it the error instead, use
    /// [`try_get_or_insert_with_shared`](Self::try_get_or_insert_with_shared).
    #[doc(alias = "try_get_or_insert")]
    #[doc(alias = "cache_try_get_or_set_with")]
    #[inline]
    pub fn try_get_or_insert_with<E>(
        &self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        self.compute(Owned(key), compute)
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), but borrows the key, and makes an
    /// owned one only on a miss.
    ///
    /// ```
    /// let prices = lru_core::SharedCache::<(String, u64), u32>::new(100);
    /// assert_eq!(prices.get_or_insert_with_ref(("eu", &7), || 1_299), 1_299);
    /// assert_eq!(prices.get_or_insert_with_ref(("eu", &7), || 0), 1_299); // allocates nothing
    /// ```
    #[doc(alias = "get_with_by_ref", alias = "get_or_insert_ref")]
    #[inline]
    pub fn get_or_insert_with_ref(&self, key: impl ToKey<K>, compute: impl FnOnce() -> V) -> V {
        let Ok(value) = self.compute(Converting(key), || Ok::<V, Infallible>(compute()));
        value
    }

    /// Like [`get_or_insert_with_ref`](Self::get_or_insert_with_ref), for a computation that can fail.
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, unless there is a `stale` value to return instead.
    #[inline]
    pub fn try_get_or_insert_with_ref<E>(
        &self,
        key: impl ToKey<K>,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        self.compute(Converting(key), compute)
    }

    #[inline]
    fn compute<E>(
        &self,
        key: impl Probe<K>,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let mut ticket = Ticket::new();
        match ticket.begin(&*self.inner, key, Request::new(Purpose::Compute, WaitMode::Thread)) {
            Some(value) => Ok(value),
            None => compute()
                .map(|value| ticket.finish(value))
                .or_else(|error| ticket.fallback().ok_or(error)),
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for an async computation on any
    /// runtime.
    ///
    /// A waiting task does not block its thread. If this future is dropped while it computes, one
    /// waiter takes over.
    ///
    /// ```
    /// async fn name(names: &lru_core::SharedCache<u32, String>, id: u32) -> String {
    ///     names.get_or_insert_with_async(id, || async move { format!("user {id}") }).await
    /// }
    /// # let names = lru_core::SharedCache::new(100);
    /// # let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    /// # assert_eq!(std::pin::pin!(name(&names, 7)).poll(&mut context), "user 7".to_owned().into());
    /// ```
    pub async fn get_or_insert_with_async<F>(&self, key: K, compute: impl FnOnce() -> F) -> V
    where
        F: Future<Output = V>,
    {
        let Ok(value) = self.compute_async(Owned(key), compute, Ok::<V, Infallible>).await;
        value
    }

    /// Like [`try_get_or_insert_with`](Self::try_get_or_insert_with), but async, on any runtime.
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, unless there is a `stale` value to return instead.
    pub async fn try_get_or_insert_with_async<F, E>(
        &self,
        key: K,
        compute: impl FnOnce() -> F,
    ) -> Result<V, E>
    where
        F: Future<Output = Result<V, E>>,
    {
        self.compute_async(Owned(key), compute, |result| result).await
    }

    /// Like [`get_or_insert_with_ref`](Self::get_or_insert_with_ref), but async, on any runtime.
    pub async fn get_or_insert_with_ref_async<F>(
        &self,
        key: impl ToKey<K>,
        compute: impl FnOnce() -> F,
    ) -> V
    where
        F: Future<Output = V>,
    {
        let Ok(value) = self.compute_async(Converting(key), compute, Ok::<V, Infallible>).await;
        value
    }

    /// Like [`try_get_or_insert_with_ref`](Self::try_get_or_insert_with_ref), but async, on any
    /// runtime.
    ///
    /// # Errors
    ///
    /// Returns the error of `compute`, unless there is a `stale` value to return instead.
    #[doc(alias = "get_or_insert_async")]
    pub async fn try_get_or_insert_with_ref_async<F, E>(
        &self,
        key: impl ToKey<K>,
        compute: impl FnOnce() -> F,
    ) -> Result<V, E>
    where
        F: Future<Output = Result<V, E>>,
    {
        self.compute_async(Converting(key), compute, |result| result).await
    }

    async fn compute_async<F: Future, E>(
        &self,
        key: impl Probe<K>,
        compute: impl FnOnce() -> F,
        split: impl FnOnce(F::Output) -> Result<V, E>,
    ) -> Result<V, E> {
        let mut ticket = Ticket::new();
        if let Some(value) =
            ticket.begin(&*self.inner, key, Request::new(Purpose::Compute, WaitMode::Task))
        {
            return Ok(value);
        }
        if let Some(value) = ticket.resolve().await {
            return Ok(value);
        }
        let value = match split(ticket.drive(pin!(async { compute().await })).await) {
            Ok(value) => value,
            Err(error) => return ticket.fallback().ok_or(error),
        };
        ticket.finish_async(&value).await;
        Ok(value)
    }

    /// Like [`try_get_or_insert_with`](Self::try_get_or_insert_with), but the callers that wait get the error too, and
    /// do not compute. With [`error_ttl`](crate::Builder::error_ttl), so do later callers.
    ///
    /// ```
    /// let ports = lru_core::SharedCache::<&str, u16>::new(100);
    /// let error = ports.try_get_or_insert_with_shared("web", || "eighty".parse()).unwrap_err();
    /// assert_eq!(error.to_string(), "invalid digit found in string");
    /// ```
    ///
    /// A caller with another type of error, or of another method, computes for itself. A panic is never shared.
    ///
    /// # Errors
    ///
    /// Returns the error of this caller's `compute` or of another's, unless there is a `stale` value to return instead.
    #[doc(alias = "try_get_with", alias = "try_get_with_by_ref", alias = "optionally_get_with")]
    pub fn try_get_or_insert_with_shared<E: Send + Sync + 'static>(
        &self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>> {
        block(self.compute_shared(key, WaitMode::Thread, || ready(compute())))
    }

    /// Like [`try_get_or_insert_with_shared`](Self::try_get_or_insert_with_shared), but async, on any runtime.
    ///
    /// # Errors
    ///
    /// Returns the error of this caller's `compute` or of another's, unless there is a `stale` value to return instead.
    pub async fn try_get_or_insert_with_shared_async<F, E>(
        &self,
        key: K,
        compute: impl FnOnce() -> F,
    ) -> Result<V, Arc<E>>
    where
        F: Future<Output = Result<V, E>>,
        E: Send + Sync + 'static,
    {
        self.compute_shared(key, WaitMode::Task, compute).await
    }

    async fn compute_shared<F: Future<Output = Result<V, E>>, E: Send + Sync + 'static>(
        &self,
        key: K,
        wait_mode: WaitMode,
        compute: impl FnOnce() -> F,
    ) -> Result<V, Arc<E>> {
        let mut request =
            Request { shares_errors: true, ..Request::new(Purpose::Compute, wait_mode) };
        let mut ticket: Ticket<&Inner<K, V, S>> = loop {
            let mut ticket = Ticket::new();
            if let Some(value) = ticket.begin(&*self.inner, Cloned(&key), request) {
                return Ok(value);
            }
            if let Some(value) = ticket.resolve().await {
                return Ok(value);
            }
            match ticket.others_error().cloned().map(Arc::downcast) {
                None => break ticket,
                Some(Ok(error)) => return Err(error),
                Some(Err(_of_another_type)) => request.shares_errors = false,
            }
        };
        match ticket.drive(pin!(async { compute().await })).await {
            Ok(value) => {
                ticket.finish_async(&value).await;
                Ok(value)
            }
            Err(error) => {
                let error = Arc::new(error);
                ticket.share(&(Arc::clone(&error) as _));
                ticket.fallback().ok_or(error)
            }
        }
    }

    /// Returns one answer for each key, in order, and loads all that are missing in one call.
    ///
    /// ```
    /// let names = lru_core::SharedCache::new(100);
    /// names.insert(1, "ann");
    /// let found = names.get_or_insert_many([1, 2, 3, 2], |ids| {
    ///     assert_eq!(ids, [2, 3]); // one query; the database has no user 3
    ///     [(2, "bob")]
    /// });
    /// assert_eq!(found, [Some("ann"), Some("bob"), None, Some("bob")]);
    /// ```
    ///
    /// `load` gets the keys that are neither stored nor being computed, each once, in the order of their
    /// first appearance. It is not called with no keys. For a key that it leaves out, the answer is
    /// `None`, and any stale value is removed. A key that it was not asked for is ignored.
    ///
    /// The call then waits for the keys that other callers compute, and calls `load` again only if they
    /// fail. Batches cannot deadlock, however they overlap, and one that is larger than the limit is
    /// still answered in full. Each distinct key counts as one hit or miss. O(n) in the keys.
    #[doc(alias = "get_many", alias = "get_all")]
    pub fn get_or_insert_many<I>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> I,
    ) -> Vec<Option<V>>
    where
        I: IntoIterator<Item = (K, V)>,
    {
        let Ok(values) = self.try_get_or_insert_many(keys, |keys| Ok::<I, Infallible>(load(keys)));
        values
    }

    /// Like [`get_or_insert_many`](Self::get_or_insert_many), for a `load` that can fail.
    ///
    /// # Errors
    ///
    /// Returns the error of `load`, unless every key that it was asked for has a `stale` value. The
    /// error is not stored, and no other caller sees it.
    pub fn try_get_or_insert_many<I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> Result<I, E>,
    ) -> Result<Vec<Option<V>>, E>
    where
        I: IntoIterator<Item = (K, V)>,
    {
        let (keys, load) = (keys.into_iter().collect(), |keys| ready(load(keys)));
        block(batch::get_or_load(&self.inner, keys, WaitMode::Thread, load, |result| result))
    }

    /// Like [`get_or_insert_many`](Self::get_or_insert_many), but async, on any runtime. If this
    /// future is dropped while it loads, the waiters take over.
    pub fn get_or_insert_many_async<F>(
        &self,
        keys: impl IntoIterator<Item = K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> impl Future<Output = Vec<Option<V>>>
    where
        F: Future<Output: IntoIterator<Item = (K, V)>>,
    {
        let keys = keys.into_iter().collect();
        async move {
            let split = Ok::<F::Output, Infallible>;
            let Ok(values) =
                batch::get_or_load(&self.inner, keys, WaitMode::Task, load, split).await;
            values
        }
    }

    /// Like [`try_get_or_insert_many`](Self::try_get_or_insert_many), but async, on any runtime.
    ///
    /// # Errors
    ///
    /// Returns the error of `load`, unless every key that it was asked for has a `stale` value.
    pub fn try_get_or_insert_many_async<F, I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> impl Future<Output = Result<Vec<Option<V>>, E>>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
    {
        batch::get_or_load(&self.inner, keys.into_iter().collect(), WaitMode::Task, load, |it| it)
    }
}
