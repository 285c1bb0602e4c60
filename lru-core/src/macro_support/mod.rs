//! What the attribute's expansion calls. It is no part of the public interface.

mod argument;
mod bounds;
mod call;
mod copied;
mod detach;
mod errors;
mod key;
mod local;
mod name;
mod near;
mod output;
mod per_call;
pub(crate) mod setup;
mod site;

pub use argument::{Argument, NotClone, accepts};
pub use bounds::{
    Accessor, Blank, DurationOption, Impossible, Pass, Proven, Returns, Unproven, clone, key,
    local_key, send, sent_error, shared_error,
};
pub use call::{Ask, Deferred, run};
pub use copied::{Copied, Copyable};
pub use detach::{TaskJob, ThreadJob};
pub use errors::Errors;
pub use key::each;
pub use local::{LocalKey, LocalSite};
pub use near::near;
pub use output::{Fallible, NotResult, Output, always};
pub use per_call::{CallSite, PerCall, Unbounded, per_call_builder};
pub use site::{Site, builder};

pub use crate::shared::Ticket;
pub use crate::table::lookup::Owned;
