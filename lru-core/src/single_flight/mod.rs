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
mod watchdog;

pub(crate) use call::{Call, Purpose, Request, Role, Step};
pub(crate) use coordinator::{
    Arrival, Coordinator, DEFAULT_MAX_WAIT, FAILURES_BORNE, Observer, Old, Sharing,
};
pub(crate) use flights::{Flights, Leftovers, Wanted};
pub(crate) use graph::{Id, Polling};
pub(crate) use signal::{Ending, SharedError, Signal, Verdict, Waiter, Wakeup};
pub(crate) use wait_mode::{WaitMode, block};
pub(crate) use watchdog::Watchdog;
