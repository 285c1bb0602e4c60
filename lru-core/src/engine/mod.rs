//! The rules of eviction and expiry, written once for every kind of cache.
//!
//! The engine neither locks nor hashes. It runs no callback and drops no key or value: whatever
//! leaves goes to an [`Outbox`]. The user code that it does run (`Eq`, predicates, the clock) runs
//! between changes, never within one.

mod deadlines;
mod expiry;
mod extras;
mod list;
mod outbox;
mod read;
mod table;
mod write;

pub(crate) use deadlines::Times;
pub(crate) use list::Walk;
pub(crate) use outbox::{Event, Outbox};
pub(crate) use read::Engine;
pub(crate) use table::{Index, NIL, Table};
