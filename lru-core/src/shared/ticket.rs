//! A call's hold on its cache, from the miss until the value is stored.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::core::Inner;
use crate::index::ShortHash;
use crate::single_flight::{Call, Ending, Id, Polling, Purpose, Request, Role, Step, WaitMode};
use crate::table::lookup::{self, Probe};
use crate::table::{Looking, Probed, Query};

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Inner<K, V, S> {
    /// A look-up that never computes.
    #[inline]
    pub(crate) fn get(&self, query: impl Probe<K>) -> Option<V> {
        Ticket::new().begin(self, query, Request::new(Purpose::Get, WaitMode::Thread))
    }
}

/// The part of [`Inner`] that a ticket needs when it is dropped.
pub trait Abandon {
    fn abandon(&self, call: &mut Call);
}

impl<K, V, S> Abandon for Inner<K, V, S> {
    #[inline]
    fn abandon(&self, call: &mut Call) {
        self.core.erased().release(call, &Ending::Failure);
    }
}

/// A cache that a call can hold on to: by reference, or by a count where the body may need `&mut` of
/// the cache's owner.
pub trait Source {
    type Hold: Deref<Target: Abandon>;
    /// False for a `local` cache.
    const HAS_LEASES: bool = true;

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
    /// Its step is all that it owns, and `abandon` drops that.
    pub(crate) call: ManuallyDrop<Call>,
}

impl<H: Deref<Target: Abandon>> Held<H> {
    #[inline]
    pub(super) const fn new(cache: H, request: Request) -> Self {
        Self { cache, call: ManuallyDrop::new(Call::new(request)) }
    }
}

impl<H: Deref<Target: Abandon>> Drop for Held<H> {
    #[inline]
    fn drop(&mut self) {
        if !matches!(*self.call, Call { role: Role::None, step: None, .. }) {
            self.cache.abandon(&mut self.call);
        }
    }
}

/// The caller makes it empty and the cache fills it in place, so that no panic finds a flight
/// without an owner.
pub struct Ticket<H: Deref<Target: Abandon>>(pub(crate) Option<Held<H>>);

impl<H: Deref<Target: Abandon>> Ticket<H> {
    /// A ticket that has nothing to do with any cache, as that of a bypassing call stays.
    #[inline]
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(None)
    }

    /// Polls the body, so that the calls it makes are known to be within this computation.
    pub fn drive<F: Future>(&self, mut body: Pin<&mut F>) -> impl Future<Output = F::Output> {
        let id = self.0.as_ref().filter(|held| held.call.leads()).map(|held| held.call.id);
        poll_fn(move |context| {
            let _scope = id.map(Polling::enter);
            body.as_mut().poll(context)
        })
    }

    /// Another caller's error, which this call is to return in place of running the body.
    pub fn shared_error<E: Clone + 'static>(&self) -> Option<E> {
        let Step::Fail(error) = self.0.as_ref()?.call.step.as_deref()? else { return None };
        error.downcast_ref().cloned()
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, H: Deref<Target = Inner<K, V, S>>> Ticket<H> {
    /// Returns the value, or else leaves the body to the caller. A task must then await
    /// [`resolve`](Self::resolve), whereas a thread has waited here. The ticket must be empty.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn begin<C: Source<Hold = H>>(
        &mut self,
        source: C,
        query: impl Probe<K>,
        request: Request,
    ) -> Option<V> {
        let Inner { hasher, core } = source.inner();
        let full_hash = lookup::hash(hasher, &query);
        let hash = ShortHash::of(full_hash);
        if C::HAS_LEASES
            && !request.refreshes
            && let Some(value) = core.control.leases.hit(&core.entries, hash, &Looking(&query))
        {
            return Some(value);
        }
        let (mut state, mut is_absent) = (core.control.lock(), false);
        if !request.refreshes {
            match state.lender.hit(&core.entries, hash, &Looking(&query)) {
                Ok(value) => return Some(value.clone()),
                Err(absent) => is_absent = absent,
            }
        }
        let (call, mut query) =
            (&mut *self.fill(Held::new(source.hold(), request)).call, Probed(Some(query)));
        let only_computes =
            matches!(request, Request { purpose: Purpose::Compute, detaches: false, .. });
        if is_absent && only_computes && state.try_start(hash, call, Id::new(request.wait_mode)) {
            state.payloads.rw(&core.payloads).set_key(call.flight, query.take_key());
            return None;
        }
        core.miss_and_wait(state, full_hash, &mut query, call)
    }

    /// Unlike `Option::insert`, it compiles no drop of an earlier call.
    #[inline]
    pub(super) fn fill(&mut self, held: Held<H>) -> &mut Held<H> {
        let held = ManuallyDrop::new(held);
        let None = self.0 else { unreachable!("a ticket serves one call") };
        self.0 = Some(ManuallyDrop::into_inner(held));
        let Some(held) = &mut self.0 else { unreachable!() };
        held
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
        let Poll::Ready(value) = self.poll_resolve(Waker::noop()) else {
            unreachable!("a thread's waits block")
        };
        value
    }

    /// Waits until another caller or the store gives the value, or this task is to compute it.
    pub fn resolve(&mut self) -> impl Future<Output = Option<V>> {
        poll_fn(|context| self.poll_resolve(context.waker()))
    }

    /// Gives the body's error to the waiters, and to later callers for `error_ttl`.
    pub fn share_error<E: Clone + Send + Sync + 'static>(&mut self, error: &E) {
        if let Some(Held { cache, call }) = &mut self.0
            && call.leads()
        {
            cache.core.erased().fail(call, &(Arc::new(error.clone()) as _));
        }
    }

    /// For a computation that failed, the stale value if there still is one.
    #[inline]
    pub(crate) fn fallback(&self) -> Option<V> {
        let Some(Held { cache, call }) = &self.0 else { return None };
        cache.core.fallback(call)
    }

    #[inline]
    fn poll_finish(&mut self, value: &V, waker: &Waker) -> Poll<()> {
        match &mut self.0 {
            Some(Held { cache, call }) => cache.core.poll_finish(call, value, waker),
            None => Poll::Ready(()),
        }
    }

    /// Stores a thread's value, and hands it to the waiters.
    #[inline]
    pub(crate) fn finish(&mut self, value: V) -> V {
        let _ready = self.poll_finish(&value, Waker::noop());
        value
    }

    /// The same for a task.
    pub fn finish_async(&mut self, value: &V) -> impl Future<Output = ()> {
        poll_fn(move |context| self.poll_finish(value, context.waker()))
    }
}
