//! The methods of `SharedCache` that overrule what is stored or being computed.
//!
//! Each voids the flights that it affects. With a store, memory changes last: until the store has
//! changed, a miss could copy the old value back.

use std::hash::{BuildHasher, Hash};
use std::mem;

use super::cache::SharedCache;
use super::graph::Id;
use super::hub::{Held, Hub, State};
use super::style::{Style, block};
use super::ticket::Ticket;
use super::tier::{Change, Replica, Report};
use crate::cause::Cause;
use crate::entry_options::EntryOptions;
use crate::lookup::{Lookup, Owned, Probe};
use crate::mode::{Mode, Shared};
use crate::policy::Terms;
use crate::time;

impl<K, V, S, M: Mode> SharedCache<K, V, S, M> {
    /// Removes every entry and frees the memory. No computation under way is stored. O(n), of
    /// which the lock is held only to count the expired entries.
    pub fn clear(&self) {
        drop(block(self.hub.clear(Style::Thread)));
    }

    /// Removes the entries that `keep` rejects, asking oldest first. O(n).
    ///
    /// A computation under way has no value to judge, so none is stored; for the same reason a
    /// store loses all of this cache's entries. `keep` runs under the lock, and must not call this
    /// cache.
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        drop(block(self.hub.tell_tier(Change::Clear, Style::Thread)));
        let mut session = self.hub.open();
        session.state.flights.invalidate_all();
        session.state.engine.retain(keep, session.now, &mut session.out);
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> SharedCache<K, V, S, M> {
    /// Stores an entry as the newest, and gives the live value that it replaced. A computation of
    /// this key that is under way is not stored.
    ///
    /// An entry that cannot be stored (too heavy, refused by `cache_if`, or with a limit or lifetime
    /// of zero) is dropped with no callback. It evicts nothing, but still displaces the old value.
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.insert_with(key, value, EntryOptions::new())
    }

    /// Like [`insert`](Self::insert), but gives the first live entry that was evicted for room.
    pub fn push(&self, key: K, value: V) -> Option<(K, V)> {
        block(self.hub.put(key, value, EntryOptions::new(), Cause::Capacity, Style::Thread)).0
    }

    /// Like [`insert`](Self::insert), with a lifetime or callbacks for this entry alone.
    pub fn insert_with(&self, key: K, value: V, options: EntryOptions<K, V>) -> Option<V> {
        let (replaced, _) =
            block(self.hub.put(key, value, options, Cause::Replaced, Style::Thread));
        replaced.map(|(_, value)| value)
    }

    /// Replaces the contents. The limit stays, and the last entries win. O(n).
    ///
    /// It is a [`clear`](Self::clear) and then an [`insert`](Self::insert) of each entry, and other
    /// threads can see the steps.
    pub fn assign(&self, entries: impl IntoIterator<Item = (K, V)>) {
        // Collected first, since the iterator may be reading this cache.
        let entries: Vec<(K, V)> = entries.into_iter().collect();
        self.clear();
        for (key, value) in entries {
            self.insert(key, value);
        }
    }

    /// Removes the entry for `key`, and gives its value if it was in memory. A computation of this
    /// key that is under way is not stored.
    pub fn remove(&self, key: impl Lookup<K>) -> Option<V> {
        block(self.hub.remove(key, Style::Thread)).0
    }
}

impl<K, V, S, M: Mode> Hub<K, V, S, M> {
    fn tell_tier(
        &self,
        change: Change<'_, K, V>,
        style: Style,
    ) -> impl Future<Output = Report> + use<K, V, S, M> {
        let job = self.tier.as_ref().map(|tier| tier.change(change, style));
        async move {
            match job {
                Some(job) => job.await,
                None => Ok(()),
            }
        }
    }

    pub(crate) async fn clear(&self, style: Style) -> Report {
        let _memory = Finally(|| self.clear_memory());
        self.tell_tier(Change::Clear, style).await
    }

    fn clear_memory(&self) {
        let mut session = self.open();
        session.state.flights.invalidate_all();
        session.state.engine.clear(session.now, &mut session.out);
        self.leases.shrink();
    }
}

/// Runs when dropped, so that a future which is cancelled still leaves no copy in memory.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> Hub<K, V, S, M> {
    pub(crate) async fn remove(&self, query: impl Probe<K>, style: Style) -> (Option<V>, Report) {
        let mut report = Ok(());
        if self.tier.is_some() {
            let cancelled = Finally(|| drop(self.remove_from_memory(&query)));
            let key = query.to_key();
            report =
                self.tell_tier(key.as_ref().map_or(Change::Clear, Change::Remove), style).await;
            mem::forget(cancelled);
        }
        (self.remove_from_memory(&query).map(|(_, value)| value), report)
    }

    fn remove_from_memory(&self, query: &impl Probe<K>) -> Option<(K, V)> {
        let hash = self.hash(query);
        let mut session = self.open();
        let State { engine, flights, .. } = &mut *session.state;
        flights.invalidate(hash, |key| query.matches(key));
        if let Some(index) = engine.find(hash, |key| query.matches(key)) {
            engine.remove(index, Cause::Removed, session.now, &mut session.out);
        }
        session.unlock().deliver(Some(Cause::Removed))
    }

    /// Gives the first entry that left for `wanted`.
    pub(crate) async fn put(
        &self,
        key: K,
        value: V,
        options: EntryOptions<K, V>,
        wanted: Cause,
        style: Style,
    ) -> (Option<(K, V)>, Report) {
        let hash = self.hasher.hash_one(&key);
        let mut terms = self.policy.judge(&key, &value, options);
        if self.tier.is_none() {
            return (self.put_in_memory((hash, key, value), terms, None, wanted), Ok(()));
        }
        // While the store is written, a flight stands in for the entry, to be voided by any
        // invalidation or other write that crosses this one.
        let watch = self.watch(hash, &key, style);
        let copy = Owned(key.clone());
        let cancelled = Finally(|| drop(self.remove_from_memory(&copy)));
        let deadline = time::now().saturating_add(terms.lifetime);
        watch.cap(&mut terms, deadline);
        let report = self.tell_tier(Change::Put(&key, &value, terms.lifetime), style).await;
        mem::forget(cancelled);
        (self.put_in_memory((hash, key, value), terms, Some(watch), wanted), report)
    }

    fn watch(&self, hash: u64, key: &K, style: Style) -> Ticket<'_, K, V, S, M> {
        let mut watch = Ticket::idle();
        watch.hub = Some(Held::Borrowed(self));
        let (copy, mut state) = (key.clone(), self.lock());
        state.flights.invalidate(hash, |it| it == key);
        let attempt = state.flights.start(hash, copy, Id::new(style));
        state.flights.time_from_here(attempt, false);
        state.flights.at(attempt.index).notes().replaces = true;
        watch.role.attempt = Some(attempt);
        watch
    }

    fn put_in_memory(
        &self,
        entry: (u64, K, V),
        mut terms: Terms<K, V>,
        watch: Option<Ticket<'_, K, V, S, M>>,
        wanted: Cause,
    ) -> Option<(K, V)> {
        let mut session = self.open_to_store(&terms);
        let State { engine, flights, .. } = &mut *session.state;
        if let Some(attempt) = watch.as_ref().and_then(|it| it.role.attempt)
            && flights.get(attempt).is_none_or(|(_, flight)| flight.has(|it| it.void))
        {
            terms.latest = 0;
        }
        flights.invalidate(entry.0, |key| *key == entry.1);
        let old = engine.find(entry.0, |key| *key == entry.1);
        self.store(&mut session, entry, old, terms);
        let mut callbacks = session.unlock();
        drop(watch);
        callbacks.deliver(Some(wanted))
    }
}

impl<K, V, S> Replica<K> for Hub<K, V, S, Shared>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync,
    S: BuildHasher + Send + Sync,
{
    fn forget(&self, key: &K) {
        self.remove_from_memory(&key);
    }

    fn forget_all(&self) {
        self.clear_memory();
    }
}
