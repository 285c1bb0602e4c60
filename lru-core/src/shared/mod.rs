//! The cache behind `&self`: shards, each a table under a lock, with read leases and computations in flight.
//!
//! Each file imports only those above it:
//!
//! | File | Typed | Job |
//! |---|---|---|
//! | `budget`, `reaper` | no | The room that shards share; the timer's visits |
//! | `control` | no | The shards, and what each one's lock guards |
//! | `locked` | no | The guard of a shard's lock |
//! | `room` | no | How a shard gets the room for an entry |
//! | `steps` | no | What a hit, a miss and the end of a computation decide |
//! | `whole` | no | Operations on all shards at once |
//! | `core` | yes | The keys and values beside the shards |
//! | `request` | yes | The keys and values in those steps |
//! | `second_tier` | yes | A leader's steps in a store |
//! | `ticket`, `watch`, `handover` | yes | One call's hold on the cache |
//! | `batch`, `invalidate`, `update` | yes | The other operations |
//!
//! Typed code is compiled again for each key and value type, so it decides as little as it can.

pub(crate) mod batch;
mod budget;
mod control;
mod core;
mod handover;
pub(crate) mod invalidate;
mod locked;
mod pending;
mod reaper;
mod request;
mod room;
#[cfg_attr(not(feature = "__store"), allow(dead_code))]
mod second_tier;
mod steps;
mod ticket;
pub(crate) mod update;
mod watch;
mod whole;

pub(crate) use budget::MOST_SHARDS;
pub(crate) use control::{Control, Erased};
pub use ticket::{Abandon, Source, Ticket};
pub use watch::Watch;

pub use self::core::Inner;
pub(crate) use self::core::{Core, HAS_STORES, SecondTier};
