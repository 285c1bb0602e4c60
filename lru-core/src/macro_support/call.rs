//! One call of a memoized function, before its body and after.

use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use super::output::Failure;
use crate::SharedCache;
use crate::mode::Mode;
use crate::shared::{Abandon, Inner, Source, Ticket, Watch};
use crate::single_flight::{Id, Polling, Purpose, Request, WaitMode};
use crate::table::lookup::Probe;
use crate::tags::{self, Entered, Scope};

/// A function's cache, for one call. The constants stand for `error_ttl` and `spawn`.
pub struct Memo<C, const SHARES_ERRORS: bool = false, const DETACHES: bool = false>(C);

/// The start of a call. It is this that passes the checks in `bounds.rs`, which so never see the cache's type.
pub struct Ask;

impl Ask {
    /// For a cache that lives for good.
    #[inline]
    pub fn fixed<K, V, S>(
        self,
        cache: &'static SharedCache<K, V, S>,
    ) -> Memo<&'static Inner<K, V, S>> {
        Memo(&cache.inner)
    }

    pub fn counted<K, V, S, M: Mode>(
        self,
        cache: &SharedCache<K, V, S, M>,
    ) -> Memo<Counted<'_, K, V, S, M>> {
        Memo(Counted(cache))
    }
}

/// A cache that a miss holds by its reference count.
pub struct Counted<'a, K, V, S, M: Mode>(&'a SharedCache<K, V, S, M>);

impl<K, V, S, M: Mode> Source for Counted<'_, K, V, S, M> {
    type Hold = M::Pointer<Inner<K, V, S>>;

    #[inline]
    fn inner(&self) -> &Inner<K, V, S> {
        &self.0.inner
    }

    #[inline]
    fn hold(&self) -> Self::Hold {
        self.0.inner.clone()
    }
}

#[inline]
pub(super) fn is_bypassed() -> bool {
    #[cfg(feature = "testing")]
    return crate::testing::is_bypassed();
    #[cfg(not(feature = "testing"))]
    false
}

impl<C, const SHARES_ERRORS: bool, const DETACHES: bool> Memo<C, SHARES_ERRORS, DETACHES> {
    /// For `error_ttl`. The call must then return a shared error in place of running the
    /// body, and share the body's error before `review` or `conclude`.
    #[inline]
    pub fn sharing_errors(self) -> Memo<C, true, DETACHES> {
        Memo(self.0)
    }

    /// For `spawn`. The call must then go on as `detach.rs` shows.
    #[inline]
    pub fn detached(self) -> Memo<C, SHARES_ERRORS, true> {
        Memo(self.0)
    }

    const THREAD: Request = Request {
        shares_errors: SHARES_ERRORS,
        detaches: DETACHES,
        ..Request::new(Purpose::Compute, WaitMode::Thread)
    };
    const TASK: Request = Request { wait_mode: WaitMode::Task, ..Self::THREAD };
}

impl<K, V, S, H, C, const SHARES_ERRORS: bool, const DETACHES: bool>
    Memo<C, SHARES_ERRORS, DETACHES>
where
    K: Hash + Eq + Clone,
    V: Clone,
    S: BuildHasher,
    H: Deref<Target = Inner<K, V, S>> + Clone,
    C: Source<Hold = H>,
{
    /// Returns the value, or else leaves the body to this thread.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn begin(self, query: impl Probe<K>, refresh: bool, ticket: &mut Ticket<H>) -> Option<V> {
        if is_bypassed() {
            return None;
        }
        ticket.begin(self.0, query, Request { refreshes: refresh, ..Self::THREAD })
    }

    /// The same for a function that calls itself. Inlined, a hit would be quicker, but each level would
    /// take half as much stack again.
    #[inline(never)]
    pub fn begin_recursive(
        self,
        query: impl Probe<K>,
        refresh: bool,
        ticket: &mut Ticket<H>,
    ) -> Option<V> {
        self.begin(query, refresh, ticket)
    }

    /// The same for a task, which is then to await [`Ticket::resolve`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn begin_async(
        self,
        query: impl Probe<K>,
        refresh: bool,
        ticket: &mut Ticket<H>,
    ) -> Option<V> {
        if is_bypassed() {
            return None;
        }
        ticket.begin(self.0, query, Request { refreshes: refresh, ..Self::TASK })
    }

    /// Takes a hit now, and puts off all else until a future that borrows nothing is polled.
    pub fn defer(self, query: impl Probe<K>, refresh: bool) -> Deferred<V, H> {
        if is_bypassed() {
            return Deferred::Bypassed;
        }
        // The future may be awaited within another computation than this one, and both must get the tags of a hit.
        let mut scope = Scope::started();
        scope.enter(Id::LOWEST);
        let found = Watch::begin(self.0, query, Request { refreshes: refresh, ..Self::TASK });
        tags::inherit(&scope.tags());
        found.map_or_else(Deferred::Missed, |value| Deferred::Hit(value, scope))
    }
}

pub enum Deferred<V, H: Deref<Target: Abandon>> {
    Hit(V, Scope),
    Missed(Watch<H>),
    Bypassed,
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, H: Deref<Target = Inner<K, V, S>> + Clone>
    Deferred<V, H>
{
    pub fn missed(&self) -> bool {
        !matches!(self, Self::Hit(..))
    }

    /// Until the guard is dropped, the code that runs is a part of the call's body.
    #[inline]
    pub fn within(&mut self) -> Option<Entered<'_>> {
        let Self::Missed(watch) = self else { return None };
        Some(watch.within())
    }

    /// As [`Memo::begin_async`] and then [`Ticket::resolve`].
    pub async fn resolve(self, ticket: &mut Ticket<H>) -> Option<V> {
        let watch = match self {
            Self::Hit(value, _) => return Some(value),
            Self::Missed(watch) => watch,
            Self::Bypassed => return None,
        };
        watch.resolve(ticket).await
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, H: Deref<Target = Inner<K, V, S>>> Ticket<H> {
    /// Returns the value that a task's call is to finish with, or else what the function is to return.
    #[inline]
    pub fn review<R, F: Failure<R>>(
        &mut self,
        output: Result<V, F>,
        wrap: impl FnOnce(V) -> R,
        keep: impl FnOnce(&V) -> bool,
    ) -> Result<V, R> {
        // A task's `cache_if` holds up the flight, as its body did.
        let _scope = Polling::enter(self.id());
        self.sort(output, wrap, keep)
    }

    #[inline]
    fn sort<R, F: Failure<R>>(
        &mut self,
        output: Result<V, F>,
        wrap: impl FnOnce(V) -> R,
        keep: impl FnOnce(&V) -> bool,
    ) -> Result<V, R> {
        match output {
            Ok(value) => {
                if !keep(&value) {
                    self.refuse();
                }
                Ok(value)
            }
            Err(failure) if F::IS_POSSIBLE => match self.fallback() {
                Some(stale) => Err(wrap(stale)),
                None => Err(failure.into_output()),
            },
            Err(_) => unreachable!(),
        }
    }

    /// Ends a thread's call, and returns what the function is to return.
    #[inline]
    pub fn conclude<R, F: Failure<R>>(
        &mut self,
        output: Result<V, F>,
        wrap: impl FnOnce(V) -> R + Copy,
        keep: impl FnOnce(&V) -> bool,
    ) -> R {
        match self.sort(output, wrap, keep) {
            Ok(value) => wrap(self.finish(value)),
            Err(output) => output,
        }
    }
}

/// Calls a body as `FnOnce`, so that it may consume its arguments and return borrows of them.
#[inline]
pub fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}
