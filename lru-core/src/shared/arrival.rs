//! What a caller that may compute does: take a value, lead a computation, or wait for one.

use std::hash::Hash;

use super::graph::Id;
use super::hub::{Held, Hub, Session, State};
use super::room::{Host, Verdict};
use super::style::{Style, block};
use super::ticket::{Detour, Role, Ticket};
use super::tier::{Fetched, Intent};
use crate::lookup::{Owned, Probe};
use crate::mode::Mode;
use crate::time;

/// After waiting through this many failures, a caller runs its own attempt.
pub(crate) const FAILURES_BORNE: u32 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    New,
    /// It recomputes whatever is there, and supersedes a computation under way.
    Refreshing,
    /// It has waited, and may wait again.
    Returning,
    /// It has waited enough.
    Insisting,
}

#[inline]
fn owned<K>(query: impl Probe<K>) -> K {
    query.into_key().expect("a caller that may compute can make its key")
}

impl<K: Clone, V: Clone, S, M: Mode> Hub<K, V, S, M> {
    /// Gives a value, or else the caller's `role`.
    #[inline(never)]
    fn arrive(
        &self,
        hash: u64,
        query: impl Probe<K>,
        caller: Caller,
        style: Style,
        role: &mut Role<K, V>,
    ) -> Option<V> {
        let mut state = self.lock();
        if self.plain && caller == Caller::New && state.engine.is_plain() {
            if let Some(value) = self.request_plain(&mut state, hash, &query) {
                return Some(value);
            }
            if state.flights.find(hash, |key| query.matches(key)).is_none() {
                role.attempt = Some(state.flights.start(hash, owned(query), Id::new(style)));
                state.engine.count(false);
                return None;
            }
        }
        let mut unused = None;
        let mut session = self.open_to_request(state, hash, unused.insert(query));
        let value = self.assign(&mut session, hash, &mut unused, (caller, style), role);
        session.end(value)
    }

    /// The general case. A `query` that is not needed stays, to be dropped after the lock.
    #[inline(never)]
    fn assign(
        &self,
        session: &mut Session<'_, K, V, M>,
        hash: u64,
        unused: &mut Option<impl Probe<K>>,
        (caller, style): (Caller, Style),
        role: &mut Role<K, V>,
    ) -> Option<V> {
        let query = unused.as_ref()?;
        if matches!(caller, Caller::New | Caller::Refreshing) {
            session.state.observer.iter_mut().for_each(|it| it.observe(hash));
        }
        let refreshes = caller == Caller::Refreshing;
        let mut expired = None;
        if refreshes {
            session.state.flights.invalidate(hash, |key| query.matches(key));
        } else {
            match self.request(session, hash, query) {
                Ok(value) => return Some(value),
                Err(entry) => expired = entry,
            }
        }

        let State { engine, flights, .. } = &mut *session.state;
        let stale = expired.filter(|&index| engine.is_usable(index, session.now));
        role.attempt = Some(match flights.find(hash, |key| query.matches(key)) {
            None => {
                let attempt = flights.start(hash, owned(unused.take()?), Id::new(style));
                if refreshes || expired.is_some() {
                    let notes = flights.at(attempt.index).notes();
                    (notes.replaces, notes.refreshes) = (true, refreshes);
                }
                attempt
            }
            Some(index) => match (flights.at(index).leader(), stale) {
                (Some(_), Some(stale)) => {
                    let value = engine.entry(stale).1.clone();
                    engine.count(true);
                    return Some(value);
                }
                (Some(leader), None) if caller != Caller::Insisting && self.max_wait > 0 => {
                    let room = flights
                        .at(index)
                        .notes()
                        .host
                        .get_or_insert_with(|| Host::new(self.max_wait))
                        .room();
                    role.detour = Some(Box::new(Detour::Wait {
                        hash,
                        key: owned(unused.take()?),
                        room,
                        leader,
                    }));
                    return None;
                }
                _ => flights.take_over(hash, index, Id::new(style)),
            },
        });
        // With a store, it is not yet known whether the body will run.
        match (&self.tier, caller) {
            (None, _) => engine.count(false),
            (Some(_), Caller::Refreshing) => {
                role.detour = Some(Box::new(Detour::Fetch(Intent::Refresh)))
            }
            (Some(_), caller) => {
                let patience = if caller == Caller::Insisting { 0 } else { self.max_wait };
                let give_up = time::now().saturating_add(patience);
                role.detour = Some(Box::new(Detour::Fetch(Intent::Read { give_up })));
            }
        }
        None
    }
}

impl<'a, K: Hash + Eq + Clone, V: Clone, S, M: Mode> Ticket<'a, K, V, S, M> {
    /// Gives a value, or else takes on the caller's role.
    #[inline]
    pub(crate) fn arrive(
        &mut self,
        hub: Held<'a, K, V, S, M>,
        hash: u64,
        query: impl Probe<K>,
        caller: Caller,
        style: Style,
    ) -> Option<V> {
        self.hub.insert(hub).arrive(hash, query, caller, style, &mut self.role)
    }

    /// Blocks until another caller or the store gives the value, or this thread is to compute it.
    #[inline]
    pub(crate) fn resolve(&mut self) -> Option<V> {
        if self.role.detour.is_some() { self.resolve_blocking() } else { None }
    }

    #[inline(never)]
    fn resolve_blocking(&mut self) -> Option<V> {
        block(self.follow_detours(Style::Thread))
    }

    /// The same for a task. The wait is boxed, to keep it out of every caller's future.
    pub async fn resolve_async(&mut self) -> Option<V> {
        if self.role.detour.is_some() {
            Box::pin(self.follow_detours(Style::Task)).await
        } else {
            None
        }
    }

    async fn follow_detours(&mut self, style: Style) -> Option<V> {
        let mut failures = 0;
        loop {
            let (hub, detour) = (self.hub.as_deref()?, *self.role.detour.take()?);
            let (hash, key, room, leader) = match detour {
                Detour::Wait { hash, key, room, leader } => (hash, key, room, leader),
                Detour::Fetch(intent) => return self.fetch(intent, style).await,
                Detour::Save(..) => unreachable!("a claim is the end of the detours"),
            };
            let verdict = room.door.wait(leader, style).await;
            if let Some(value) = room.answer.get().cloned() {
                hub.lock().engine.count(true);
                return Some(value);
            }
            failures += 1;
            let caller = match verdict {
                Verdict::Cycle => {
                    hub.lock().engine.count(false);
                    return None;
                }
                Verdict::Closed if failures < FAILURES_BORNE => Caller::Returning,
                Verdict::Closed | Verdict::Overdue => Caller::Insisting,
            };
            if let Some(value) = hub.arrive(hash, Owned(key), caller, style, &mut self.role) {
                return Some(value);
            }
        }
    }

    async fn fetch(&mut self, intent: Intent, style: Style) -> Option<V> {
        let hub = self.hub.as_deref()?;
        let fetching = hub
            .tier
            .as_ref()
            .zip(self.key())
            .map(|(tier, key)| tier.fetch(&[key], intent, None, style));
        let fetched = match fetching {
            Some(fetching) => fetching.await.remove(0),
            None => Fetched::Unavailable,
        };
        let found = matches!(fetched, Fetched::Found(..));
        let mut state = hub.lock();
        state.engine.count(found);
        state.engine.stats.store_hits += u64::from(found);
        self.role.attempt.inspect(|&attempt| state.flights.time_from_here(attempt, !found));
        drop(state);
        match fetched {
            Fetched::Found(value, deadline) => {
                self.adopt(&value, deadline);
                return Some(value);
            }
            Fetched::Claimed(claim) => {
                self.role.detour = Some(Box::new(Detour::Save(claim, style)))
            }
            Fetched::Busy | Fetched::Unavailable => {}
        }
        None
    }
}
