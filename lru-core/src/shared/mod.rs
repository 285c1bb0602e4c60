//! The cache behind `&self`: the table under a lock, with read leases and computations in flight.
//!
//! It joins `table`, `read_path` and `single_flight`. `control`, `miss`, `finish` and the methods of `dyn Erased` are
//! compiled once. The rest is compiled for each key and value type, so it decides as little as it can.

pub(crate) mod batch;
mod caller;
mod control;
mod core;
mod erased;
mod finish;
mod handover;
pub(crate) mod invalidate;
mod miss;
mod payloads;
#[cfg_attr(not(feature = "__store"), allow(dead_code))]
mod second_tier;
mod ticket;
mod watch;

pub(crate) use erased::Erased;
pub(crate) use second_tier::{ForStore, HAS_STORES, SecondTier};
pub use ticket::{Abandon, Source, Ticket};
pub use watch::Watch;

pub use self::core::Inner;
