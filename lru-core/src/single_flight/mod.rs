//! One computation for each key, and the callers who wait for it. It holds no key or value.
//!
//! Start with `flights.rs`, which has the states of a computation.

mod call;
mod coordinator;
mod flights;
mod graph;
mod meter;
mod signal;
pub(crate) mod tier;
mod wait_mode;

pub(crate) use call::{Call, Caller, Purpose, Role, Step};
pub(crate) use coordinator::{Coordinator, FAILURES_BORNE, Observer, Sharing};
pub(crate) use graph::{Id, Polling};
pub(crate) use signal::{Verdict, Wakeup};
pub(crate) use wait_mode::{Style, block};
