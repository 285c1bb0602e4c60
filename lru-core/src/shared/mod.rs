//! The cache behind `&self`: the engine under a lock, with read leases and computations in flight.

mod access;
mod arrival;
mod cache;
mod compute;
mod flight;
mod graph;
mod hub;
mod invalidate;
mod lease;
mod meter;
mod reaper;
mod room;
mod style;
mod ticket;
mod tier;

pub(crate) use arrival::Caller;
pub use cache::{LocalCache, SharedCache};
pub(crate) use hub::{Held, Observer, Sharing};
pub(crate) use style::Style;
pub use ticket::Ticket;
pub(crate) use tier::*;
#[cfg(any(feature = "redis", feature = "sqlite"))]
pub(crate) use {arrival::FAILURES_BORNE, style::block};
