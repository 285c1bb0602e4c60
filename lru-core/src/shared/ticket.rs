//! A call's hold on its cache, from the miss until the value is stored.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use super::core::Core;
use super::locked::State;
use crate::index::ShortHash;
use crate::single_flight::{Call, Caller, Id, Polling, Purpose, Role, Style};
use crate::sync::Guard;
use crate::table::Probed;
use crate::table::lookup::{self, Probe};

/// What a `SharedCache` points to.
pub struct Inner<K, V, S> {
    pub(crate) hasher: S,
    pub(crate) core: Core<K, V>,
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Inner<K, V, S> {
    /// A look-up that never computes.
    #[inline]
    pub(crate) fn get(&self, query: impl Probe<K>, purpose: Purpose) -> Option<V> {
        let (hash, mut query) = (lookup::hash(&self.hasher, &query), Probed(Some(query)));
        self.core.hit(ShortHash::of(hash), &query).map_or_else(
            |state| {
                let (caller, mut call) = (Caller::new(purpose, hash), Call::new(Id::LOWEST));
                self.core.miss(state, ShortHash::of(hash), &mut query, &caller, &mut call)
            },
            Some,
        )
    }
}

/// The part of [`Inner`] that a ticket needs when it is dropped.
pub trait Abandon {
    fn abandon(&self, call: &mut Call);
}

impl<K, V, S> Abandon for Inner<K, V, S> {
    #[inline]
    fn abandon(&self, call: &mut Call) {
        self.core.abandon(call);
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

/// The caller makes it empty and the cache fills it in place, so that no panic finds a flight
/// without an owner. Dropped unfinished, it lets a waiter take over.
pub struct Ticket<H: Deref<Target: Abandon>>(Option<Held<H>>);

struct Held<H: Deref<Target: Abandon>> {
    cache: H,
    call: Call,
}

impl<H: Deref<Target: Abandon>> Ticket<H> {
    /// A ticket that has nothing to do with any cache, as that of a bypassing call stays.
    #[inline]
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(None)
    }

    /// Polls the body, so that the calls it makes are known to be within this computation.
    pub fn drive<F: Future>(&self, mut body: Pin<&mut F>) -> impl Future<Output = F::Output> {
        let id = self.0.as_ref().map(|held| held.call.id);
        poll_fn(move |context| {
            let _scope = id.map(Polling::enter);
            body.as_mut().poll(context)
        })
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, H: Deref<Target = Inner<K, V, S>>> Ticket<H> {
    /// Returns the value, or else leaves the body to the caller. A task must then await
    /// [`resolve`](Self::resolve), whereas a thread has waited here.
    #[inline]
    pub(crate) fn begin(
        &mut self,
        source: impl Source<Hold = H>,
        query: impl Probe<K>,
        purpose: Purpose,
        style: Style,
    ) -> Option<V> {
        let Inner { hasher, core } = source.inner();
        let (hash, query) = (lookup::hash(hasher, &query), Probed(Some(query)));
        let state = match purpose {
            Purpose::Refresh => core.state.0.lock(),
            _ => match core.hit(ShortHash::of(hash), &query) {
                Ok(value) => return Some(value),
                Err(state) => state,
            },
        };
        self.miss(source.hold(), state, query, hash, purpose, style)
    }

    #[inline(never)]
    fn miss(
        &mut self,
        cache: H,
        state: Guard<'_, State<K, V>>,
        mut query: Probed<impl Probe<K>>,
        hash: u64,
        purpose: Purpose,
        style: Style,
    ) -> Option<V> {
        let Held { cache, call } = self.0.insert(Held { cache, call: Call::new(Id::new(style)) });
        let core = &cache.core;
        let value =
            core.miss(state, ShortHash::of(hash), &mut query, &Caller::new(purpose, hash), call);
        if call.step.is_none() || matches!(style, Style::Task) {
            return value;
        }
        let Poll::Ready(value) = core.poll_resolve(call, &mut Context::from_waker(Waker::noop()))
        else {
            unreachable!("a thread's waits block")
        };
        value
    }

    /// Waits until another caller or the store gives the value, or this task is to compute it.
    pub fn resolve(&mut self) -> impl Future<Output = Option<V>> {
        poll_fn(|context| match &mut self.0 {
            Some(Held { cache, call }) if call.step.is_some() => {
                cache.core.poll_resolve(call, context)
            }
            _ => Poll::Ready(None),
        })
    }

    /// For a computation that failed, the stale value if there still is one.
    #[inline]
    pub(crate) fn fallback(&self) -> Option<V> {
        let Held { cache, call } = self.0.as_ref()?;
        cache.core.fallback(call)
    }

    /// Stores a thread's value, and hands it to the waiters.
    #[inline(never)]
    pub(crate) fn finish(&mut self, value: V) -> V {
        if let Some(Held { cache, call }) = &mut self.0 {
            let _ready =
                cache.core.poll_finish(call, &value, &mut Context::from_waker(Waker::noop()));
        }
        value
    }

    /// The same for a task.
    pub fn finish_async(&mut self, value: &V) -> impl Future<Output = ()> {
        poll_fn(move |context| match &mut self.0 {
            Some(Held { cache, call }) => cache.core.poll_finish(call, value, context),
            None => Poll::Ready(()),
        })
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
