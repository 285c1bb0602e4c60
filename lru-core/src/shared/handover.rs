//! What a leader needs to hand its ticket to a job that runs apart from it.

use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use super::core::Inner;
use super::ticket::{Held, Ticket};
use crate::expiry::time::{self, Nanos};
use crate::index::ShortHash;
use crate::single_flight::{DEFAULT_MAX_WAIT, FAILURES_BORNE, Id, Request, Role};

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
        (std::mem::take(&mut call.request.detaches) && call.leads())
            .then(|| (call.id, cache.clone()))
    }

    /// Returns the stale value, if there is one for the caller to leave with.
    pub(crate) fn leave_with_stale(&mut self) -> Option<V> {
        let stale = self.fallback()?;
        self.0.as_mut()?.call.role = Role::Background;
        Some(stale)
    }

    pub(crate) fn prepare_retry(&self) -> Retry<K, H> {
        let Held { cache, call } = self.0.as_ref().expect("only a leader hands over");
        let locked = cache.core.control.lock();
        let key = locked.payloads.ro(&cache.core.payloads).key(call.flight).cloned();
        let patience = match locked.coordinator.max_wait {
            0 => time::nanos(DEFAULT_MAX_WAIT),
            max_wait => max_wait,
        };
        let (hash, request) = (locked.coordinator.flights.hash(call.flight), call.request);
        Retry { cache: cache.clone(), key, hash, request, patience }
    }

    /// As [`begin`](Self::begin), for a caller whose job was dropped, or else `is_overdue`.
    pub(crate) fn retry(&mut self, retry: Retry<K, H>, is_overdue: bool) -> Option<V> {
        let Retry { cache, key, hash, mut request, .. } = retry;
        request.is_returning = true;
        request.failures = if is_overdue { FAILURES_BORNE } else { request.failures + 1 };
        if is_overdue {
            cache.core.control.count(|stats| stats.wait_timeouts += 1);
        }
        let key = key?;
        let Held { cache, call } = self.fill(Held::new(cache, request));
        cache.core.miss(cache.core.control.lock(), hash, key, call)
    }
}
