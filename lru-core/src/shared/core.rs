//! A request from start to end: a hit, or else a miss and then the value that it computed.

use std::hash::Hash;
use std::task::{Context, Poll, ready};

use super::locked::{Found, Locked, State};
use super::second_tier::SecondTier;
use crate::cache::Config;
use crate::engine::{Cause, Terms};
use crate::index::ShortHash;
use crate::read_path::{Leases, Lender};
use crate::single_flight::{Call, Caller, Coordinator, Purpose, Role, Sharing, Verdict};
use crate::sync::{Guard, Lock, Padded};
use crate::table::lookup::Owned;
use crate::table::{Borrowed, Probed, Query, Table};

/// A shared cache, less its hasher.
pub(crate) struct Core<K, V> {
    pub(super) leases: Leases<K, V>,
    pub(crate) config: Config<K, V>,
    /// Those of every entry, unless `config` has rules.
    terms: Terms,
    pub(crate) store: Option<Box<dyn SecondTier<K, V>>>,
    /// Writers keep off the cache lines that lease holders read.
    pub(super) state: Padded<Lock<State<K, V>>>,
}

impl<K, V> Core<K, V> {
    pub(crate) fn new(
        config: Config<K, V>,
        sharing: Sharing,
        store: Option<Box<dyn SecondTier<K, V>>>,
        is_local: bool,
    ) -> Self {
        let mut table = Table::new(&config.settings, &config.callbacks);
        table.engine.reports_uses |= sharing.observer.is_some();
        let state = State {
            lender: Lender::new(table),
            coordinator: Coordinator::new(sharing, store.is_some()),
            cargo: Vec::new(),
            reaper: None,
        };
        let (terms, state) = (config.settings.terms(), Padded(Lock::new(state, is_local)));
        Self { leases: Leases::new(), config, terms, store, state }
    }

    pub(crate) fn lock(&self) -> Locked<'_, K, V> {
        Locked::new(self, self.state.0.lock())
    }

    /// Ends a call that still has a role. For a leader that is a failure, and a waiter takes over.
    #[inline(never)]
    pub(super) fn abandon(&self, call: &mut Call) {
        // A claim is given up first, so that whoever takes over does not wait for it.
        call.step = None;
        self.lock().release(call, false);
    }
}

impl<K: Hash + Eq + Clone, V: Clone> Core<K, V> {
    /// Returns a hit, through a lease or under the lock. Otherwise it returns the lock, for `miss`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn hit(
        &self,
        hash: ShortHash,
        query: &impl Query<K>,
    ) -> Result<V, Guard<'_, State<K, V>>> {
        if let Some(value) = self.leases.hit(hash, query) {
            return Ok(value);
        }
        let mut state = self.state.0.lock();
        match state.lender.hit(hash, query) {
            Some(value) => Ok(value.clone()),
            None => Err(state),
        }
    }

    /// Returns a value after all, or else gives `call` its role.
    #[inline(never)]
    pub(super) fn miss(
        &self,
        state: Guard<'_, State<K, V>>,
        hash: ShortHash,
        query: &mut dyn Query<K>,
        caller: &Caller,
        call: &mut Call,
    ) -> Option<V> {
        let (mut locked, mut may_sweep) = (Locked::new(self, state), true);
        let value = loop {
            let found = match caller.purpose {
                Purpose::Refresh => Found::Nothing,
                _ => locked.look_up(hash, query, may_sweep),
            };
            let stale = match found {
                Found::Live(value) => break Some(value),
                Found::Stale(index) => Some(index),
                Found::Nothing => None,
                Found::Swept => {
                    drop(locked);
                    (locked, may_sweep) = (self.lock(), false);
                    continue;
                }
            };
            break locked.assign_role(hash, query, stale, caller, call);
        };
        if value.is_some() || !matches!(caller.purpose, Purpose::Preview) {
            locked.state.coordinator.observe(caller);
        }
        drop(locked);
        value
    }

    /// Takes a call through its steps, until another caller or the store gives the value, or the call
    /// is to compute it.
    #[inline(never)]
    pub(super) fn poll_resolve(
        &self,
        call: &mut Call,
        context: &mut Context<'_>,
    ) -> Poll<Option<V>> {
        while let Some(verdict) = ready!(call.poll_wait(context)) {
            if let Some(value) = self.resume(call, verdict) {
                return Poll::Ready(Some(value));
            }
        }
        match &self.store {
            Some(store) => store.poll_fetch(self, call, context),
            None => Poll::Ready(None),
        }
    }

    /// Ends a wait: returns the answer, or else has the caller arrive again.
    fn resume(&self, call: &mut Call, verdict: Verdict) -> Option<V> {
        let caller = call.stop_waiting();
        // Declared before the lock, so that it is dropped after it.
        let mut query;
        let mut locked = self.lock();
        let State { lender, coordinator, cargo, .. } = &mut *locked.state;
        let cargo = &cargo[call.flight as usize];
        if let Some(answer) = &cargo.answer {
            let value = V::clone(answer);
            lender.stats().hits += 1;
            locked.release(call, false);
            drop(locked);
            return Some(value);
        }
        query = Probed(cargo.key.clone().map(Owned));
        let hash = coordinator.flights.hashes.hash_of(call.flight);
        let caller =
            coordinator.give_up_waiting(verdict, caller, call, &mut locked.wakeup, lender.stats());
        drop(locked);
        let caller = caller?;
        self.miss(self.state.0.lock(), hash, &mut query, &caller, call)
    }

    /// A copy of a leader's key, unless another attempt has stored it.
    pub(super) fn key_of(&self, call: &Call) -> Option<K> {
        self.state.0.lock().cargo[call.flight as usize].key.clone()
    }

    /// The terms for a leader's value, unless it is of no use to anyone else.
    #[inline]
    pub(super) fn terms_for(&self, call: &Call, value: &V) -> Option<Terms> {
        let mut terms = self.terms;
        if self.config.has_rules() {
            self.config.apply_rules(&self.key_of(call)?, value, &mut terms);
        }
        if terms.is_accepted { Some(terms) } else { None }
    }

    /// Stores a leader's value in both tiers, and hands it to the waiters.
    #[inline(never)]
    pub(super) fn poll_finish(
        &self,
        call: &mut Call,
        value: &V,
        context: &mut Context<'_>,
    ) -> Poll<()> {
        if let (Some(_), Some(store)) = (&call.step, &self.store) {
            return store.poll_save(self, call, value, context);
        }
        if call.leads()
            && let Some(terms) = self.terms_for(call, value)
        {
            self.commit(call, value, &terms);
        }
        Poll::Ready(())
    }

    /// Ends a flight with its value. If the terms do not accept it, as after another process's
    /// invalidation, the old entry still leaves, and the waiters must ask again.
    #[inline]
    pub(super) fn commit(&self, call: &mut Call, value: &V, terms: &Terms) {
        // Declared before the lock, so that they are dropped after it.
        let (copy, mut pair) = (value.clone(), None);
        let mut locked = self.lock();
        let State { lender, coordinator, cargo, .. } = &mut *locked.state;
        let (wanted, cargo) =
            (coordinator.flights.wanted(call.flight), &mut cargo[call.flight as usize]);
        if wanted.by_waiters && terms.is_accepted {
            cargo.answer = Some(Box::new(value.clone()));
        }
        let mut placement = None;
        if wanted.by_cache
            && let Some(key) = &cargo.key
        {
            let hash = coordinator.flights.hashes.hash_of(call.flight);
            let table = lender.recall_to_write(&self.leases);
            let now = table.engine.advance_to_insert(terms, &mut table.entries);
            match table.find(hash, &Borrowed(key) as &dyn Query<K>) {
                Some(old) if !terms.is_accepted => {
                    table.engine.remove(old, Cause::Replaced, now, &mut table.entries)
                }
                // A copy that has run out on its way from the store must not displace a stale value.
                Some(old) if terms.latest <= now && !table.engine.is_live(old, now) => {}
                old => {
                    if terms.is_accepted
                        && let Some(key) = cargo.key.take()
                    {
                        pair = Some((key, copy));
                        placement = table.insert(hash, &mut pair, old, terms, now);
                    }
                }
            }
        }
        locked.release(call, true);
        if let Some(placement) = placement {
            locked.announce(placement.index);
        }
        drop(locked);
        drop(pair);
    }

    /// For a leader that has failed, the stale value if there still is one.
    #[inline(never)]
    pub(super) fn fallback(&self, call: &Call) -> Option<V> {
        if call.role != Role::Leader || self.config.settings.stale.is_zero() {
            return None;
        }
        let mut locked = self.lock();
        let State { lender, coordinator, cargo, .. } = &mut *locked.state;
        let (table, mut value) = (lender.recall(&self.leases), None);
        let (hash, now) = (coordinator.flights.hashes.hash_of(call.flight), table.advance());
        if let Some(key) = &cargo[call.flight as usize].key
            && let Some(index) = table.find(hash, &Borrowed(key) as &dyn Query<K>)
            && table.engine.is_usable(index, now)
        {
            value = Some(table.entry(index).1.clone());
        }
        drop(locked);
        value
    }
}
