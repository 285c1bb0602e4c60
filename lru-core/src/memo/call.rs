//! One call of a memoized function, before its body and after.
//!
//! A debug build inlines none of it, which keeps the frames of a recursive function small.

use std::hash::{BuildHasher, Hash};

use crate::lookup::{Owned, Probe};
use crate::mode::Mode;
use crate::shared::{Caller, Pending, SharedCache, Style, Ticket};

pub struct Memo<'a, K: 'static, V: 'static, S: 'static, M: Mode> {
    cache: &'a SharedCache<K, V, S, M>,
    /// The same cache if it lives for good, which spares a miss the reference count.
    fixed: Option<&'static SharedCache<K, V, S, M>>,
}

impl<'a, K, V, S, M: Mode> Memo<'a, K, V, S, M> {
    #[inline]
    pub fn fixed(cache: &'static SharedCache<K, V, S, M>) -> Self {
        Self { cache, fixed: Some(cache) }
    }

    #[inline]
    pub fn borrowed(cache: &'a SharedCache<K, V, S, M>) -> Self {
        Self { cache, fixed: None }
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> Memo<'_, K, V, S, M> {
    #[inline(always)]
    fn enter(
        self,
        query: Option<impl Probe<K>>,
        refresh: bool,
        style: Style,
    ) -> Result<V, Pending<'static, K, V, S, M>> {
        #[cfg(feature = "testing")]
        let query = query.filter(|_| !crate::testing::is_bypassed());
        let hold = || self.fixed.map_or_else(|| self.cache.share_hub(), SharedCache::borrow_hub);
        let caller = if refresh { Caller::Refreshing } else { Caller::New };
        match query {
            Some(query) => self.cache.begin(query, caller, style, hold),
            None => Err(Pending::detached(hold())),
        }
    }

    /// Gives the value, or the duty to compute it. With no `query`, the cache is bypassed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn begin(
        self,
        query: Option<impl Probe<K>>,
        refresh: bool,
    ) -> Result<V, Ticket<'static, K, V, S, M>> {
        self.enter(query, refresh, Style::Thread).or_else(Pending::resolve)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn begin_async(
        self,
        query: Option<impl Probe<K>>,
        refresh: bool,
    ) -> Result<V, Pending<'static, K, V, S, M>> {
        self.enter(query, refresh, Style::Task)
    }

    /// Puts off `begin_async`, for a future that may not borrow the function's arguments.
    pub fn defer(self, query: Option<impl Probe<K>>, refresh: bool) -> Deferred<K, V, S, M> {
        Deferred { cache: self.cache.share(), key: query.and_then(Probe::into_key), refresh }
    }
}

pub struct Deferred<K, V, S, M: Mode> {
    cache: SharedCache<K, V, S, M>,
    key: Option<K>,
    refresh: bool,
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> Deferred<K, V, S, M> {
    pub fn begin_async(self) -> Result<V, Pending<'static, K, V, S, M>> {
        Memo::borrowed(&self.cache).begin_async(self.key.map(Owned), self.refresh)
    }
}

impl<K: Eq + Clone, V: Clone, S, M: Mode> Ticket<'static, K, V, S, M> {
    /// Gives the value that is to be stored, or else what the function is to return.
    #[inline]
    pub fn review<R>(
        self,
        output: Result<V, R>,
        wrap: impl FnOnce(V) -> R,
        keep: impl FnOnce(&V) -> bool,
    ) -> Result<(Self, V), R> {
        match output {
            Ok(value) if keep(&value) => Ok((self, value)),
            Ok(value) => Err(wrap(value)),
            Err(failure) => Err(self.fail().map_or(failure, wrap)),
        }
    }

    /// Ends a thread's call, and gives what the function is to return.
    pub fn conclude<R>(
        self,
        output: Result<V, R>,
        wrap: impl Fn(V) -> R,
        keep: impl FnOnce(&V) -> bool,
    ) -> R {
        match self.review(output, &wrap, keep) {
            Ok((ticket, value)) => wrap(ticket.finish(value)),
            Err(output) => output,
        }
    }
}

/// The look-up of a call that skips the cache.
pub fn bypass<K>() -> Option<Owned<K>> {
    None
}

/// Calls a body as `FnOnce`, so that it may consume its arguments and return borrows of them.
#[inline]
pub fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}
