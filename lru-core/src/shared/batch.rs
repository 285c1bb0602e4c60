//! Many keys in one call, in rounds.
//!
//! In a round each open key gets its role. The keys that this call leads are loaded together and
//! stored, and only then does it wait for the others. So a batch never waits while it holds up another,
//! and batches that overlap cannot deadlock. A key stays open if its leader fails.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::pin;
use std::task::Waker;

use super::core::Inner;
use super::second_tier::{leave_with_stale, overdue_at, prepare_save, receive};
use super::ticket::Held;
use crate::engine::Terms;
use crate::index::{HashIndex, Index, ShortHash};
use crate::single_flight::tier::{Fetched, Intent, Saving};
use crate::single_flight::{Ending, FAILURES_BORNE, Id, Purpose, Request, Role, Step, WaitMode};
use crate::tags::Scope;

/// What the batch has for each distinct key.
struct Slot<'a, K, V, S> {
    hash: u64,
    held: Held<&'a Inner<K, V, S>>,
    value: Option<V>,
    is_loading: bool,
}

struct Batch<'a, K, V, S> {
    cache: &'a Inner<K, V, S>,
    wait_mode: WaitMode,
    hashes: HashIndex,
    /// In the order of first appearance. The lists of `usize` below are positions in it.
    slots: Vec<(K, Slot<'a, K, V, S>)>,
    /// The keys that need a role in the next round.
    open: Vec<usize>,
    /// The keys to load: those that it leads, and those for which a wait would never end.
    loading: Vec<usize>,
    waiting: Vec<usize>,
}

/// Returns one answer for each key, in order.
pub(crate) async fn get_or_load<K, V, S, E, F, I>(
    cache: &Inner<K, V, S>,
    keys: Vec<K>,
    wait_mode: WaitMode,
    mut load: impl FnMut(Vec<K>) -> F,
    split: fn(F::Output) -> Result<I, E>,
) -> Result<Vec<Option<V>>, E>
where
    K: Hash + Eq + Clone,
    V: Clone,
    S: BuildHasher,
    F: Future,
    I: IntoIterator<Item = (K, V)>,
{
    let (mut batch, positions) = Batch::new(cache, keys, wait_mode);
    while !(batch.open.is_empty() && batch.loading.is_empty()) {
        let id = Id::new(wait_mode);
        {
            let round = pin!(async {
                batch.arrive(id);
                batch.fetch().await;
                if !batch.loading.is_empty() {
                    batch.load(id, &mut load, split).await?;
                    batch.finish().await;
                }
                Ok(())
            });
            // Callbacks and the iterator from `load` hold up the round's flights too, as `load` does.
            id.enclose(round).await?;
        }
        batch.wait().await;
    }
    let values = batch.slots.into_iter().map(|(_, slot)| slot.value).collect::<Vec<_>>();
    let has_repeats = values.len() < positions.len();
    Ok(if has_repeats { positions.iter().map(|&it| values[it].clone()).collect() } else { values })
}

impl<'a, K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Batch<'a, K, V, S> {
    /// Also returns the position of each of the `keys`.
    fn new(cache: &'a Inner<K, V, S>, keys: Vec<K>, wait_mode: WaitMode) -> (Self, Vec<usize>) {
        let (hashes, slots, open, loading, waiting) = Default::default();
        let mut batch = Self { cache, wait_mode, hashes, slots, open, loading, waiting };
        batch.hashes.set_capacity(keys.len(), 0);
        let place = |key: K| {
            let hash = cache.hasher.hash_one(&key);
            batch.position(hash, &key).unwrap_or_else(|| {
                let position = batch.slots.len();
                let held =
                    Held::new(cache, Request::new(Purpose::Load, wait_mode), ShortHash::of(hash));
                batch.hashes.insert(position as Index, ShortHash::of(hash));
                batch.slots.push((key, Slot { hash, held, value: None, is_loading: false }));
                batch.open.push(position);
                position
            })
        };
        let positions = keys.into_iter().map(place).collect();
        (batch, positions)
    }

    fn position(&self, hash: u64, key: &K) -> Option<usize> {
        let found = self.hashes.find(ShortHash::of(hash), |it| self.slots[it as usize].0 == *key);
        Some(found? as usize)
    }

    fn arrive(&mut self, id: Id) {
        let core = &self.cache.core;
        for position in mem::take(&mut self.open) {
            let (key, Slot { hash, held: Held { call, .. }, value, .. }) =
                &mut self.slots[position];
            call.id = id;
            if !call.request.is_returning {
                core.control.observe(*hash);
            }
            core.ask(core.lock(call.hash), key, call, value);
            match call.role {
                Role::None => {}
                Role::Waiter => self.waiting.push(position),
                _ => self.loading.push(position),
            }
        }
    }

    /// Asks the store for the keys that this call leads.
    async fn fetch(&mut self) {
        let core = &self.cache.core;
        let Some(store) = core.store() else { return };
        let (mut asked, mut keys) = (Vec::new(), Vec::new());
        let mut intent = Intent::Read { give_up: u64::MAX };
        for position in mem::take(&mut self.loading) {
            let (key, slot) = &self.slots[position];
            if let Some(&Step::Fetch(own)) = slot.held.call.step.as_deref() {
                // The request waits no longer than any of its keys would.
                intent = match (intent, own) {
                    (Intent::Read { give_up: a }, Intent::Read { give_up: b }) => {
                        Intent::Read { give_up: a.min(b) }
                    }
                    _ => Intent::Peek,
                };
                keys.push(key.clone());
                asked.push(position);
            } else {
                self.loading.push(position);
            }
        }
        if asked.is_empty() {
            return;
        }
        let (overdue_at, job) =
            (overdue_at(intent), store.fetch(&keys, intent, None, self.wait_mode));
        for (position, fetched) in asked.into_iter().zip(job.await) {
            let Slot { held: Held { call, .. }, value, .. } = &mut self.slots[position].1;
            if let Fetched::Busy = fetched {
                (*value, call.request.is_returning) = (leave_with_stale(core, call), true);
                self.open.extend(value.is_none().then_some(position));
            } else {
                *value = receive(core, call, fetched, overdue_at);
                if value.is_none() {
                    self.loading.push(position);
                    continue;
                }
            }
            core.erased().release(call, &Ending::Withdrawn);
        }
    }

    /// Calls `load`, and gives all its tags to each key that it was asked for.
    async fn load<F: Future, I: IntoIterator<Item = (K, V)>, E>(
        &mut self,
        id: Id,
        load: &mut impl FnMut(Vec<K>) -> F,
        split: fn(F::Output) -> Result<I, E>,
    ) -> Result<(), E> {
        let mut scope = Scope::started();
        let loaded = {
            let loading =
                pin!(async { split(load(self.keys_to_load()).await).map(|it| self.accept(it)) });
            Scope::enclose(Some(&mut scope), id, loading).await
        };
        for &position in &self.loading {
            self.slots[position].1.held.call.scope.absorb(&scope);
        }
        loaded.or_else(|error| self.fall_back().ok_or(error))
    }

    fn keys_to_load(&mut self) -> Vec<K> {
        self.loading.sort_unstable();
        let mark = |&position: &usize| {
            let (key, slot) = &mut self.slots[position];
            slot.is_loading = true;
            key.clone()
        };
        self.loading.iter().map(mark).collect()
    }

    /// A key that was not asked for is dropped: no flight would notice its invalidation.
    fn accept(&mut self, pairs: impl IntoIterator<Item = (K, V)>) {
        for (key, value) in pairs {
            let position = self.position(self.cache.hasher.hash_one(&key), &key);
            if let Some(position) = position.filter(|&it| self.slots[it].1.is_loading) {
                self.slots[position].1.value = Some(value);
            }
        }
    }

    /// After a failed load, takes the stale values. Returns `None` unless every key has one.
    fn fall_back(&mut self) -> Option<()> {
        for position in mem::take(&mut self.loading) {
            let Slot { held: Held { call, .. }, value, is_loading, .. } =
                &mut self.slots[position].1;
            (*value, *is_loading) = (Some(self.cache.core.fallback(call)?), false);
            self.cache.core.erased().release(call, &Ending::Failure);
        }
        Some(())
    }

    /// Stores the loaded values in both tiers, and ends their flights.
    async fn finish(&mut self) {
        let (core, mut claims) = (&self.cache.core, Vec::new());
        for position in mem::take(&mut self.loading) {
            let Slot { held: Held { call, .. }, value, is_loading, .. } =
                &mut self.slots[position].1;
            *is_loading = false;
            if value.is_none() && call.leads() {
                // A key that has no value any more loses its old one.
                call.step = None;
                core.commit(call, None, &core.judge(call, None), &Ending::Omitted);
            } else if let Some((claim, terms)) = prepare_save(core, call, value.as_ref()) {
                claims.push((position, claim, terms, call.scope.tags()));
            } else {
                let _ready = core.poll_finish(call, value.as_ref(), Waker::noop());
            }
        }
        let Some(store) = core.store().filter(|_| !claims.is_empty()) else { return };
        let (saved, job) = {
            let (saved, values): (Vec<_>, Vec<_>) = (claims.into_iter())
                .map(|(position, claim, terms, tags)| {
                    let value = self.slots[position].1.value.as_ref().filter(|_| terms.is_accepted);
                    ((position, terms), Saving { claim, value, lifetime: terms.lifetime, tags })
                })
                .unzip();
            (saved, store.save(values, self.wait_mode))
        };
        for ((position, terms), is_saved) in saved.into_iter().zip(job.await) {
            let Slot { held, value, .. } = &mut self.slots[position].1;
            let terms = Terms { is_accepted: terms.is_accepted && is_saved, ..terms };
            core.commit(&mut held.call, value.as_ref(), &terms, &Ending::Refused);
        }
    }

    /// Waits for the keys that others compute. Once one of them is overdue, other callers count on this one to
    /// load it. So it then leaves the remaining waits to the next round.
    async fn wait(&mut self) {
        let (core, mut is_leaving) = (&self.cache.core, false);
        for position in mem::take(&mut self.waiting) {
            let Slot { held: Held { call, .. }, value, .. } = &mut self.slots[position].1;
            if let Some(Step::Wait(waiter)) = call.step.as_deref_mut() {
                waiter.is_leaving = is_leaving;
            }
            *value = poll_fn(|context| core.poll_resolve(call, None, context.waker())).await;
            is_leaving |= call.request.failures >= FAILURES_BORNE;
            match call.take_step() {
                Some(Step::Retry) => self.open.push(position),
                None if value.is_none() => self.loading.push(position),
                _ => {}
            }
        }
    }
}
