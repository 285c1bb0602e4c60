//! The library as a user's crate sees it.

mod arguments;
mod attributes;
mod caches;
mod futures;
mod generics;
mod options;
mod places;
mod promises;
mod returns;
mod stale;
mod stress;
mod support;
