//! The state that all callers share, and the one way to get at it.

use std::any::Any;
use std::ops::Deref;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::flight::Flights;
use super::lease::{Leases, Loan};
use super::meter::Meter;
use super::reaper::{Reap, Reaper};
use super::tier::Tier;
use crate::engine::{Engine, Outbox};
use crate::mode::{Mode, Shared};
use crate::policy::{Policy, Terms};
use crate::time::{self, Nanos};

/// Sees the hash of every request, in order. A cache that has one gives no leases.
pub(crate) trait Observer: Any + Send {
    fn observe(&mut self, hash: u64);
}

/// The settings that only a shared cache has.
pub(crate) struct Sharing<K, V> {
    pub(crate) max_wait: Duration,
    pub(crate) observer: Option<Box<dyn Observer>>,
    pub(crate) tier: Option<Arc<dyn Tier<K, V>>>,
    /// Whether to estimate the time spent computing.
    pub(crate) metered: bool,
}

impl<K, V> Default for Sharing<K, V> {
    fn default() -> Self {
        Self { max_wait: Duration::from_secs(30), observer: None, tier: None, metered: false }
    }
}

pub(super) struct State<K, V> {
    pub(super) engine: Engine<K, V>,
    pub(super) flights: Flights<K, V>,
    pub(super) observer: Option<Box<dyn Observer>>,
    pub(super) loan: Loan<K, V>,
    pub(super) reaper: Option<Reaper>,
}

/// Keeps what writers change off the cache lines that lease holders read.
#[repr(align(128))]
struct Padded<T>(T);

pub(crate) struct Hub<K, V, S, M: Mode> {
    pub(super) hasher: S,
    pub(super) leases: Leases<K, V>,
    /// It was built with a limit and nothing else that a hit or a miss has to attend to.
    pub(super) plain: bool,
    pub(super) policy: Policy<K, V>,
    pub(super) max_wait: Nanos,
    pub(super) tier: Option<Arc<dyn Tier<K, V>>>,
    state: Padded<M::Lock<State<K, V>>>,
}

/// The lock, held. The fields drop in order, so callbacks run once it has been released.
pub(super) struct Session<'a, K: 'a, V: 'a, M: Mode> {
    pub(super) state: M::Guard<'a, State<K, V>>,
    pub(super) out: Outbox<'a, K, V>,
    pub(super) now: Nanos,
}

impl<K, V, S, M: Mode> Hub<K, V, S, M> {
    pub(super) fn new(
        limit: usize,
        policy: Policy<K, V>,
        sharing: Sharing<K, V>,
        hasher: S,
        this: Option<Weak<dyn Reap>>,
    ) -> Self {
        let Sharing { max_wait, observer, tier, metered } = sharing;
        let plain = policy.is_plain() && observer.is_none() && tier.is_none();
        let state = State {
            engine: Engine::new(limit, &policy),
            flights: Flights::new(Meter::new(metered)),
            observer,
            loan: Loan::new(),
            reaper: this.filter(|_| policy.clock.is_none()).map(Reaper::new),
        };
        let (max_wait, state) = (time::nanos(max_wait), Padded(M::new_lock(state)));
        Self { hasher, leases: Leases::new(), plain, policy, max_wait, tier, state }
    }

    /// Takes the lock, but leaves the table with the lease holders.
    #[inline]
    pub(super) fn lock(&self) -> M::Guard<'_, State<K, V>> {
        M::lock(&self.state.0)
    }

    /// Takes the lock and the table.
    #[inline]
    pub(super) fn seize(&self) -> M::Guard<'_, State<K, V>> {
        let mut guard = self.lock();
        let State { loan, engine, .. } = &mut *guard;
        loan.recall(&self.leases, engine);
        guard
    }

    #[inline]
    pub(super) fn session<'a>(&'a self, state: M::Guard<'a, State<K, V>>) -> Session<'a, K, V, M> {
        Session { state, out: Outbox::new(&self.policy.callbacks), now: 0 }
    }

    /// Begins any operation but a request or a store.
    pub(super) fn open(&self) -> Session<'_, K, V, M> {
        let mut session = self.session(self.seize());
        session.now = session.state.engine.advance(&mut session.out);
        session
    }

    /// Begins an operation that is to store an entry on these terms.
    pub(super) fn open_to_store(&self, terms: &Terms<K, V>) -> Session<'_, K, V, M> {
        let mut session = self.session(self.seize());
        session.now = session.state.engine.advance_to_store(terms, &mut session.out);
        session
    }
}

impl<'a, K, V, M: Mode> Session<'a, K, V, M> {
    /// Ends the session before `result` is returned, which a callback's panic would else leak.
    #[inline]
    pub(super) fn end<T>(self, result: T) -> T {
        drop(self);
        result
    }

    /// Releases the lock. The callbacks run when the outbox is delivered or dropped.
    #[inline]
    pub(super) fn unlock(self) -> Outbox<'a, K, V> {
        self.out
    }
}

impl<K: Send + Sync, V: Send + Sync, S: Send + Sync> Reap for Hub<K, V, S, Shared> {
    /// Releases one batch. If more is due, the alarm that it sets goes off at once.
    fn reap(&self) {
        let mut session = self.open();
        let State { engine, reaper, .. } = &mut *session.state;
        engine.free_if_empty(&mut session.out);
        self.leases.shrink();
        reaper.iter_mut().for_each(|it| it.rearm(engine.next_releases()));
    }
}

/// A computation's hold on its cache. It is owned where the body may need `&mut` of the owner.
pub(crate) enum Held<'a, K, V, S, M: Mode> {
    Borrowed(&'a Hub<K, V, S, M>),
    Owned(M::Pointer<Hub<K, V, S, M>>),
}

impl<K, V, S, M: Mode> Deref for Held<'_, K, V, S, M> {
    type Target = Hub<K, V, S, M>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        match self {
            Self::Borrowed(hub) => hub,
            Self::Owned(hub) => hub,
        }
    }
}
