//! One computation for each key, and the callers who wait for it. It holds no key or value.
//!
//! Start with `flights.rs`, which has the states of a computation.

mod call;
mod coordinator;
mod flights;
mod graph;
mod id;
mod meter;
mod ranks;
mod signal;
pub(crate) mod tier;
mod turns;
mod wait_mode;
mod waiter;
mod watchdog;

pub(crate) use call::{Call, Purpose, Request, Role, Step};
pub(crate) use coordinator::{
    Arrival, Coordinator, DEFAULT_MAX_WAIT, FAILURES_BORNE, Observer, Sharing,
};
pub(crate) use flights::Kind;
pub(crate) use id::{Id, Polling};
pub(crate) use signal::{Ending, SharedError, Signal, Wakeup};
pub(crate) use wait_mode::{WaitMode, block};
pub(crate) use waiter::{Verdict, Waiter};
pub(crate) use watchdog::Watchdog;
