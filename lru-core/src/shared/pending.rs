//! The writes that have begun in the store and are yet to reach memory.
//!
//! Until one has, memory still shows the old value. An `update` must not write what it makes of that to the store.

use crate::index::ShortHash;
use crate::sync::Mutex;

/// The hash of each write's key, or `None` for one that affects every key.
pub(crate) struct PendingWrites(Mutex<Vec<Option<ShortHash>>>);

/// It must outlive the write's step in memory.
pub(crate) struct PendingWrite<'a>(&'a PendingWrites, Option<ShortHash>);

impl PendingWrites {
    pub(super) fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    pub(crate) fn begin(&self, hash: Option<ShortHash>) -> PendingWrite<'_> {
        self.0.lock().push(hash);
        PendingWrite(self, hash)
    }

    /// Ask with the key's shard locked, so that a write shows either here or on the key's flights.
    pub(super) fn may_affect(&self, hash: ShortHash) -> bool {
        self.0.lock().iter().any(|it| it.is_none_or(|it| it == hash))
    }
}

impl Drop for PendingWrite<'_> {
    fn drop(&mut self) {
        let mut writes = self.0.0.lock();
        if let Some(position) = writes.iter().position(|it| *it == self.1) {
            writes.swap_remove(position);
        }
    }
}
