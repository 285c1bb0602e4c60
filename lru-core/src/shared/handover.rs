//! What a leader needs to hand its ticket to a job that runs apart from it.

use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use super::core::Inner;
use super::ticket::{Held, Ticket};
use crate::expiry::time::Nanos;
use crate::index::ShortHash;
use crate::single_flight::{FAILURES_BORNE, Id, Request, Role};

/// Lets the caller that started a job come back, if the job is lost.
pub(crate) struct Retry<K, H> {
    cache: H,
    key: Option<K>,
    hash: ShortHash,
    request: Request,
    /// How long the job may take to start.
    pub(crate) patience: Nanos,
}

impl<K, V, S, H> Ticket<H>
where
    K: Hash + Eq + Clone,
    V: Clone,
    S: BuildHasher,
    H: Deref<Target = Inner<K, V, S>> + Clone,
{
    /// If this call's body is to be detached, returns its id and its cache. From here on the ticket is
    /// that of an ordinary leader.
    pub(crate) fn begin_handover(&mut self) -> Option<(Id, H)> {
        let Held { cache, call } = self.0.as_mut()?;
        (std::mem::take(&mut call.request.detaches) && call.leads()).then(|| {
            // The job enters it again, on its own thread.
            call.scope.leave();
            (call.id, cache.clone())
        })
    }

    /// Returns the stale value, if there is one for the caller to leave with.
    pub(crate) fn leave_with_stale(&mut self) -> Option<V> {
        let stale = self.fallback()?;
        self.0.as_mut()?.call.role = Role::Background;
        Some(stale)
    }

    pub(crate) fn prepare_retry(&self) -> Retry<K, H> {
        let Held { cache, call } = self.0.as_ref().expect("only a leader hands over");
        let (key, hash, request) = (cache.core.key_of(call), call.hash, call.request);
        let patience = cache.core.lock(hash).read().coordinator.patience();
        Retry { cache: cache.clone(), key, hash, request, patience }
    }

    /// As [`begin`](Self::begin), for a caller whose job was dropped, or else `is_overdue`.
    pub(crate) fn retry(&mut self, retry: Retry<K, H>, is_overdue: bool) -> Option<V> {
        let Retry { cache, key, hash, mut request, .. } = retry;
        request.is_returning = true;
        request.failures = if is_overdue { FAILURES_BORNE } else { request.failures + 1 };
        if is_overdue {
            cache.core.lock(hash).count_wait_timeout();
        }
        let key = key?;
        let Held { cache, call } = self.0.insert(Held::new(cache, request, hash));
        let mut value = None;
        cache.core.ask(cache.core.lock(hash), &key, call, &mut value);
        value
    }
}
