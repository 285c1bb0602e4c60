//! A call that found no value: the right and the duty to compute one.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;

use super::flight::Attempt;
use super::graph::{Id, Polling};
use super::hub::{Held, State};
use super::room::Room;
use super::style::{Style, block};
use super::tier::{Claim, Intent};
use crate::entry_options::EntryOptions;
use crate::mode::Mode;
use crate::policy::Terms;
use crate::time::{self, Nanos};

/// The caller makes it idle and the cache fills it in place, so that no panic finds a flight
/// without an owner. Dropped unfinished, it lets a waiter take over.
pub struct Ticket<'a, K, V, S, M: Mode> {
    pub(super) hub: Option<Held<'a, K, V, S, M>>,
    pub(super) role: Role<K, V>,
}

pub(super) struct Role<K, V> {
    /// `None` while the cache is not to hear of this call's result.
    pub(super) attempt: Option<Attempt>,
    pub(super) detour: Option<Box<Detour<K, V>>>,
}

/// What only some calls have to do, kept out of the way of the others.
pub(super) enum Detour<K, V> {
    Wait { hash: u64, key: K, room: Arc<Room<V>>, leader: Id },
    Fetch(Intent),
    Save(Claim, Style),
}

impl<K, V, S, M: Mode> Ticket<'_, K, V, S, M> {
    /// A ticket that has nothing to do with any cache, as that of a bypassing call stays.
    #[inline]
    pub const fn idle() -> Self {
        Self { hub: None, role: Role { attempt: None, detour: None } }
    }

    /// Polls the body, so that the calls it makes are known to be within this computation.
    pub fn drive<F: Future>(&self, mut body: Pin<&mut F>) -> impl Future<Output = F::Output> {
        let id = self.role.attempt.map(|attempt| attempt.id);
        poll_fn(move |context| {
            let _scope = id.map(Polling::enter);
            body.as_mut().poll(context)
        })
    }

    /// Ends the attempt as a failure, unless it has ended.
    #[cold]
    pub(super) fn abandon(&mut self) {
        // A claim is given up first, so that whoever takes over does not wait for it.
        self.role.detour = None;
        if let Some((hub, attempt)) = self.hub.as_deref().zip(self.role.attempt.take()) {
            let _dropped_after_the_lock = hub.lock().flights.abandon(attempt);
        }
    }
}

impl<K: Eq + Clone, V: Clone, S, M: Mode> Ticket<'_, K, V, S, M> {
    /// For a computation that failed, the stale value if there still is one.
    pub(crate) fn fallback(&self) -> Option<V> {
        let (hub, attempt) = self
            .hub
            .as_deref()
            .zip(self.role.attempt)
            .filter(|(hub, _)| !hub.policy.stale.is_zero())?;
        let session = hub.open();
        let State { engine, flights, .. } = &*session.state;
        let (key, _) = flights.get(attempt).filter(|(_, flight)| !flight.has(|it| it.refreshes))?;
        let index = engine.find(attempt.hash, |it| it == key)?;
        let value = engine.is_usable(index, session.now).then(|| engine.entry(index).1.clone());
        session.end(value)
    }

    /// Stores a thread's value, and hands it to the waiters.
    #[inline]
    pub(crate) fn finish(&mut self, value: V) -> V {
        if self.commit_plain(&value) { value } else { self.finish_blocking(value) }
    }

    #[inline(never)]
    fn finish_blocking(&mut self, value: V) -> V {
        block(self.finish_fully(value))
    }

    /// The same for a task.
    pub async fn finish_async(&mut self, value: V) -> V {
        if self.commit_plain(&value) { value } else { self.finish_fully(value).await }
    }

    async fn finish_fully(&mut self, value: V) -> V {
        let Some(mut terms) = self.terms(&value) else { return value };
        if let Some(Detour::Save(claim, style)) = self.role.detour.take().map(|it| *it)
            && let Some(tier) = self.hub.as_ref().and_then(|hub| hub.tier.as_ref())
        {
            let deadline = time::now().saturating_add(terms.lifetime);
            let saving = tier.save(vec![(claim, &value, terms.lifetime)], style);
            let saved = saving.await[0];
            self.cap(&mut terms, if saved { deadline } else { 0 });
        }
        self.commit(&value, terms);
        value
    }

    /// Stores a value that the second tier had.
    pub(super) fn adopt(&mut self, value: &V, deadline: Nanos) {
        if let Some(mut terms) = self.terms(value) {
            self.cap(&mut terms, deadline);
            self.commit(value, terms);
        }
    }

    /// Keeps a copy from outliving the stored entry. Time on another clock cannot be compared.
    pub(super) fn cap(&self, terms: &mut Terms<K, V>, deadline: Nanos) {
        if deadline == 0 || self.hub.as_ref().is_some_and(|hub| hub.policy.clock.is_none()) {
            terms.latest = deadline;
        }
    }

    pub(super) fn key(&self) -> Option<K> {
        let (hub, attempt) = self.hub.as_deref().zip(self.role.attempt)?;
        hub.lock().flights.get(attempt).map(|(key, _)| key.clone())
    }

    /// The terms for this value, unless it is of no use to anyone else.
    fn terms(&self, value: &V) -> Option<Terms<K, V>> {
        let policy = &self.role.attempt.and(self.hub.as_deref())?.policy;
        match policy.accepts(value) {
            false => None,
            true if policy.reads_entries() => {
                Some(policy.terms(&self.key()?, value, EntryOptions::new()))
            }
            true => Some(policy.uniform_terms()),
        }
    }

    /// [`commit`](Self::commit) for the common case: a new key in a plain cache, and no waiter.
    #[inline(never)]
    fn commit_plain(&mut self, value: &V) -> bool {
        let Some((hub, attempt)) =
            self.hub.as_deref().zip(self.role.attempt).filter(|(hub, _)| hub.plain)
        else {
            return false;
        };
        let copy = value.clone();
        let mut state = hub.seize();
        let State { engine, flights, .. } = &mut *state;
        if !engine.is_plain() || flights.get(attempt).is_none_or(|(_, flight)| flight.has(|_| true))
        {
            return false;
        }
        let evicted = engine.store_plain(attempt.hash, flights.land(attempt).0, copy, None);
        drop(state);
        self.role.attempt = None;
        drop(evicted);
        true
    }

    fn commit(&mut self, value: &V, terms: Terms<K, V>) {
        let Some((hub, attempt)) = self.hub.as_deref().zip(self.role.attempt) else { return };
        // Declared before the session, so that a panic under the lock drops them after it.
        let (mut copy, mut discarded) = (Some(value.clone()), None);
        let host;
        let mut session = hub.open_to_store(&terms);
        let State { engine, flights, .. } = &mut *session.state;
        let Some((key, flight)) = flights.get(attempt) else { return };
        let old = flight
            .has(|it| it.replaces)
            .then(|| engine.find(attempt.hash, |it| it == key))
            .flatten();
        // A copy that has run out on its way from the store must not displace a stale value.
        let too_late = (1..=session.now).contains(&terms.latest)
            && old.is_some_and(|it| !engine.is_live(it, session.now));
        let (unwanted, revoked) = (too_late || flight.has(|it| it.void), terms.latest == 0);
        let key;
        (key, host) = flights.land(attempt);
        self.role.attempt = None;
        match copy.take_if(|_| !unwanted) {
            Some(copy) => hub.store(&mut session, (attempt.hash, key, copy), old, terms),
            None => discarded = Some(key),
        }
        // The waiters go first: a callback may be slow, or may call for a key that they hold.
        let callbacks = session.unlock();
        // Some may have come after another process's invalidation, so they must ask again.
        if let Some(host) = host.filter(|_| !revoked) {
            host.answer(value.clone());
        }
        drop((callbacks, discarded));
    }
}

impl<K, V, S, M: Mode> Drop for Ticket<'_, K, V, S, M> {
    #[inline]
    fn drop(&mut self) {
        if self.role.attempt.is_some() {
            self.abandon();
        }
    }
}
