//! How the engine tells the keys and values what to do.

use super::Engine;
use crate::eviction::Cause;
use crate::expiry::time::Nanos;
use crate::index::Index;
use crate::tags::Column;

/// The keys and values, as the engine needs them. No method runs user code.
pub(crate) trait Storage {
    /// The entry at `index` leaves, and the last entry takes its place.
    fn swap_remove(&mut self, index: Index, cause: Cause);

    fn set_capacity(&mut self, capacity: usize);

    fn tags(&mut self) -> &mut Column;

    /// All entries leave. There is at least one.
    fn clear(&mut self, cleared: Cleared);
}

/// What the engine knew of the entries when it was cleared.
pub(crate) struct Cleared {
    pub(super) engine: Box<Engine>,
    pub(super) at: Nanos,
}

impl Cleared {
    /// Each entry with the cause of its leaving, oldest first.
    pub(crate) fn entries(&self) -> Box<dyn Iterator<Item = (Index, Cause)> + '_> {
        Box::new(self.engine.order.iter().map(|index| {
            let expired = self.engine.expiry().is_some_and(|it| it.deadline(index) <= self.at);
            (index, if expired { Cause::Expired } else { Cause::Cleared })
        }))
    }
}

/// Where the caller is to put a new entry.
#[derive(Clone, Copy)]
pub(crate) struct Placement {
    pub(crate) index: Index,
    /// Why the entry that is now at `index` leaves. It is `None` if `index` is past the end.
    pub(crate) displaces: Option<Cause>,
}
