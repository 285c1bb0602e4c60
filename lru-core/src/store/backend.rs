//! What each kind of store provides: blocking operations on bytes.
#![cfg_attr(not(feature = "redis"), allow(dead_code))]

use std::hash::{BuildHasher, RandomState};
use std::sync::Weak;
use std::time::Duration;

use super::error::Error;

/// Names a claim, or a cache, among all the processes that use a store.
pub(super) type Token = i64;

pub(super) fn token() -> Token {
    (RandomState::new().hash_one(std::process::id()) >> 1) as Token
}

/// One cache's part of a store.
pub(super) struct Scope {
    pub(super) namespace: String,
    /// Lets a cache tell its own invalidations from those of others.
    pub(super) origin: Token,
    pub(super) timeout: Duration,
}

/// An encoded value, with the milliseconds that it has left unless it never expires.
pub(super) struct Record {
    pub(super) bytes: Vec<u8>,
    pub(super) millis: Option<i64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ask {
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
    Unfit,
    Claimed,
    /// Another process is computing it, under this claim.
    Busy(Token),
}

/// Hears of the invalidations that others make: of one encoded key, or of all.
pub(super) trait Listener: Send + Sync {
    fn invalidated(&self, key: Option<&[u8]>);
}

pub(super) trait Backend: Send + Sync {
    fn listen(&self, _: &Scope, _: Weak<dyn Listener>) {}

    fn fetch(&self, scope: &Scope, key: &[u8], ask: Ask, claim: Token) -> Result<Reply, Error>;

    /// Writes if `claim` still stands, or regardless without one, and ends every claim on the key.
    /// With `announce`, other caches are told to drop their copies.
    fn write(
        &self,
        scope: &Scope,
        key: &[u8],
        record: &Record,
        claim: Option<Token>,
        announce: bool,
    ) -> Result<bool, Error>;

    fn release(&self, scope: &Scope, key: &[u8], claim: Token) -> Result<(), Error>;

    /// Stops keeping a claim alive. It does no I/O.
    fn forget(&self, _: Token) {}

    /// Removes one entry or all, with their claims, and tells other caches.
    fn remove(&self, scope: &Scope, key: Option<&[u8]>) -> Result<(), Error>;
}
