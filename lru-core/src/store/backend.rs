//! What each kind of store provides: blocking operations on batches of bytes.
//!
//! A miss takes a *claim* on its key, and may write only while that claim stands. An invalidation
//! ends the key's claims. It also leaves a *mark*: the time at which it happened. Marks stop a body
//! that began before it could take a claim, and they tell a revoked claim from one that was lost.
#![cfg_attr(not(feature = "redis-cluster"), allow(dead_code))]

use std::collections::BTreeSet;
use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::error::{Error, ErrorKind};
use crate::expiry::time::{MILLI, Nanos};

/// How long a store must keep a mark.
pub(super) const MARK_LIFETIME: Nanos = 60_000 * MILLI;

/// An encoded key. None is empty, so the empty key stands for all the keys of a cache.
pub(super) type Key = Arc<[u8]>;

/// Names a claim, or a cache, among all the processes that use a store.
pub(super) type Token = i64;

/// A random token. It is small enough that a batch can count up from it.
pub(super) fn token() -> Token {
    (RandomState::new().hash_one(std::process::id()) >> 2) as Token
}

/// One cache's part of a store.
#[derive(Clone)]
pub(super) struct Scope {
    pub(super) namespace: Arc<str>,
    /// Lets a cache tell its own invalidations from those of others.
    pub(super) origin: Token,
    pub(super) timeout: Duration,
}

/// An encoded value, with the milliseconds that it has left unless it never expires.
pub(super) struct Record {
    pub(super) bytes: Vec<u8>,
    pub(super) millis: Option<i64>,
}

#[derive(Clone)]
pub(super) struct Query {
    pub(super) key: Key,
    pub(super) want: Want,
    /// For the claim, if one is made.
    pub(super) token: Token,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Want {
    /// The value, or failing that a claim.
    Value,
    /// A claim, since the stored value is of no use.
    Claim,
    /// A claim that revokes all others.
    SoleClaim,
}

pub(super) enum Reply {
    Found(Record),
    /// Something is stored under the key that is too large, or no entry at all.
    Unusable,
    Claimed(Grant),
    /// Another process is computing it, under this claim.
    Busy(Grant),
}

/// What the store said of a claim.
#[derive(Clone, Copy, Default)]
pub(super) struct Grant {
    pub(super) token: Token,
    /// When it was asked for, on the system clock.
    pub(super) asked_at: Nanos,
    /// When it was given, on the store's clock.
    pub(super) given_at: i64,
    /// It was made in order to overwrite an entry, so finding one later means nothing.
    pub(super) replaces: bool,
    /// It can only be released.
    pub(super) revoked: bool,
}

/// Ends the claims on a key, and stores the record if there is one.
pub(super) struct Write {
    pub(super) key: Key,
    pub(super) record: Option<Record>,
    /// The claim that must still stand. Without one, nothing can prevent the write.
    pub(super) claim: Option<Grant>,
    /// The old value goes even if there is no record, and so do the copies in other processes.
    pub(super) invalidates: bool,
}

impl Write {
    pub(super) fn overwrite(key: Key, record: Option<Record>) -> Self {
        Self { key, record, claim: None, invalidates: true }
    }

    pub(super) fn release(key: Key, token: Token) -> Self {
        let claim = Some(Grant { token, revoked: true, ..Grant::default() });
        Self { key, record: None, claim, invalidates: false }
    }
}

/// The keys that a `clear` has yet to reach.
#[derive(Clone)]
pub(super) enum Uncleared {
    All,
    /// Those that these scans cover. With none, it only remains to tell the other caches.
    Scans(Vec<Scan>),
}

/// A search of one Redis server for the keys in some slots.
#[derive(Clone)]
pub(super) struct Scan {
    pub(super) address: String,
    pub(super) slots: BTreeSet<u16>,
    pub(super) cursor: u64,
    /// The run of the server that gave the cursor. Any other run has its keys in another order.
    pub(super) run_id: Option<String>,
}

impl Uncleared {
    pub(super) fn contains(&self, slot: u16) -> bool {
        match self {
            Self::All => true,
            Self::Scans(scans) => scans.iter().any(|scan| scan.slots.contains(&slot)),
        }
    }
}

/// An error, and what it says about the store.
#[derive(Clone)]
pub(super) struct Fault {
    pub(super) kind: FaultKind,
    pub(super) error: Error,
    /// Shared by all clones, so that a fault which the background met is reported by one call.
    reported: Arc<AtomicBool>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FaultKind {
    /// The store did not answer. The request may or may not take effect.
    Outage,
    /// The store was not asked, because of an earlier fault.
    Skipped,
    /// The store answered with an error. Other requests may well succeed.
    Refused,
    /// The old value is gone, and the rest of the request is not worth repeating.
    Partial,
}

impl Fault {
    pub(super) fn new(kind: FaultKind, message: impl Display) -> Self {
        Self::of(kind, Error::new(ErrorKind::Unavailable, message))
    }

    pub(super) fn of(kind: FaultKind, error: Error) -> Self {
        Self { kind, error, reported: Arc::new((kind == FaultKind::Skipped).into()) }
    }

    pub(super) fn with_kind(self, kind: FaultKind) -> Self {
        Self { kind, ..self }
    }

    /// Whether to pass it to `on_error`. A skipped request is passed only if its cause never was.
    pub(super) fn take_report(&self) -> bool {
        !self.reported.swap(true, Relaxed) || self.kind != FaultKind::Skipped
    }
}

/// One result for each request of a batch, in order.
pub(super) type Results<T> = Vec<Result<T, Fault>>;

/// The same fault for each of `count` requests.
pub(super) fn fail_all<T>(fault: &Fault, count: usize) -> Results<T> {
    (0..count).map(|_| Err(fault.clone())).collect()
}

/// Hears of the invalidations that others make.
pub(super) trait Listener: Send + Sync {
    fn invalidated(&self, key: &[u8]);

    /// The store refuses to tell of them.
    fn refused(&self, error: Error);
}

pub(super) trait Backend: Send + Sync {
    fn listen(&self, _: &Scope, _: Weak<dyn Listener>) {}

    /// A claim comes back revoked if its key, or the empty key, has a mark from `began` or later.
    fn fetch(&self, scope: &Scope, queries: &[Query], began: Option<Nanos>) -> Results<Reply>;

    /// Returns false where the claim was revoked. A value whose claim the store merely lost is not
    /// written either, but gets true.
    fn write(&self, scope: &Scope, writes: &[Write]) -> Results<bool>;

    /// Removes all entries and claims, in steps that each take less than the timeout, and tells
    /// other caches. After a fault, `uncleared` is what remains to do.
    fn clear(&self, scope: &Scope, uncleared: &mut Uncleared) -> Result<(), Fault>;

    #[cfg(feature = "tags")]
    fn tags(&self) -> &dyn super::tags::TagBackend;

    /// Stops keeping a claim alive. It does no I/O.
    fn stop_renewing(&self, _: Token) {}

    /// The key's slot in a cluster. Keys of different slots may fail apart from each other.
    fn slot(&self, _: &Scope, _key: &[u8]) -> u16 {
        0
    }
}
