//! The state that all callers share, and the one way to get at it.

use std::any::Any;
use std::hash::BuildHasher;
use std::ops::Deref;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::flight::Flights;
use super::lease::{Found, Leases, Loan};
use super::meter::Meter;
use super::reaper::{Reap, Reaper};
use super::tier::Tier;
use crate::engine::{Engine, Event, Index, Outbox};
use crate::lookup::{self, Probe};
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
    loan: Loan<K, V>,
    reaper: Option<Reaper>,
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

impl<K, V, S: BuildHasher, M: Mode> Hub<K, V, S, M> {
    #[inline]
    pub(crate) fn hash(&self, query: &impl Probe<K>) -> u64 {
        lookup::hash(&self.hasher, query)
    }
}

impl<K: Clone, V: Clone, S, M: Mode> Hub<K, V, S, M> {
    /// A hit that needs no session: through a lease, or in a plain cache of one thread.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn quick_hit(&self, hash: u64, query: &impl Probe<K>) -> Option<V> {
        if M::LEASES {
            return self.leases.hit(hash, query);
        }
        let engine = &mut self.lock().engine;
        (self.plain && engine.is_plain())
            .then(|| engine.hit_plain(hash, |key| query.matches(key)).cloned())?
    }

    /// [`request`](Self::request) for a plain engine, where nothing expires or calls back.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn request_plain(
        &self,
        state: &mut State<K, V>,
        hash: u64,
        query: &impl Probe<K>,
    ) -> Option<V> {
        let State { loan, engine, .. } = state;
        if loan.is_lent() {
            let Found::Live(value) = loan.hit(&self.leases, engine, hash, query) else {
                return None;
            };
            return Some(value);
        }
        let value = engine.hit_plain(hash, |key| query.matches(key))?.clone();
        self.offer_lease(state);
        Some(value)
    }

    /// A hit, for a caller that will come again if there is none.
    pub(crate) fn hit(&self, hash: u64, query: &impl Probe<K>) -> Option<V> {
        let mut session = self.open_to_request(self.lock(), hash, query);
        let value = self.request(&mut session, hash, query).ok()?;
        session.state.observer.iter_mut().for_each(|it| it.observe(hash));
        session.end(Some(value))
    }

    /// Begins a request. What has expired leaves first, with the lock released in between, so that
    /// its callbacks never run within a flight of the same key.
    pub(super) fn open_to_request<'a>(
        &'a self,
        state: M::Guard<'a, State<K, V>>,
        hash: u64,
        query: &impl Probe<K>,
    ) -> Session<'a, K, V, M> {
        let mut session = self.session(state);
        let State { loan, engine, .. } = &mut *session.state;
        if loan.is_lent() {
            if !loan.has_expired(hash, query) {
                return session;
            }
            loan.recall(&self.leases, engine);
        }
        session.now = engine.advance(&mut session.out);
        if !session.out.is_empty() {
            drop(session);
            session = self.session(self.seize());
            session.now = session.state.engine.now();
        }
        session
    }

    /// Counts and gives a hit. Otherwise it gives the key's expired entry, if that is still there,
    /// and the table may be lent unless it is.
    #[inline]
    pub(super) fn request(
        &self,
        session: &mut Session<'_, K, V, M>,
        hash: u64,
        query: &impl Probe<K>,
    ) -> Result<V, Option<Index>> {
        let State { loan, engine, .. } = &mut *session.state;
        if loan.is_lent() {
            match loan.hit(&self.leases, engine, hash, query) {
                Found::Live(value) => return Ok(value),
                Found::Absent => return Err(None),
                Found::Expired => loan.recall(&self.leases, engine),
            }
            session.now = engine.now();
        }
        let index = match engine.find(hash, |key| query.matches(key)) {
            Some(index) if engine.is_live(index, session.now) => index,
            expired => return Err(expired),
        };
        self.use_entry(session, index);
        let value = session.state.engine.entry(index).1.clone();
        session.state.engine.count(true);
        self.offer_lease(&mut session.state);
        Ok(value)
    }

    #[inline]
    fn offer_lease(&self, state: &mut State<K, V>) {
        let State { loan, engine, observer, .. } = state;
        if M::LEASES
            && loan.earns()
            && engine.has_simple_hits()
            && observer.is_none()
            && self.policy.callbacks.on_use.is_none()
        {
            loan.lend(&self.leases, engine);
        }
    }

    #[inline]
    pub(super) fn use_entry(&self, session: &mut Session<'_, K, V, M>, index: Index) {
        session.state.engine.mark_used(index, session.now);
        self.announce_use(session, index);
    }

    #[inline]
    fn announce_use(&self, session: &mut Session<'_, K, V, M>, index: Index) {
        let engine = &session.state.engine;
        if let Some(callback) = engine.on_use(index, &self.policy.callbacks) {
            let (key, value) = engine.entry(index);
            session.out.push(Event::Used(key.clone(), value.clone(), Arc::clone(callback)));
        }
    }

    /// Stores an entry in the place of `old`, the one that has its key.
    pub(super) fn store(
        &self,
        session: &mut Session<'_, K, V, M>,
        entry: (u64, K, V),
        old: Option<Index>,
        terms: Terms<K, V>,
    ) {
        let State { engine, reaper, .. } = &mut *session.state;
        match engine.store(entry, old, terms, session.now, &mut session.out) {
            Ok(index) => {
                if let Some(reaper) = reaper {
                    reaper.arm(engine.next_releases());
                }
                self.announce_use(session, index);
            }
            Err((key, value, callbacks)) => session.out.push(Event::Refused(key, value, callbacks)),
        }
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
