//! The guard of a shard's lock.

use super::control::{Erased, Shard, State};
use crate::engine::{Engine, Stats, Storage};
use crate::eviction::Cause;
use crate::expiry::time::Nanos;
use crate::index::ShortHash;
use crate::single_flight::Coordinator;
use crate::sync::MutexGuard;

/// A locked shard. As it is dropped it unlocks, and only then runs the user code that is due.
pub(crate) struct Locked<'a> {
    pub(super) cache: &'a dyn Erased,
    pub(super) shard: &'a Shard,
    /// It is `None` only within the methods that unlock.
    state: Option<MutexGuard<'a, State>>,
    /// False as long as no entry has changed and no flight has ended. Then nothing is due but to unlock.
    is_changed: bool,
}

/// A locked shard with its table whole, for code without the types.
pub(super) struct Parts<'a> {
    pub(super) engine: &'a mut Engine,
    pub(super) storage: &'a mut dyn Storage,
    pub(super) coordinator: &'a mut Coordinator,
}

impl<'a> Locked<'a> {
    /// No holder sees an entry whose tag was invalidated before it took the lock.
    #[inline]
    pub(super) fn new(cache: &'a dyn Erased, shard: &'a Shard) -> Self {
        Self::with(cache, shard, shard.lock())
    }

    /// For a caller that has locked the shard in order to look, and now has more to do.
    #[inline]
    pub(super) fn with(
        cache: &'a dyn Erased,
        shard: &'a Shard,
        state: MutexGuard<'a, State>,
    ) -> Self {
        let is_changed = shard.inbox.has_notes();
        let state = if is_changed { remove_invalid(cache, shard, state) } else { state };
        Self { cache, shard, state: Some(state), is_changed }
    }

    /// For a holder that has changed nothing itself: whether taking the lock has removed entries for their tags.
    #[inline]
    pub(super) fn has_removed_invalid(&self) -> bool {
        crate::tags::IS_ON && self.is_changed
    }

    /// The state as it is, even if the table is lent.
    #[inline]
    pub(super) fn read(&self) -> &State {
        let Some(state) = &self.state else { unreachable!() };
        state
    }

    /// The state for a step that leaves nothing due, such as the start of a flight. The table may be lent.
    #[inline]
    pub(super) fn touch(&mut self) -> &mut State {
        let Some(state) = &mut self.state else { unreachable!() };
        state
    }

    /// The state for any other change. The table is whole.
    #[inline]
    pub(super) fn write(&mut self) -> &mut State {
        self.is_changed = true;
        let leases = &self.shard.leases;
        let state = self.touch();
        state.lender.recall(leases);
        state
    }

    pub(super) fn parts(&mut self) -> Parts<'_> {
        let (cache, number) = (self.cache, self.shard.number);
        let State { lender, coordinator, .. } = self.write();
        let (engine, owner) = lender.whole();
        Parts { engine, storage: cache.storage(number, owner), coordinator }
    }

    pub(super) fn stats(&mut self) -> &mut Stats {
        &mut self.write().lender.engine.stats
    }

    /// Begins an operation: releases some of what has expired, and returns the time.
    pub(crate) fn advance(&mut self) -> Nanos {
        let Parts { engine, storage, .. } = self.parts();
        engine.advance(storage)
    }

    /// Forgets the errors that have expired or are too many. Returns whether there were any.
    pub(super) fn forget_errors(&mut self) -> bool {
        let control = self.cache.control();
        let State { lender, coordinator: Coordinator { flights, .. }, .. } = self.write();
        flights.has_errors()
            && flights.forget_errors(lender.engine.exact_now(), control.most_errors(&lender.engine))
    }

    /// Ends a [`write`](Self::write), but leaves the unlocking, the callbacks and the waiters to the caller.
    #[inline]
    pub(super) fn take_guard(&mut self) -> MutexGuard<'a, State> {
        self.is_changed = false;
        let Some(mut state) = self.state.take() else { unreachable!() };
        state.settle();
        state
    }

    /// Releases the lock for the time of `action`.
    pub(super) fn unlocked(&mut self, action: impl FnOnce()) {
        self.write();
        self.unlock();
        action();
        *self = Self::new(self.cache, self.shard);
    }

    fn unlock(&mut self) {
        let state = self.take_guard();
        self.cache.unlock(self.shard.number, state);
    }

    /// Unlocks before `result` is returned, which a callback's panic would otherwise leak.
    #[inline]
    pub(crate) fn unlock_with<T>(self, result: T) -> T {
        drop(self);
        result
    }
}

/// Removes the entries whose tags were invalidated. It takes the guard, so that its callers need no code for a panic.
#[cold]
fn remove_invalid<'a>(
    cache: &dyn Erased,
    shard: &Shard,
    mut state: MutexGuard<'a, State>,
) -> MutexGuard<'a, State> {
    state.lender.recall(&shard.leases);
    let (engine, owner) = state.lender.whole();
    let (now, storage) = (engine.now(), cache.storage(shard.number, owner));
    for index in storage.tags().take_invalid() {
        engine.remove(index, Cause::Removed, now, storage);
    }
    state
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_changed {
            self.unlock();
        }
    }
}

impl dyn Erased + '_ {
    /// Locks the shard of a key.
    pub(super) fn lock(&self, hash: ShortHash) -> Locked<'_> {
        Locked::new(self, self.control().shard_of(hash))
    }
}
