//! Finding, using and storing one entry of a shared cache.

use std::hash::BuildHasher;
use std::sync::Arc;

use super::hub::{Hub, Session, State};
use super::lease::Found;
use crate::engine::{Event, Index};
use crate::lookup::{self, Probe};
use crate::mode::Mode;
use crate::policy::Terms;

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
