//! A request from start to end: a hit, or else a miss and then the value that it computed.

use std::hash::Hash;
use std::task::{Poll, Waker, ready};

use super::caller::{Sought, Typed};
use super::control::{Control, Locked, State, release_flights};
use super::erased::Erased;
use super::miss;
use super::payloads::Payloads;
use super::second_tier::{HAS_STORES, SecondTier};
use crate::cache::Config;
use crate::engine::{Cause, Terms};
use crate::expiry::reaper::Reaper;
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};
use crate::single_flight::{Call, Polling, Sharing};
use crate::sync::{Guard, Guarded};
use crate::table::{Borrowed, Entries, Hooks, Outlined, Panics, Query, Table};

/// A shared cache, less its hasher. `control` has the owners of its guarded fields.
pub(crate) struct Core<K, V> {
    pub(crate) control: Control,
    pub(crate) config: Config<K, V>,
    store: Option<Box<dyn SecondTier<K, V>>>,
    pub(super) entries: Guarded<Outlined<Entries<K, V>>>,
    pub(super) payloads: Guarded<Outlined<Payloads<K, V>>>,
}

impl<K, V> Core<K, V> {
    #[inline]
    pub(crate) fn new(
        mut config: Config<K, V>,
        sharing: Sharing,
        store: Option<Box<dyn SecondTier<K, V>>>,
        is_local: bool,
    ) -> Self {
        let (control, [entries, payloads]) =
            Control::new(&mut config.settings, sharing, store.is_some(), is_local);
        let entries = entries.cell(Outlined::new(Entries::new(config.settings.has_on_evict)));
        Self { control, config, store, entries, payloads: payloads.cell(Outlined::default()) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lock(&self) -> Locked<'_> {
        Locked::new(self, self.control.lock())
    }

    /// The whole table.
    #[inline]
    pub(crate) fn table<'a>(&'a self, state: &'a mut State) -> Table<'a, K, V> {
        let (engine, owner) = state.lender.recall(&self.control.leases);
        Table { engine, entries: owner.rw(&self.entries) }
    }

    /// Begins an operation on the whole table, and returns the time.
    pub(crate) fn advance<'a>(&'a self, state: &'a mut State) -> (Table<'a, K, V>, Nanos) {
        let mut table = self.table(state);
        let now = table.advance();
        (table, now)
    }

    /// Takes out whatever must not be dropped under the lock, unlocks, and then sees to it. Returns the first
    /// entry that left for the `wanted` cause.
    #[inline(never)]
    pub(super) fn deliver(
        &self,
        mut state: Guard<'_, State>,
        wanted: Option<Cause>,
    ) -> Option<(K, V)> {
        let mut panics = Panics::NONE;
        // A table is lent only with an empty outbox.
        let mut outbox = if let Some(owner) = state.lender.owner()
            && let outbox = &mut owner.rw(&self.entries).outbox
            && !outbox.is_empty()
        {
            outbox.take()
        } else {
            release_flights(self, state, &mut panics);
            panics.resume();
            return None;
        };
        // The waiters go first, since a callback may be slow, or may call for a key that they hold.
        release_flights(self, state, &mut panics);
        outbox.deliver(&self.config.hooks, wanted, &mut panics)
    }

    /// Unlocks, and hands over the first entry that left for the `wanted` cause.
    pub(crate) fn unlock_taking(&self, locked: Locked<'_>, wanted: Cause) -> Option<(K, V)> {
        self.deliver(locked.into_guard(), Some(wanted))
    }

    /// Without a feature for a store, the compiler can tell that there is none.
    #[inline]
    pub(crate) fn store(&self) -> Option<&dyn SecondTier<K, V>> {
        match &self.store {
            Some(store) if HAS_STORES => Some(&**store),
            _ => None,
        }
    }

    pub(crate) fn erased(&self) -> &(dyn Erased + '_) {
        self
    }
}

impl<K: Clone, V: Clone> Core<K, V> {
    /// Has `on_use` hear of an entry once the lock is released.
    #[cold]
    #[inline(never)]
    pub(crate) fn report_use(&self, entries: &mut Outlined<Entries<K, V>>, index: Index) {
        let entries = &mut **entries;
        let own = match entries.own_on_use(index) {
            Some(own) => own.clone(),
            None if self.config.settings.has_on_use => Hooks::NONE,
            None => return,
        };
        entries.outbox.push(entries.pairs[index as usize].clone(), None, own);
    }
}

impl<K: Hash + Eq + Clone, V: Clone> Core<K, V> {
    /// Returns a value after all, or else gives `call` its role.
    #[cold]
    #[inline(never)]
    pub(super) fn miss<'a>(
        &'a self,
        state: Guard<'a, State>,
        hash: ShortHash,
        query: &mut dyn Query<K>,
        call: &mut Call,
    ) -> Option<V> {
        let mut caller = Typed { core: self, key: Sought::Query(query), value: None };
        miss::arrive(self, state, hash, &mut caller, call);
        caller.value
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
        let mut caller = Typed { core: self, key: Sought::Given, value: None };
        ready!(miss::poll_wait(self, &mut caller, call, waker));
        match self.store() {
            // A detached computation asks the store itself.
            Some(store) if caller.value.is_none() && !call.request.detaches => {
                store.poll_fetch(self, call, began, waker)
            }
            _ => Poll::Ready(caller.value),
        }
    }

    /// A copy of a leader's key, unless another attempt has stored it.
    pub(crate) fn key_of(&self, call: &Call) -> Option<K> {
        self.control.lock().payloads.ro(&self.payloads).key(call.flight).cloned()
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
        let State { lender, coordinator, payloads, reaper } = &mut *locked;
        let (flight, payloads) = (call.flight, payloads.rw(&self.payloads));
        let wanted = coordinator.flights.wanted(flight);
        if wanted.by_waiters && terms.is_accepted {
            payloads.set_answer(flight, value);
        }
        lender.note_write();
        let (engine, owner) = lender.recall(&self.control.leases);
        let entries = owner.rw(&self.entries);
        let (now, mut old) = (engine.advance_to_insert(terms, entries), None);
        if wanted.replaces
            && let Some(key) = payloads.key(flight)
        {
            old = Table { engine, entries }.find(coordinator.flights.hash(flight), &Borrowed(key));
        }
        let Some(placement) = coordinator.complete(call, (engine, entries), terms, old, now) else {
            return;
        };
        // If nothing else is due, the entry that leaves need not go through the outbox.
        let is_alone = !(coordinator.flights.has_leftovers() || engine.reports_uses);
        displaced = entries.place(placement, (payloads.take_key(flight), copy), is_alone);
        Reaper::notice(reaper, engine);
        if engine.reports_uses {
            self.report_use(entries, placement.index);
        }
        if is_alone && entries.outbox.is_empty() {
            drop(locked.into_guard());
        } else {
            drop(locked);
        }
        if let (Some(pair), true) = (&displaced, self.config.settings.has_on_evict) {
            self.config.hooks.notify(pair, placement.displaces);
        }
    }

    /// For a leader that has failed, the stale value if there still is one.
    #[inline(never)]
    pub(super) fn fallback(&self, call: &Call) -> Option<V> {
        let mut caller = Typed { core: self, key: Sought::Given, value: None };
        miss::fall_back(self, !self.config.settings.stale.is_zero(), &mut caller, call);
        caller.value
    }
}
