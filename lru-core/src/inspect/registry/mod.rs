//! Lists the cache of every memoized function that has been used, by name.
//!
//! ```
//! use lru_core::{lru_cached, registry};
//!
//! #[lru_cached]
//! fn square(n: u64) -> u64 {
//!     n * n
//! }
//!
//! square(3);
//! let cache = registry::caches().into_iter().find(|it| it.name().ends_with("::square")).unwrap();
//! assert_eq!(cache.len(), 1);
//! cache.set_limit(10);
//! println!("{}", registry::report());
//! ```
//!
//! It does not list `per_call` functions, the caches of a sandbox, or caches that you built yourself,
//! even if a function uses one through `cache = ..`.

mod list;
mod report;

pub use list::{Cache, caches, clear_all, get};
pub(crate) use list::{add_local, add_shared};
pub use report::{Report, report};
