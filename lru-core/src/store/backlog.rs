//! The invalidations and releases that have not reached the store yet.

use std::collections::BTreeMap;

use super::backend::{Key, Token, Uncleared};
use crate::expiry::time::{self, MILLI, Nanos};

/// Once the pending removals take this many bytes, a `clear` replaces them.
const MAX_BYTES: usize = 1 << 20;
/// What a pending removal takes beside its key.
const OVERHEAD: usize = 64;
/// A claim that could not be released in this time is left to lapse.
const RELEASE_PATIENCE: Nanos = 10_000 * MILLI;

/// Rises with each invalidation that is added. An attempt notes it before it starts, and so never
/// takes a later invalidation of the same key for done.
pub(super) type Serial = u64;

#[derive(Default)]
pub(super) struct Backlog {
    serial: Serial,
    removals: BTreeMap<Key, Serial>,
    bytes: usize,
    clear: Option<(Uncleared, Serial)>,
    releases: BTreeMap<Token, Release>,
}

struct Release {
    key: Key,
    slot: u16,
    give_up: Nanos,
}

impl Backlog {
    pub(super) fn serial(&self) -> Serial {
        self.serial
    }

    pub(super) fn is_empty(&self) -> bool {
        self.clear.is_none() && self.removals.is_empty() && self.releases.is_empty()
    }

    pub(super) fn has_removal(&self, key: &[u8]) -> bool {
        self.removals.contains_key(key)
    }

    pub(super) fn removals(&self) -> Vec<Key> {
        self.removals.keys().cloned().collect()
    }

    pub(super) fn uncleared(&self) -> Option<&Uncleared> {
        self.clear.as_ref().map(|(uncleared, _)| uncleared)
    }

    /// Adds the removal of a key, or for the empty key a `clear`.
    pub(super) fn add(&mut self, key: Key) {
        self.serial += 1;
        let size = key.len() + OVERHEAD;
        let overflows = self.bytes + size > MAX_BYTES;
        if overflows {
            (self.removals, self.bytes) = (BTreeMap::new(), 0);
        }
        if overflows || key.is_empty() {
            self.clear = Some((Uncleared::All, self.serial));
        } else if self.removals.insert(key, self.serial).is_none() {
            self.bytes += size;
        }
    }

    /// Notes a removal that started at `serial`, and succeeded.
    pub(super) fn removed(&mut self, key: &[u8], serial: Serial) {
        if self.removals.get(key).is_some_and(|&added| added <= serial) {
            self.removals.remove(key);
            self.bytes -= key.len() + OVERHEAD;
        }
    }

    /// Notes what is left of a `clear` that started at `serial`.
    pub(super) fn cleared(&mut self, left: Option<Uncleared>, serial: Serial) {
        let is_overtaken = self.clear.as_ref().is_some_and(|&(_, added)| added > serial);
        if is_overtaken && left.is_none() {
            return;
        }
        self.serial += 1;
        let left = if is_overtaken { Some(Uncleared::All) } else { left };
        self.clear = left.map(|left| (left, self.serial));
    }

    pub(super) fn add_release(&mut self, key: Key, slot: u16, token: Token) {
        self.releases.insert(token, Release { key, slot, give_up: time::now() + RELEASE_PATIENCE });
    }

    /// The releases for the `wanted` slots. It forgets those that are too old to matter.
    pub(super) fn releases(&mut self, wanted: &dyn Fn(u16) -> bool) -> Vec<(Key, Token)> {
        let now = time::now();
        self.releases.retain(|_, release| now < release.give_up);
        let releases = self.releases.iter().filter(|(_, release)| wanted(release.slot));
        releases.map(|(&token, release)| (release.key.clone(), token)).collect()
    }

    pub(super) fn released(&mut self, token: Token) {
        self.releases.remove(&token);
    }
}
