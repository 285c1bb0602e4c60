//! The right to write a computed value.

use std::sync::Arc;
use std::thread;

use super::backend::{Grant, Key, Record, Write};
use super::exit;
use super::link::Link;

/// Dropping it releases it.
pub(super) struct Claim {
    pub(super) link: Arc<Link>,
    pub(super) key: Key,
    pub(super) grant: Grant,
    /// It is ours to release, which one shared with an overdue process is not.
    pub(super) owned: bool,
    pub(super) refreshes: bool,
    /// Its drop may wait for the store. A task's may not, and a batch's are released together.
    pub(super) may_block: bool,
}

impl Claim {
    /// The request that ends it, if any is needed.
    fn into_write(mut self, record: Option<Record>) -> Option<Write> {
        let (key, owned) = (Arc::clone(&self.key), self.disown());
        if self.grant.revoked {
            return owned.then(|| Write::release(key, self.grant.token));
        }
        let write = Write { key, record, claim: Some(self.grant), invalidates: self.refreshes };
        (owned || write.record.is_some() || write.invalidates).then_some(write)
    }

    /// Returns whether it was owned.
    fn disown(&mut self) -> bool {
        if self.owned {
            self.link.backend().stop_renewing(self.grant.token);
        }
        std::mem::take(&mut self.owned)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if !self.disown() {
            return;
        }
        let (key, token) = (Arc::clone(&self.key), self.grant.token);
        if self.may_block && !thread::panicking() {
            self.link.write(&[Write::release(key, token)]);
        } else {
            self.link.release_later(key, token);
            exit::watch(&self.link);
        }
    }
}

/// Ends the claims in one request. Returns false for each that was revoked.
pub(super) fn save(link: &Arc<Link>, records: Vec<(Claim, Option<Record>)>) -> Vec<bool> {
    let mut saved: Vec<bool> = records.iter().map(|(claim, _)| !claim.grant.revoked).collect();
    let (positions, writes): (Vec<usize>, Vec<Write>) = (records.into_iter().enumerate())
        .filter_map(|(position, (claim, record))| Some((position, claim.into_write(record)?)))
        .unzip();
    if !writes.is_empty() {
        for (position, result) in positions.into_iter().zip(link.write(&writes)) {
            // A store that fails leaves the value to memory.
            saved[position] &= result.unwrap_or(true);
        }
    }
    saved
}
