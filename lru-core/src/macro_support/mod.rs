//! What the attribute's expansion calls. It is no part of the public interface.

mod argument;
mod bounds;
mod call;
mod clock;
mod copied;
mod detach;
mod errors;
mod key;
mod local;
mod name;
mod output;
mod per_call;
mod site;
mod tags;
mod transient;
mod unused;

pub use argument::{Argument, NotClone, accepts};
pub use bounds::{
    Accessor, Blank, DurationOption, Returns, clone, key, lent_to_task, lent_to_thread, local_key,
    owned_by_task, owned_by_thread, send, sent_error, shared_error,
};
pub use call::{Ask, Deferred, run};
#[allow(deprecated)]
pub use clock::DEFAULT_CLOCK;
pub use copied::map_slice;
pub use detach::{TaskJob, ThreadJob};
pub use errors::Errors;
pub use key::each;
pub use local::{LocalKey, LocalScope, LocalSite};
pub use output::{Fallible, NotResult, Output, always};
pub use per_call::{CallSite, PerCall, Unbounded, per_call_builder};
pub use site::{Site, builder};
pub use tags::add_tags;
pub use transient::is_permanent;
pub use unused::{Mover, NotMovable, NotSend, Unused};

pub use crate::shared::Ticket;
pub use crate::table::lookup::Owned;
pub use crate::trace::{run_traced, start_traced, traced};
