//! The right and the duty to compute one value.

use std::future::poll_fn;
use std::pin::Pin;

use super::flight::Attempt;
use super::graph::Polling;
use super::hub::{Held, State};
use super::meter::Sample;
use super::style::block;
use super::tier::Claim;
use crate::entry_options::EntryOptions;
use crate::mode::Mode;
use crate::policy::Terms;
use crate::time::{self, NEVER, Nanos};

/// A caller's part in a flight.
#[derive(Clone, Copy)]
pub(super) struct Lead {
    pub(super) hash: u64,
    pub(super) attempt: Attempt,
    pub(super) sample: Option<Sample>,
    /// There was a stale value to fall back on.
    pub(super) stale: bool,
}

/// Dropped unfinished, by a panic, a cancellation or an error, it lets a waiter take over.
pub struct Ticket<'a, K, V, S, M: Mode> {
    pub(super) hub: Held<'a, K, V, S, M>,
    /// `None` for a computation that the cache is not to hear of, and once it has.
    pub(super) lead: Option<Lead>,
    pub(super) claim: Option<Box<dyn Claim<V>>>,
}

impl<'a, K, V, S, M: Mode> Ticket<'a, K, V, S, M> {
    #[inline]
    pub(super) fn new(hub: Held<'a, K, V, S, M>, lead: Option<Lead>) -> Self {
        Self { hub, lead, claim: None }
    }

    /// Polls the body, so that the calls it makes are known to be within this computation.
    pub fn drive<F: Future>(&self, mut body: Pin<&mut F>) -> impl Future<Output = F::Output> {
        let id = self.lead.map(|lead| lead.attempt.id);
        poll_fn(move |context| {
            let _scope = id.map(Polling::enter);
            body.as_mut().poll(context)
        })
    }

    #[cold]
    fn abandon(&mut self, lead: Lead) {
        // Given up first, so that whoever takes over does not wait for it.
        self.claim = None;
        let mut state = self.hub.lock();
        stop_meter(&mut state, lead);
        let left = state.flights.abandon(lead.attempt);
        drop(state);
        drop(left);
    }
}

impl<K: Eq + Clone, V: Clone, S, M: Mode> Ticket<'_, K, V, S, M> {
    /// Ends a computation that failed, and gives the stale value if there still is one.
    pub(crate) fn fail(self) -> Option<V> {
        let lead = self.lead.filter(|lead| lead.stale)?;
        let session = self.hub.open();
        let State { engine, flights, .. } = &*session.state;
        let (key, _) = flights.get(lead.attempt)?;
        let index = engine.find(lead.hash, |it| it == key)?;
        engine.is_usable(index, session.now).then(|| engine.entry(index).1.clone())
    }

    /// Stores a thread's value, and hands it to the waiters.
    #[inline]
    pub(crate) fn finish(mut self, value: V) -> V {
        if self.claim.is_some() {
            return self.finish_blocking(value);
        }
        if let Some(terms) = self.terms(&value) {
            self.commit(&value, terms);
        }
        value
    }

    #[inline(never)]
    fn finish_blocking(self, value: V) -> V {
        block(self.finish_async(value))
    }

    /// The same for a task, with the wait for a store if there is one.
    pub async fn finish_async(mut self, value: V) -> V {
        let Some(mut terms) = self.terms(&value) else { return value };
        if let Some(claim) = self.claim.take() {
            let deadline = time::now().saturating_add(terms.lifetime);
            let saving = claim.save(&value, terms.lifetime);
            let saved = saving.await;
            self.cap(&mut terms, if saved { deadline } else { 0 });
        }
        self.commit(&value, terms);
        value
    }

    /// Stores a value that the second tier had.
    pub(super) fn adopt(mut self, value: &V, deadline: Nanos) {
        if let Some(mut terms) = self.terms(value) {
            self.cap(&mut terms, deadline);
            self.commit(value, terms);
        }
    }

    /// Keeps a copy from outliving the stored entry. Time on another clock cannot be compared.
    pub(super) fn cap(&self, terms: &mut Terms<K, V>, deadline: Nanos) {
        if deadline == 0 || (deadline != NEVER && self.hub.policy.clock.is_none()) {
            terms.latest = deadline;
        }
    }

    pub(super) fn key(&self) -> Option<K> {
        self.hub.lock().flights.get(self.lead?.attempt).map(|(key, _)| key.clone())
    }

    /// The terms for this value, unless it is of no use to anyone else.
    #[inline]
    fn terms(&self, value: &V) -> Option<Terms<K, V>> {
        let policy = &self.hub.policy;
        if self.lead.is_none() || !policy.accepts(value) {
            None
        } else if policy.reads_entries() {
            Some(policy.terms(&self.key()?, value, EntryOptions::new()))
        } else {
            Some(policy.uniform_terms())
        }
    }

    fn commit(&mut self, value: &V, terms: Terms<K, V>) {
        let Some(lead) = self.lead else { return };
        // Declared before the session, so that a panic under the lock drops them after it.
        let (mut copy, mut discarded) = (Some(value.clone()), None);
        let host;
        let mut session = self.hub.open_to_store(&terms);
        let State { engine, flights, .. } = &mut *session.state;
        let Some((key, flight)) = flights.get(lead.attempt) else { return };
        let old = flight.replaces.then(|| engine.find(lead.hash, |it| it == key)).flatten();
        let (key, flight) = flights.land(lead.attempt);
        host = flight.host;
        self.lead = None;
        stop_meter(&mut session.state, lead);
        match copy.take_if(|_| !flight.void) {
            Some(copy) => self.hub.store(&mut session, (lead.hash, key, copy), old, terms),
            None => discarded = Some(key),
        }
        // The waiters go first: a callback may be slow, or may call for a key that they hold.
        let callbacks = session.unlock();
        if let Some(host) = host {
            host.answer(value.clone());
        }
        drop((callbacks, discarded));
    }
}

#[inline]
fn stop_meter<K, V>(state: &mut State<K, V>, lead: Lead) {
    if let Some((meter, sample)) = state.meter.as_mut().zip(lead.sample) {
        meter.stop(sample);
    }
}

impl<K, V, S, M: Mode> Drop for Ticket<'_, K, V, S, M> {
    #[inline]
    fn drop(&mut self) {
        if let Some(lead) = self.lead {
            self.abandon(lead);
        }
    }
}
