//! What a caller that may compute does: take a value, lead a computation, or wait for one.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use super::graph::Id;
use super::hub::{Held, Hub, State};
use super::meter::{Meter, Sample};
use super::room::{Host, Room, Verdict};
use super::style::{Style, block};
use super::ticket::{Lead, Ticket};
use super::tier::{Fetched, Intent};
use crate::engine::Engine;
use crate::lookup::{Owned, Probe};
use crate::mode::Mode;

/// After waiting through this many failures, a caller runs its own attempt.
const FAILURES_BORNE: u32 = 2;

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

pub(super) enum Role<K, V> {
    Lead(Lead, Caller),
    Wait(Box<Waiter<K, V>>),
}

pub(super) struct Waiter<K, V> {
    hash: u64,
    key: K,
    room: Arc<Room<V>>,
    leader: Id,
}

impl<K: Clone, V: Clone, S, M: Mode> Hub<K, V, S, M> {
    #[inline(never)]
    pub(super) fn arrive(
        &self,
        hash: u64,
        query: impl Probe<K>,
        caller: Caller,
        style: Style,
    ) -> Result<V, Role<K, V>> {
        let owned =
            |query| Probe::into_key(query).expect("a caller that may compute can make its key");
        let mut session = self.session(self.lock());
        if let Some(observer) = &mut session.state.observer
            && matches!(caller, Caller::New | Caller::Refreshing)
        {
            observer.observe(hash);
        }
        let mut expired = None;
        if caller == Caller::Refreshing {
            session.state.flights.invalidate(hash, |key| query.matches(key));
        } else {
            match self.request(&mut session, hash, &query) {
                Ok(value) => return Ok(value),
                Err(entry) => expired = entry,
            }
        }

        let State { engine, flights, meter, .. } = &mut *session.state;
        let stale = expired.filter(|&index| engine.is_usable(index, session.now));
        let attempt = match flights.find(hash, |key| query.matches(key)) {
            None => {
                let replaces = expired.is_some() || caller == Caller::Refreshing;
                flights.start(hash, owned(query), Id::new(style), replaces)
            }
            Some(index) => match (flights.at(index).leader, stale) {
                (Some(_), Some(stale)) => {
                    let value = engine.entry(stale).1.clone();
                    engine.count(true);
                    return Ok(value);
                }
                (Some(leader), None) if caller != Caller::Insisting && self.max_wait > 0 => {
                    let room = flights
                        .at(index)
                        .host
                        .get_or_insert_with(|| Host::new(self.max_wait))
                        .room();
                    return Err(Role::Wait(Box::new(Waiter {
                        hash,
                        key: owned(query),
                        room,
                        leader,
                    })));
                }
                _ => flights.take_over(index, Id::new(style)),
            },
        };
        // With a store, it is not yet known whether the body will run.
        let sample = if self.tier.is_none() { count_miss(engine, meter) } else { None };
        Err(Role::Lead(Lead { hash, attempt, sample, stale: stale.is_some() }, caller))
    }
}

#[inline]
fn count_miss<K, V>(engine: &mut Engine<K, V>, meter: &mut Option<Meter>) -> Option<Sample> {
    engine.count(false);
    meter.as_mut()?.start()
}

/// A call that found no value in memory.
pub struct Pending<'a, K, V, S, M: Mode> {
    ticket: Ticket<'a, K, V, S, M>,
    waiter: Option<Box<Waiter<K, V>>>,
    caller: Caller,
}

impl<'a, K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> Pending<'a, K, V, S, M> {
    /// A call that computes, and whose result the cache does not hear of.
    #[inline]
    pub(crate) fn detached(hub: Held<'a, K, V, S, M>) -> Self {
        Self { ticket: Ticket::new(hub, None), waiter: None, caller: Caller::New }
    }

    #[inline]
    pub(super) fn new(hub: Held<'a, K, V, S, M>, role: Role<K, V>) -> Self {
        let mut pending = Self::detached(hub);
        pending.assume(role);
        pending
    }

    #[inline]
    fn assume(&mut self, role: Role<K, V>) {
        match role {
            Role::Lead(lead, caller) => (self.ticket.lead, self.caller) = (Some(lead), caller),
            Role::Wait(waiter) => self.waiter = Some(waiter),
        }
    }

    #[inline]
    fn can_compute(&self) -> bool {
        self.waiter.is_none() && self.ticket.hub.tier.is_none()
    }

    /// Blocks until somebody has the value, or this thread is to compute it.
    #[inline]
    pub(crate) fn resolve(self) -> Result<V, Ticket<'a, K, V, S, M>> {
        if self.can_compute() { Err(self.ticket) } else { self.block() }
    }

    #[inline(never)]
    fn block(self) -> Result<V, Ticket<'a, K, V, S, M>> {
        block(self.wait(Style::Thread))
    }

    /// The same for a task. The wait is boxed, to keep it out of every caller's future.
    pub async fn resolve_async(self) -> Result<V, Ticket<'a, K, V, S, M>> {
        if self.can_compute() { Err(self.ticket) } else { Box::pin(self.wait(Style::Task)).await }
    }

    async fn wait(mut self, style: Style) -> Result<V, Ticket<'a, K, V, S, M>> {
        let mut failures = 0;
        while let Some(waiter) = self.waiter.take() {
            let Waiter { hash, key, room, leader } = *waiter;
            let caller = match room.wait(leader, style).await {
                Verdict::Answered(value) => {
                    self.ticket.hub.lock().engine.count(true);
                    return Ok(value);
                }
                Verdict::Cycle => {
                    self.ticket.hub.lock().engine.count(false);
                    return Err(self.ticket);
                }
                Verdict::Failed if failures + 1 < FAILURES_BORNE => Caller::Returning,
                Verdict::Failed | Verdict::Overdue => Caller::Insisting,
            };
            failures += 1;
            match self.ticket.hub.arrive(hash, Owned(key), caller, style) {
                Ok(value) => return Ok(value),
                Err(role) => self.assume(role),
            }
        }
        self.consult_tier(style).await
    }

    async fn consult_tier(self, style: Style) -> Result<V, Ticket<'a, K, V, S, M>> {
        let Self { mut ticket, caller, .. } = self;
        let Some(tier) = ticket.hub.tier.as_ref().filter(|_| ticket.lead.is_some()) else {
            return Err(ticket);
        };
        let intent = match caller {
            Caller::Refreshing => Intent::Refresh,
            Caller::Insisting => Intent::Read { patience: 0 },
            Caller::New | Caller::Returning => Intent::Read { patience: ticket.hub.max_wait },
        };
        if let Some(fetching) = ticket.key().map(|key| tier.fetch(&key, intent, style)) {
            match fetching.await {
                Fetched::Found(value, deadline) => {
                    let mut state = ticket.hub.lock();
                    state.engine.count(true);
                    state.engine.stats.store_hits += 1;
                    drop(state);
                    ticket.adopt(&value, deadline);
                    return Ok(value);
                }
                Fetched::Claimed(claim) => ticket.claim = Some(claim),
                Fetched::Unavailable => {}
            }
        }
        let mut state = ticket.hub.lock();
        let State { engine, meter, .. } = &mut *state;
        let sample = count_miss(engine, meter);
        drop(state);
        ticket.lead = ticket.lead.map(|lead| Lead { sample, ..lead });
        Err(ticket)
    }
}
