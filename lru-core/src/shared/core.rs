//! A request from start to end: a hit, or else a miss and then the value that it computed.

use std::hash::Hash;
use std::task::{Poll, Waker, ready};

use super::locked::{Locked, Payloads, State};
use super::second_tier::{HAS_STORES, SecondTier};
use crate::cache::Config;
use crate::engine::{Stats, Terms};
use crate::expiry::time::Nanos;
use crate::index::ShortHash;
use crate::read_path::{Leases, Lender};
use crate::single_flight::{
    Arrival, Call, Coordinator, Ending, Polling, Role, SharedError, Sharing, Verdict,
};
use crate::sync::{Guard, Lock, Padded};
use crate::table::lookup::Owned;
use crate::table::{Borrowed, Probed, Query, Table};

/// A shared cache, less its hasher.
pub(crate) struct Core<K, V> {
    pub(super) leases: Leases<K, V>,
    pub(crate) config: Config<K, V>,
    store: Option<Box<dyn SecondTier<K, V>>>,
    /// Writers keep off the cache lines that lease holders read.
    pub(super) state: Padded<Lock<State<K, V>>>,
}

impl<K, V> Core<K, V> {
    #[cold]
    pub(crate) fn new(
        mut config: Config<K, V>,
        sharing: Sharing,
        store: Option<Box<dyn SecondTier<K, V>>>,
        is_local: bool,
    ) -> Self {
        config.settings.complete();
        let mut table = Table::new(&config.settings);
        table.engine.reports_uses |= sharing.observer.is_some();
        let state = State {
            lender: Lender::new(table, is_local),
            coordinator: Coordinator::new(sharing, store.is_some()),
            payloads: Payloads(Vec::new()),
            reaper: None,
        };
        Self { leases: Leases::new(), config, store, state: Padded(Lock::new(state, is_local)) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lock(&self) -> Locked<'_, K, V> {
        Locked::new(self, self.state.0.lock())
    }

    /// Without a feature for a store, the compiler can tell that there is none.
    #[inline]
    pub(crate) fn store(&self) -> Option<&dyn SecondTier<K, V>> {
        match &self.store {
            Some(store) if HAS_STORES => Some(&**store),
            _ => None,
        }
    }

    pub(crate) fn count(&self, change: fn(&mut Stats)) {
        change(&mut self.state.0.lock().lender.engine().stats);
    }

    /// Ends a call without a value.
    #[cold]
    #[inline(never)]
    pub(super) fn release(&self, call: &mut Call, ending: &Ending) {
        // A claim is given up first, so that whoever takes over does not wait for it.
        call.step = None;
        if call.role != Role::None {
            self.lock().coordinator.release(call, ending);
        }
    }

    /// Shares a leader's error. The call still holds its flight, and so can fall back on a stale value.
    pub(super) fn fail(&self, call: &mut Call, error: &SharedError) {
        call.step = None;
        let State { lender, coordinator, .. } = &mut *self.lock();
        coordinator.fail(call, error, lender.engine());
    }
}

impl<K: Hash + Eq + Clone, V: Clone> Core<K, V> {
    /// Returns a value after all, or else gives `call` its role.
    #[cold]
    #[inline(never)]
    pub(super) fn miss(
        &self,
        state: Guard<'_, State<K, V>>,
        hash: ShortHash,
        query: &mut dyn Query<K>,
        call: &mut Call,
    ) -> Option<V> {
        let mut locked = Locked::new(self, state);
        let old = match locked.look_up(hash, query, &call.request) {
            Ok(value) => return Some(locked.unlock_with(value)),
            Err(old) => old,
        };
        let State { lender, coordinator, payloads, .. } = &mut *locked;
        let value = match coordinator
            .arrive(hash, old, call, lender.engine(), &|it| payloads.has_key(it, query))
        {
            Arrival::Started => {
                payloads.set_key(call.flight, query.take_key());
                None
            }
            Arrival::Stale(index) => Some(locked.table().entry(index).1.clone()),
            Arrival::Done => None,
        };
        drop(locked);
        value
    }

    /// Takes a call through its steps, until another caller or the store gives the value, or the call
    /// is to compute it. `began` is when a part of the body ran, if one has.
    #[cold]
    #[inline(never)]
    pub(super) fn poll_resolve(
        &self,
        call: &mut Call,
        began: Option<Nanos>,
        waker: &Waker,
    ) -> Poll<Option<V>> {
        while let Some(verdict) = ready!(call.poll_wait(waker)) {
            if let Some(value) = self.resume(call, &verdict) {
                return Poll::Ready(Some(value));
            }
        }
        match self.store() {
            // A detached computation asks the store itself.
            Some(store) if !call.request.detaches => store.poll_fetch(self, call, began, waker),
            _ => Poll::Ready(None),
        }
    }

    /// Ends a wait: returns the answer, or else has the caller arrive again.
    fn resume(&self, call: &mut Call, verdict: &Verdict) -> Option<V> {
        // Declared before the lock, so that they are dropped after it.
        let (mut answer, mut query) = (None, Probed(None));
        let mut locked = self.lock();
        let State { lender, coordinator, payloads, .. } = &mut *locked;
        let (payload, hash) =
            (&payloads.0[call.flight as usize], coordinator.flights.hash(call.flight));
        match (&payload.answer, &payload.key) {
            (Some(value), _) => answer = Some(V::clone(value)),
            (None, Some(key)) => query.0 = Some(Owned(key.clone())),
            (None, None) => unreachable!("a waiter has an answer if the key has been stored"),
        }
        let is_to_arrive =
            coordinator.end_wait(verdict, answer.is_some(), call, &mut lender.engine().stats);
        drop(locked);
        if is_to_arrive { self.miss(self.state.0.lock(), hash, &mut query, call) } else { answer }
    }

    /// A copy of a leader's key, unless another attempt has stored it.
    pub(crate) fn key_of(&self, call: &Call) -> Option<K> {
        self.state.0.lock().payloads.0[call.flight as usize].key.clone()
    }

    /// The terms for a leader's value, unless it is of no use to anyone else.
    #[inline(never)]
    pub(super) fn terms_for(&self, call: &Call, value: &V, jitters: bool) -> Option<Terms> {
        let mut terms = self.config.settings.common_terms;
        if self.config.settings.has_rules {
            // The rules hold up the flight, as the body did.
            let _scope = Polling::enter_if_task(call.id);
            self.config.hooks.apply_rules(&self.key_of(call)?, value, &mut terms);
        }
        if jitters {
            self.config.settings.apply_jitter(&mut terms);
        }
        if terms.is_accepted { Some(terms) } else { None }
    }

    /// Stores a leader's value in both tiers, and hands it to the waiters.
    #[inline]
    pub(super) fn poll_finish(&self, call: &mut Call, value: &V, waker: &Waker) -> Poll<()> {
        if let (Some(_), Some(store)) = (&call.step, self.store()) {
            return store.poll_save(self, call, value, waker);
        }
        self.commit(call, value, None);
        Poll::Ready(())
    }

    /// Ends a flight with its value, on the cache's terms unless others are given. If those do not accept
    /// it, as after another process's invalidation, the old entry still leaves, and the waiters must ask
    /// again.
    #[inline(never)]
    pub(super) fn commit(&self, call: &mut Call, value: &V, terms: Option<&Terms>) {
        let own_terms;
        let terms = match terms {
            _ if !call.leads() => return,
            Some(terms) => terms,
            None if self.config.settings.has_common_terms => &self.config.settings.common_terms,
            None => {
                own_terms = self.terms_for(call, value, true);
                let Some(terms) = &own_terms else { return };
                terms
            }
        };
        // Declared before the lock, so that they are dropped after it.
        let copy = value.clone();
        let displaced;
        let mut locked = self.lock();
        let State { lender, coordinator, payloads, .. } = &mut *locked;
        let (payload, wanted) =
            (&mut payloads.0[call.flight as usize], coordinator.flights.wanted(call.flight));
        if wanted.by_waiters && terms.is_accepted {
            payload.set_answer(value);
        }
        let table = lender.recall_to_write(&self.leases);
        let now = table.engine.advance_to_insert(terms, &mut table.entries);
        let old = match &payload.key {
            Some(key) if wanted.replaces => {
                table.find_dyn(coordinator.flights.hash(call.flight), &Borrowed(key))
            }
            _ => None,
        };
        let placement =
            coordinator.complete(call, (&mut table.engine, &mut table.entries), terms, old, now);
        let Some(placement) = placement else { return };
        let Some(key) = payload.key.take() else { unreachable!("a flight stores one value") };
        // If nothing else is due, the entry that leaves need not go through the outbox.
        let is_alone = !(coordinator.flights.has_leftovers() || table.engine.reports_uses);
        displaced = table.entries.place(placement, (key, copy), is_alone);
        locked.announce(placement.index);
        drop(locked);
        if let (Some(pair), true) = (&displaced, self.config.settings.has_on_evict) {
            self.config.hooks.notify(pair, placement.displaces);
        }
    }

    /// For a leader that has failed, the stale value if there still is one.
    #[inline(never)]
    pub(super) fn fallback(&self, call: &Call) -> Option<V> {
        if call.role == Role::Background {
            self.count(|stats| stats.refresh_errors += 1);
        }
        if call.role != Role::Leader
            || call.request.refreshes
            || self.config.settings.stale.is_zero()
        {
            return None;
        }
        let mut locked = self.lock();
        let State { lender, coordinator, payloads, .. } = &mut *locked;
        let (table, mut value) = (lender.recall(&self.leases), None);
        let (hash, now) = (coordinator.flights.hash(call.flight), table.advance());
        if let Some(key) = &payloads.0[call.flight as usize].key
            && let Some(index) = table.find_dyn(hash, &Borrowed(key))
            && table.engine.is_usable(index, now)
        {
            value = Some(table.entry(index).1.clone());
        }
        drop(locked);
        value
    }
}
