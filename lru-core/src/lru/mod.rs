//! The cache with one owner.

mod cache;
mod iter;
mod traits;

pub use cache::LruCache;
pub use iter::{IntoIter, Iter};
