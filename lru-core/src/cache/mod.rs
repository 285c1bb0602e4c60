//! The public types: the two caches, their builder, and their text and serde forms.

mod builder;
mod collection;
mod compute;
mod entry_options;
mod format;
mod iter;
mod lru;
pub mod mode;
mod peer_names;
#[cfg(feature = "serde")]
mod serialize;
pub(crate) mod setup;
mod shared;
mod update;

pub use builder::Builder;
pub use entry_options::EntryOptions;
pub use iter::{IntoIter, Iter, IterMut};
pub use lru::LruCache;
pub use shared::{LocalCache, SharedCache};
