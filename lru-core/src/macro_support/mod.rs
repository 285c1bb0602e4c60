//! What the attribute's expansion calls. It is no part of the public interface.

mod argument;
mod bounds;
mod call;
mod detach;
mod key;
mod local;
mod name;
mod near;
mod output;
mod per_call;
pub(crate) mod setup;
mod site;

pub use argument::{Argument, NotClone, accepts};
pub use bounds::{Accessor, Blank, DurationOption, Returns, clone, key, local_key, send};
pub use call::{Deferred, Memo, counted, run};
pub use detach::{TaskJob, ThreadJob};
pub use key::each;
pub use local::{LocalKey, LocalSite};
pub use near::near;
pub use output::{Fallible, NotResult, Output, always};
pub use per_call::{CallSite, PerCall, Unbounded, per_call_builder};
pub use setup::builder;
pub use site::Site;

pub use crate::shared::Ticket;
pub use crate::table::lookup::Owned;
