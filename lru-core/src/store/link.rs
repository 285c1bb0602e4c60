//! One cache's use of a store: it reports the errors, and repeats the invalidations that fail.
//!
//! Until an invalidation has got through, the keys that it covers are not read from the store. A
//! call repeats only what is pending for its own keys. All else is repeated in the background.

use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::backend::{self, Backend, Fault, FaultKind, Key, Query, Record, Reply, Results};
use super::backend::{Scope, Token, Uncleared, Write};
use super::backlog::{Backlog, Serial};
use super::breaker::PAUSE;
use super::codec;
use super::error::Error;
use super::handle::Handle;
use crate::expiry::time::{self, Nanos};
use crate::expiry::timer::{self, Alarm};
use crate::sync::AtomicU64;
use crate::trace::{Event, Label};

/// The removals that the background sends in one request.
const REMOVALS_PER_REQUEST: usize = 256;

pub(super) struct Link {
    handle: Handle,
    pub(super) scope: Scope,
    backlog: Mutex<Backlog>,
    /// Held while a part of the backlog is sent. Otherwise a removal could be sent twice, and the
    /// second could remove a value that was written after the first.
    sending: Mutex<()>,
    /// Set while the background work is due or running. It is locked before `backlog`.
    worker: Mutex<Option<Alarm>>,
    pub(super) errors: AtomicU64,
    label: Label,
}

impl Link {
    pub(super) fn new(handle: Handle, name: &str, version: &str) -> Self {
        timer::start();
        let namespace = codec::namespace(&handle.prefix, name, version).into();
        let scope = Scope { namespace, origin: backend::token(), timeout: handle.timeout };
        let (backlog, sending, worker, errors) = Default::default();
        Self { handle, scope, backlog, sending, worker, errors, label: Label::new(name) }
    }

    pub(super) fn backend(&self) -> &dyn Backend {
        &*self.handle.backend
    }

    pub(super) fn report(&self, error: Error) -> Error {
        self.errors.fetch_add(1, Relaxed);
        self.call_hook(&error);
        error
    }

    fn call_hook(&self, error: &Error) {
        // A panic here would fail a call, or lose an invalidation. The panic hook has reported it.
        let _ = panic::catch_unwind(AssertUnwindSafe(|| {
            self.label.emit(Event::StoreError(error.kind()));
            self.handle.on_error.iter().for_each(|hook| hook(error))
        }));
    }

    /// A request counts as one error, however many of its keys failed.
    pub(super) fn report_first<T>(&self, results: &[Result<T, Fault>]) {
        let mut faults = results.iter().filter_map(|result| result.as_ref().err()).peekable();
        if faults.peek().is_some() {
            self.errors.fetch_add(1, Relaxed);
            faults.find(|fault| fault.take_report()).inspect(|fault| self.call_hook(&fault.error));
        }
    }

    pub(super) fn fetch(&self, queries: &[Query], began: Option<Nanos>) -> Results<Reply> {
        let blocked = self.catch_up_on(&mut queries.iter().map(|query| &query.key));
        let is_allowed = |query: &&Query| !blocked.contains(&query.key);
        let allowed: Vec<Query> = queries.iter().filter(is_allowed).cloned().collect();
        let mut replies = match allowed.is_empty() {
            true => Vec::new().into_iter(),
            false => self.backend().fetch(&self.scope, &allowed, began).into_iter(),
        };
        let reply = |query| is_allowed(&query).then(|| replies.next()).flatten();
        let results: Results<Reply> =
            queries.iter().map(reply).map(|it| it.unwrap_or_else(|| Err(pending()))).collect();
        for (query, result) in queries.iter().zip(&results) {
            // A request that timed out may still arrive, and make a claim that nobody holds.
            if result.as_ref().is_err_and(|fault| fault.kind == FaultKind::Outage) {
                self.add_release(Arc::clone(&query.key), query.token);
            }
        }
        self.report_first(&results);
        results
    }

    /// If a write that invalidates fails, its key is removed later.
    pub(super) fn write(self: &Arc<Self>, writes: &[Write]) -> Results<bool> {
        let results = self.backend().write(&self.scope, writes);
        for (write, result) in writes.iter().zip(&results) {
            let Some(fault) = unfinished(result) else { continue };
            match write.claim {
                _ if write.invalidates => self.backlog.lock().add(Arc::clone(&write.key)),
                Some(claim) => self.add_release(Arc::clone(&write.key), claim.token),
                None => {}
            }
            self.schedule(delay_after(Some(fault)));
        }
        self.report_first(&results);
        results
    }

    /// Replaces or removes the entry of a key, or for the empty key removes all.
    pub(super) fn invalidate(
        self: &Arc<Self>,
        key: Key,
        record: Option<Record>,
    ) -> Result<(), Error> {
        if key.is_empty() {
            let serial = self.backlog.lock().serial();
            let result = self.clear(Uncleared::All, serial);
            self.schedule(delay_after(unfinished(&result)));
            self.report_first(std::slice::from_ref(&result));
            return result.map_err(|fault| fault.error);
        }
        let is_blocked = !self.catch_up_on(&mut [&key].into_iter()).is_empty();
        // The pending invalidation would remove a new value, so only the old one is removed.
        let withheld = is_blocked && record.is_some();
        let write = Write::overwrite(key, record.filter(|_| !withheld));
        self.write(&[write]).remove(0).map_err(|fault| fault.error)?;
        if withheld {
            self.errors.fetch_add(1, Relaxed);
            return Err(pending().error);
        }
        Ok(())
    }

    fn clear(&self, mut uncleared: Uncleared, serial: Serial) -> Result<(), Fault> {
        let result = self.backend().clear(&self.scope, &mut uncleared);
        self.backlog.lock().cleared(unfinished(&result).map(|_| uncleared), serial);
        result
    }

    pub(super) fn invalidate_later(self: &Arc<Self>, key: Key) {
        self.backlog.lock().add(key);
        self.schedule(0);
    }

    pub(super) fn release_later(self: &Arc<Self>, key: Key, token: Token) {
        self.add_release(key, token);
        self.schedule(0);
    }

    /// Whether anything has yet to reach the store.
    #[cfg(feature = "tags")]
    pub(super) fn is_behind(&self) -> bool {
        !self.backlog.lock().is_empty()
    }

    pub(super) fn has_releases(&self) -> bool {
        !self.backlog.lock().releases(&|_| true).is_empty()
    }

    pub(super) fn send_releases(&self) {
        // A claim lapses by itself, so a release that fails is not counted as an error.
        self.send_pending(&[], &|_| true).inspect(|fault| self.call_hook(&fault.error));
    }

    fn add_release(&self, key: Key, token: Token) {
        let slot = self.backend().slot(&self.scope, &key);
        self.backlog.lock().add_release(key, slot, token);
    }

    /// Sends the pending removals of these keys, and the pending releases in their slots. Returns
    /// the keys that are still covered by a pending invalidation.
    pub(super) fn catch_up_on(&self, keys: &mut dyn Iterator<Item = &Key>) -> BTreeSet<Key> {
        if self.backlog.lock().is_empty() {
            return BTreeSet::new();
        }
        let keys: Vec<Key> = keys.cloned().collect();
        let slot = |key: &Key| self.backend().slot(&self.scope, key);
        let slots: BTreeSet<u16> = keys.iter().map(slot).collect();
        // The call's own request counts the error.
        self.send_pending(&keys, &|slot| slots.contains(&slot))
            .inspect(|fault| self.call_hook(&fault.error));
        let backlog = self.backlog.lock();
        let is_blocked = |key: &Key| {
            backlog.has_removal(key) || backlog.uncleared().is_some_and(|it| it.contains(slot(key)))
        };
        keys.into_iter().filter(is_blocked).collect()
    }

    /// Sends the pending removals of these keys, and the pending releases in the `wanted` slots.
    /// Returns a fault that is worth reporting.
    fn send_pending(&self, keys: &[Key], wanted: &dyn Fn(u16) -> bool) -> Option<Fault> {
        let pending = || {
            let mut backlog = self.backlog.lock();
            let removals = keys.iter().filter(|key| backlog.has_removal(key));
            let mut writes: Vec<Write> =
                removals.map(|key| Write::overwrite(Arc::clone(key), None)).collect();
            let releases = backlog.releases(wanted).into_iter();
            writes.extend(releases.map(|(key, token)| Write::release(key, token)));
            (!writes.is_empty()).then(|| (writes, backlog.serial()))
        };
        // Asked twice, so that a call with nothing to send does not wait for the lock.
        pending()?;
        let _sending = self.sending.try_lock_for(self.scope.timeout)?;
        let (writes, serial) = pending()?;
        let results = self.backend().write(&self.scope, &writes);
        let mut backlog = self.backlog.lock();
        for (write, result) in writes.iter().zip(&results) {
            match (write.claim, unfinished(result).map(|fault| fault.kind)) {
                (None, None) => backlog.removed(&write.key, serial),
                (Some(claim), None | Some(FaultKind::Refused)) => backlog.released(claim.token),
                _ => {}
            }
        }
        results.into_iter().filter_map(Result::err).find(Fault::take_report)
    }

    /// Has the background catch up after `delay`, if that is needed and not yet arranged.
    fn schedule(self: &Arc<Self>, delay: Nanos) {
        let mut worker = self.worker.lock();
        if worker.is_none() && !self.backlog.lock().is_empty() {
            // The backlog outlasts its cache.
            let link = Arc::clone(self);
            let start = || blocking::unblock(move || link.catch_up()).detach();
            *worker = Some(Alarm::set(time::now() + delay, start));
        }
    }

    fn catch_up(self: &Arc<Self>) {
        self.send_releases();
        let removals = self.backlog.lock().removals();
        let mut fault = None;
        for removals in removals.chunks(REMOVALS_PER_REQUEST) {
            fault = self.send_pending(removals, &|_| false).or(fault);
        }
        let backlog = self.backlog.lock();
        let (uncleared, serial) = (backlog.uncleared().cloned(), backlog.serial());
        drop(backlog);
        let cleared = uncleared.and_then(|uncleared| self.clear(uncleared, serial).err());
        let fault = fault.or(cleared.filter(Fault::take_report));
        if let Some(fault) = &fault {
            self.report(fault.error.clone());
        }
        *self.worker.lock() = None;
        self.schedule(delay_after(fault.as_ref()));
    }
}

/// The fault of a request that has to be repeated.
fn unfinished<T>(result: &Result<T, Fault>) -> Option<&Fault> {
    result.as_ref().err().filter(|fault| fault.kind != FaultKind::Partial)
}

/// A request that was skipped is tried again soon, since the breaker's pause may be nearly over.
fn delay_after(fault: Option<&Fault>) -> Nanos {
    if fault.is_some_and(|fault| fault.kind != FaultKind::Skipped) { PAUSE } else { PAUSE / 10 }
}

pub(super) fn pending() -> Fault {
    Fault::new(FaultKind::Skipped, "an earlier invalidation has not reached the store yet")
}
