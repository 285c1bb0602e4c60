//! A request from start to end: a hit, or else a miss and then the value that it computed.

use std::hash::Hash;
use std::mem::{self, ManuallyDrop};
use std::task::{Poll, Waker, ready};

use super::caller::{Sought, Typed, copy};
use super::control::{Control, Locked, State, release_flights};
use super::erased::Erased;
use super::payloads::Payloads;
use super::second_tier::{ForStore, HAS_STORES, SecondTier};
use super::{finish, miss};
use crate::cache::Builder;
use crate::engine::{Cause, Terms};
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};
use crate::single_flight::{Call, Coordinator, Polling, WaitMode};
use crate::sync::{Guard, Guarded};
use crate::table::{Borrowed, Entries, Hooks, Outbox, Outlined, Query, Table, outline};

/// A shared cache, less its hasher. `control` has the owners of its guarded fields.
pub(crate) struct Core<K, V> {
    pub(crate) control: Control,
    pub(crate) hooks: Hooks<K, V>,
    store: ForStore<Box<dyn SecondTier<K, V>>>,
    pub(super) entries: Guarded<Outlined<Entries<K, V>>>,
    pub(super) payloads: Guarded<Outlined<Payloads<K, V>>>,
}

/// What a `SharedCache` points to.
pub struct Inner<K, V, S> {
    pub(crate) hasher: S,
    pub(crate) core: Core<K, V>,
}

impl<K, V, S> Inner<K, V, S> {
    #[inline]
    pub(crate) fn new<M>(
        mut builder: Builder<K, V, S, M>,
        store: ForStore<Box<dyn SecondTier<K, V>>>,
        is_local: bool,
    ) -> Self {
        let has_store = HAS_STORES && store.get().is_some();
        let (control, [entries, payloads]) =
            Control::new(&mut builder.settings, &mut builder.sharing, has_store, is_local);
        let entries = entries.cell(outline(Entries::new(control.settings.has_on_evict)));
        let payloads = payloads.cell(const { outline(Payloads::EMPTY) });
        let Builder { hooks, hasher, settings, sharing, .. } = builder;
        // They are empty by now.
        mem::forget((settings, sharing));
        Self { hasher, core: Core { control, hooks, store, entries, payloads } }
    }
}

impl<K, V> Core<K, V> {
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

    /// The outbox, unless it is empty, as it is while the table is lent.
    #[inline]
    pub(super) fn outbox<'a>(&'a self, state: &'a mut State) -> Option<&'a mut Outbox<K, V>> {
        if state.lender.is_lent() {
            return None;
        }
        let outbox = &mut state.lender.recalled().1.rw(&self.entries).outbox;
        if outbox.is_empty() { None } else { Some(outbox) }
    }

    /// As [`Erased::unlock`], but hands over the first entry that left for the `wanted` cause.
    pub(crate) fn unlock_taking(&self, mut locked: Locked<'_>, wanted: Cause) -> Option<(K, V)> {
        let mut outbox = self.outbox(&mut locked)?.take();
        outbox.deliver_taking(&self.hooks, release_flights(self, locked.into_guard()), wanted)
    }

    /// Without a feature for a store, the compiler can tell that there is none.
    #[inline]
    pub(crate) fn store(&self) -> Option<&dyn SecondTier<K, V>> {
        if HAS_STORES { self.store.get().as_deref() } else { None }
    }

    /// Inlined, it would repeat the vtable and its drop code in each codegen unit.
    #[inline(never)]
    pub(crate) fn erased(&self) -> &(dyn Erased + '_) {
        self
    }
}

impl<K: Clone, V: Clone> Core<K, V> {
    /// Unlocks after an entry was stored, with all that is then due.
    #[cold]
    #[inline(never)]
    fn announce(&self, state: Guard<'_, State>, index: Index) {
        let mut locked = Locked::new(self, state);
        if locked.lender.engine.reports_uses() {
            self.report_use(locked.lender.recalled().1.rw(&self.entries), index);
        }
    }

    /// Has `on_use` hear of an entry once the lock is released.
    #[cold]
    #[inline(never)]
    pub(crate) fn report_use(&self, entries: &mut Outlined<Entries<K, V>>, index: Index) {
        if self.control.settings.has_on_use || entries.own_on_use(index).is_some() {
            let copy = entries.pair(index).clone();
            entries.post(index, copy, None);
        }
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
        key: K,
        call: &mut Call,
    ) -> Option<V> {
        let mut caller = Typed::new(self, Sought::Key(key));
        miss::arrive(self, state, hash, &mut caller, call);
        caller.value
    }

    /// The same for a new call, under the lock that found no simple hit. A thread then takes its steps too.
    #[cold]
    #[inline(never)]
    pub(super) fn miss_and_wait<'a>(
        &'a self,
        mut state: Guard<'a, State>,
        full_hash: u64,
        query: &mut dyn Query<K>,
        call: &mut Call,
    ) -> Option<V> {
        let mut caller = Typed::new(self, Sought::Query(query));
        state.coordinator.observe(full_hash, &call.request);
        miss::arrive(self, state, ShortHash::of(full_hash), &mut caller, call);
        if call.step.is_some() && matches!(call.request.wait_mode, WaitMode::Thread) {
            let _ready = self.poll_steps(&mut caller, call, None, Waker::noop());
        }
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
        let mut caller = Typed::new(self, Sought::Given);
        ready!(self.poll_steps(&mut caller, call, began, waker));
        Poll::Ready(caller.value)
    }

    #[inline]
    fn poll_steps(
        &self,
        caller: &mut Typed<'_, K, V>,
        call: &mut Call,
        began: Option<Nanos>,
        waker: &Waker,
    ) -> Poll<()> {
        let waited = miss::poll_wait(self, caller, call, waker);
        // A detached computation asks the store itself.
        if HAS_STORES
            && let (Poll::Ready(()), Some(store), None) = (waited, self.store(), &caller.value)
            && !call.request.detaches
        {
            caller.value = ready!(store.poll_fetch(self, call, began, waker));
        }
        waited
    }

    /// A copy of a leader's key, unless another attempt has stored it.
    pub(crate) fn key_of(&self, call: &Call) -> Option<K> {
        self.control.lock().payloads.ro(&self.payloads).key(call.flight).cloned()
    }

    /// Has the rules change the common `terms` for a leader's value. Returns false if that is of no use to
    /// anyone else.
    #[inline(never)]
    pub(super) fn judge(&self, call: &Call, value: &V, terms: &mut Terms) -> bool {
        if self.control.settings.has_rules {
            // The rules hold up the flight, as the body did.
            let _scope = Polling::enter_if_task(call.id);
            match &self.key_of(call) {
                Some(key) => self.hooks.apply_rules(key, value, terms),
                None => terms.is_accepted = false,
            }
        }
        terms.is_accepted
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
        let settings = &self.control.settings;
        let mut own_terms;
        let terms = match terms {
            _ if !call.leads() => return,
            Some(terms) => terms,
            None if settings.has_common_terms => &settings.common_terms,
            None => {
                own_terms = settings.common_terms;
                if !self.judge(call, value, &mut own_terms) {
                    return;
                }
                settings.apply_jitter(&mut own_terms);
                &own_terms
            }
        };
        // Declared before the lock, so that they are dropped after it.
        let copy = value.clone();
        let mut displaced;
        let mut state = self.control.lock();
        if state.coordinator.flights.needs_preparing(call.flight) {
            state = self.prepare(state, call.flight, value, terms);
        }
        let Some(placement) = finish::complete(self, &mut state, call, terms) else {
            return self.unlock(state);
        };
        // No user code runs until it is in its place, so no drop needs to be compiled.
        let copy = ManuallyDrop::new(copy);
        let State { lender, coordinator, payloads, .. } = &mut *state;
        let (payloads, (engine, owner)) = (payloads.rw(&self.payloads), lender.recalled());
        let entries = owner.rw(&self.entries);
        let pair = (payloads.take_key(call.flight), ManuallyDrop::into_inner(copy));
        // If nothing else is due, the entry that leaves need not go through the outbox.
        let is_alone = !(coordinator.flights.has_leftovers() || engine.reports_uses());
        displaced = entries.place(placement, pair, is_alone);
        if is_alone && entries.outbox.is_empty() {
            drop(state);
        } else {
            self.announce(state, placement.index);
        }
        self.hooks.deliver(&mut displaced, placement.displaces);
    }

    /// Answers a flight's waiters, and removes the entry that its value is to replace.
    #[cold]
    #[inline(never)]
    fn prepare<'a>(
        &'a self,
        state: Guard<'a, State>,
        flight: Index,
        value: &V,
        terms: &Terms,
    ) -> Guard<'a, State> {
        let mut locked = Locked::new(self, state);
        let State { lender, coordinator: Coordinator { flights, .. }, payloads, .. } = &mut *locked;
        let payloads = payloads.rw(&self.payloads);
        if flights.wanted(flight).by_waiters && terms.is_accepted {
            copy(value, payloads.answer(flight));
        }
        if let Some(key) = payloads.key(flight) {
            let query = &mut Borrowed(key);
            // It owns nothing.
            let caller = ManuallyDrop::new(Typed::new(self, Sought::Query(query)));
            finish::remove_old(self, lender, (flights, flight), &*caller, terms);
        }
        locked.into_guard()
    }

    /// For a leader that has failed, the stale value if there still is one.
    #[inline(never)]
    pub(super) fn fallback(&self, call: &Call) -> Option<V> {
        let mut caller = Typed::new(self, Sought::Given);
        miss::fall_back(self, &mut caller, call);
        caller.value
    }
}
