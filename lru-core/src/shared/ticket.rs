//! A call's hold on its cache, from the miss until the value is stored.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::pin::Pin;
use std::task::{Poll, Waker};

use super::core::Inner;
use super::request::Missed;
use crate::index::ShortHash;
use crate::single_flight::{Call, Ending, Id, Request, Role, SharedError, Step};
use crate::table::lookup::{self, Probe};
use crate::tags::{Entered, Scope};

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Inner<K, V, S> {
    /// A look-up that never computes.
    #[inline]
    pub(crate) fn get(&self, query: impl Probe<K>) -> Option<V> {
        let full_hash = lookup::hash(&self.hasher, &query);
        match self.core.hit_by_lease(ShortHash::of(full_hash), &query) {
            None => self.get_under_lock(full_hash, query),
            hit => hit,
        }
    }

    fn get_under_lock(&self, full_hash: u64, query: impl Probe<K>) -> Option<V> {
        match self.core.hit(full_hash, &query, false) {
            Ok(value) => Some(value),
            Err(missed) => self.core.miss(missed, query, None),
        }
    }
}

/// The part of [`Inner`] that a ticket needs when it is dropped.
pub trait Abandon {
    fn abandon(&self, call: &mut Call);
}

impl<K, V, S> Abandon for Inner<K, V, S> {
    fn abandon(&self, call: &mut Call) {
        self.core.erased().release(call, &Ending::Failure);
    }
}

/// A cache that a call can hold on to: by reference, or by a count where the body may need `&mut` of
/// the cache's owner.
pub trait Source {
    type Hold: Deref<Target: Abandon>;

    fn inner(&self) -> &<Self::Hold as Deref>::Target;
    fn hold(&self) -> Self::Hold;
}

impl<'a, K, V, S> Source for &'a Inner<K, V, S> {
    type Hold = &'a Inner<K, V, S>;

    #[inline]
    fn inner(&self) -> &Inner<K, V, S> {
        self
    }

    #[inline]
    fn hold(&self) -> Self::Hold {
        self
    }
}

/// A call and its cache. Dropped while it leads, it lets a waiter take over.
pub(crate) struct Held<H: Deref<Target: Abandon>> {
    pub(crate) cache: H,
    pub(crate) call: Call,
}

impl<H: Deref<Target: Abandon>> Held<H> {
    #[inline]
    pub(super) const fn new(cache: H, request: Request, hash: ShortHash) -> Self {
        Self { cache, call: Call::new(request, hash) }
    }
}

impl<H: Deref<Target: Abandon>> Drop for Held<H> {
    #[inline]
    fn drop(&mut self) {
        if !matches!(self.call.role, Role::None) {
            self.cache.abandon(&mut self.call);
        }
    }
}

/// The caller makes it empty and the cache fills it in place, so that no panic finds a flight
/// without an owner.
pub struct Ticket<H: Deref<Target: Abandon>>(pub(crate) Option<Held<H>>);

impl<H: Deref<Target: Abandon>> Ticket<H> {
    /// A ticket that has nothing to do with any cache. That of a call which bypasses the cache stays so.
    #[inline]
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(None)
    }

    /// The id of the computation that this call leads, or else one that encloses nothing.
    #[inline]
    pub(crate) fn id(&self) -> Id {
        match &self.0 {
            Some(held) if held.call.leads() => held.call.id,
            _ => Id::LOWEST,
        }
    }

    /// Polls the body, so that the calls it makes are known to be within this computation.
    pub fn drive<F: Future>(&mut self, body: Pin<&mut F>) -> impl Future<Output = F::Output> {
        let id = self.id();
        Scope::enclose(self.0.as_mut().map(|held| &mut held.call.scope), id, body)
    }

    /// Until the guard is dropped, the code that runs gives its tags to a task's computation, as its body will.
    #[inline]
    pub fn within(&mut self) -> Option<Entered<'_>> {
        let id = self.id();
        Some(self.0.as_mut()?.call.scope.entered(id))
    }

    /// Another caller's error, which this call is to return in place of running the body.
    pub(crate) fn others_error(&self) -> Option<&SharedError> {
        match self.0.as_ref()?.call.step.as_deref()? {
            Step::Fail(error) => Some(error),
            _ => None,
        }
    }

    /// Marks the body's value as one that `cache_if` has refused.
    #[inline]
    pub(crate) fn refuse(&mut self) {
        if let Some(held) = &mut self.0 {
            held.call.is_refused = true;
        }
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, H: Deref<Target = Inner<K, V, S>>> Ticket<H> {
    /// Returns the value, or else leaves the body to the caller. A task must then await
    /// [`resolve`](Self::resolve), whereas a thread has waited here. The ticket must be empty.
    ///
    /// Inlined into the user's function, a hit through a lease takes a fifth less time. In a debug build that would
    /// only add to the frame of each level of a recursion.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn begin(
        &mut self,
        source: impl Source<Hold = H>,
        query: impl Probe<K>,
        request: Request,
    ) -> Option<V> {
        let Inner { hasher, core } = source.inner();
        let full_hash = lookup::hash(hasher, &query);
        if !request.refreshes {
            if let Some(value) = core.hit_by_lease(ShortHash::of(full_hash), &query) {
                return Some(value);
            }
        }
        self.begin_under_lock(source, full_hash, query, request)
    }

    #[inline(never)]
    fn begin_under_lock(
        &mut self,
        source: impl Source<Hold = H>,
        full_hash: u64,
        query: impl Probe<K>,
        request: Request,
    ) -> Option<V> {
        let missed = match source.inner().core.hit(full_hash, &query, request.refreshes) {
            Ok(value) => return Some(value),
            Err(missed) => missed,
        };
        self.miss(&source, missed, query, request)
    }

    /// Inlined, it would set up its frame within the lock of each hit.
    #[inline(never)]
    fn miss(
        &mut self,
        source: &impl Source<Hold = H>,
        missed: Missed<'_>,
        query: impl Probe<K>,
        request: Request,
    ) -> Option<V> {
        let held = self.0.get_or_insert_with(|| Held::new(source.hold(), request, missed.hash));
        source.inner().core.miss(missed, query, Some(&mut held.call))
    }

    #[inline]
    fn poll_resolve(&mut self, waker: &Waker) -> Poll<Option<V>> {
        match &mut self.0 {
            Some(Held { cache, call }) if call.step.is_some() => {
                cache.core.poll_resolve(call, None, waker)
            }
            _ => Poll::Ready(None),
        }
    }

    #[inline]
    pub(crate) fn resolve_blocking(&mut self) -> Option<V> {
        let (Held { cache, call }, mut value) = (self.0.as_mut()?, None);
        cache.core.resolve_blocking(call, &mut value);
        value
    }

    /// Waits until another caller or the store gives the value, or this task is to compute it.
    pub fn resolve(&mut self) -> impl Future<Output = Option<V>> {
        poll_fn(|context| self.poll_resolve(context.waker()))
    }

    /// Gives the body's error to the waiters, and to later callers for `error_ttl`.
    pub(crate) fn share(&mut self, error: &SharedError) {
        match &mut self.0 {
            Some(Held { cache, call }) if call.leads() => cache.core.fail(call, error),
            _ => {}
        }
    }

    /// For a computation that failed, the stale value if there still is one.
    #[inline]
    pub(crate) fn fallback(&self) -> Option<V> {
        let Some(Held { cache, call }) = &self.0 else { return None };
        cache.core.fallback(call)
    }

    #[inline]
    fn poll_finish(&mut self, value: Option<&V>, waker: &Waker) -> Poll<()> {
        let Some(Held { cache, call }) = &mut self.0 else { return Poll::Ready(()) };
        cache.core.poll_finish(call, if call.is_refused { None } else { value }, waker)
    }

    /// Stores a thread's value in place of the old one, and hands it to the waiters. Inlined, it would add to the
    /// frame of each level of a recursion.
    #[inline(never)]
    pub(crate) fn finish(&mut self, value: V) -> V {
        let _ready = self.poll_finish(Some(&value), Waker::noop());
        value
    }

    /// The same for a task.
    pub fn finish_async(&mut self, value: &V) -> impl Future<Output = ()> {
        poll_fn(move |context| self.poll_finish(Some(value), context.waker()))
    }

    /// Ends a thread's run whose error is not `transient`: the old value goes, and no other caller gets the error.
    pub fn discard(&mut self) {
        crate::single_flight::block(self.discard_async());
    }

    /// The same for a task.
    pub fn discard_async(&mut self) -> impl Future<Output = ()> {
        if let Some(Held { cache, call: Call { role: Role::Background, .. } }) = &self.0 {
            cache.core.erased().count_failed_refresh();
        }
        poll_fn(|context| self.poll_finish(None, context.waker()))
    }
}
