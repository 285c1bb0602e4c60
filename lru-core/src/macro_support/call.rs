//! One call of a memoized function, before its body and after.

use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use crate::SharedCache;
use crate::mode::Mode;
use crate::shared::{Inner, Source, Ticket};
use crate::single_flight::{Purpose, Style};
use crate::table::lookup::{Owned, Probe};

/// A function's cache, for one call.
pub struct Memo<C>(C);

impl<K, V, S> Memo<&'static Inner<K, V, S>> {
    /// For a cache that lives for good.
    #[inline]
    pub fn fixed(cache: &'static SharedCache<K, V, S>) -> Self {
        Self(&cache.inner)
    }
}

/// A cache that a miss holds by its reference count.
pub struct Counted<'a, K, V, S, M: Mode>(&'a SharedCache<K, V, S, M>);

pub fn counted<K, V, S, M: Mode>(cache: &SharedCache<K, V, S, M>) -> Memo<Counted<'_, K, V, S, M>> {
    Memo(Counted(cache))
}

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

#[inline]
fn purpose(refresh: bool) -> Purpose {
    if refresh { Purpose::Refresh } else { Purpose::Compute }
}

impl<K, V, S, H, C> Memo<C>
where
    K: Hash + Eq + Clone,
    V: Clone,
    S: BuildHasher,
    H: Deref<Target = Inner<K, V, S>>,
    C: Source<Hold = H>,
{
    /// Returns the value, or else leaves the body to this thread.
    #[inline]
    pub fn begin(self, query: impl Probe<K>, refresh: bool, ticket: &mut Ticket<H>) -> Option<V> {
        if is_bypassed() {
            None
        } else {
            ticket.begin(self.0, query, purpose(refresh), Style::Thread)
        }
    }

    /// The same for a task, which is then to await [`Ticket::resolve`].
    #[inline]
    pub fn begin_async(
        self,
        query: impl Probe<K>,
        refresh: bool,
        ticket: &mut Ticket<H>,
    ) -> Option<V> {
        if is_bypassed() {
            None
        } else {
            ticket.begin(self.0, query, purpose(refresh), Style::Task)
        }
    }

    /// Takes a hit now, and puts off all else until a future that borrows nothing is polled.
    pub fn defer(self, query: impl Probe<K>, refresh: bool) -> Deferred<K, V, H> {
        if is_bypassed() {
            return Deferred::Bypassed;
        }
        if !refresh && let Some(value) = self.0.inner().get(ByRef(&query), Purpose::Preview) {
            return Deferred::Hit(value);
        }
        let key = query.into_key().expect("an argument has an owned form");
        Deferred::Missed { cache: self.0.hold(), key, refresh }
    }
}

pub(super) struct ByRef<'a, Q>(pub(super) &'a Q);

impl<K, Q: Probe<K>> Probe<K> for ByRef<'_, Q> {
    fn feed<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.feed(state);
    }

    fn matches(&self, key: &K) -> bool {
        self.0.matches(key)
    }

    fn to_key(&self) -> Option<K> {
        self.0.to_key()
    }
}

pub enum Deferred<K, V, H> {
    Hit(V),
    Missed { cache: H, key: K, refresh: bool },
    Bypassed,
}

struct Held<H>(H);

impl<K, V, S, H: Deref<Target = Inner<K, V, S>> + Clone> Source for Held<H> {
    type Hold = H;

    fn inner(&self) -> &Inner<K, V, S> {
        &self.0
    }

    fn hold(&self) -> H {
        self.0.clone()
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, H: Deref<Target = Inner<K, V, S>> + Clone>
    Deferred<K, V, H>
{
    pub fn missed(&self) -> bool {
        !matches!(self, Self::Hit(_))
    }

    pub fn begin_async(self, ticket: &mut Ticket<H>) -> Option<V> {
        match self {
            Self::Hit(value) => Some(value),
            Self::Missed { cache, key, refresh } => {
                ticket.begin(Held(cache), Owned(key), purpose(refresh), Style::Task)
            }
            Self::Bypassed => None,
        }
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, H: Deref<Target = Inner<K, V, S>>> Ticket<H> {
    /// Returns the value that is to be stored, or else what the function is to return.
    #[inline]
    pub fn review<R>(
        &self,
        output: Result<V, R>,
        wrap: impl FnOnce(V) -> R,
        keep: impl FnOnce(&V) -> bool,
    ) -> Result<V, R> {
        match output {
            Ok(value) if keep(&value) => Ok(value),
            Ok(value) => Err(wrap(value)),
            Err(failure) => Err(self.fallback().map_or(failure, wrap)),
        }
    }

    /// Ends a thread's call, and returns what the function is to return.
    #[inline]
    pub fn conclude<R>(
        &mut self,
        output: Result<V, R>,
        wrap: impl Fn(V) -> R,
        keep: impl FnOnce(&V) -> bool,
    ) -> R {
        match self.review(output, &wrap, keep) {
            Ok(value) => wrap(self.finish(value)),
            Err(output) => output,
        }
    }
}

/// Calls a body as `FnOnce`, so that it may consume its arguments and return borrows of them.
#[inline(always)]
pub fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}
