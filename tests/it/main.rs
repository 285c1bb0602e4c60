//! The library as a user's crate sees it.

mod arguments;
mod attributes;
mod caches;
mod futures;
mod generics;
mod inside;
mod options;
mod places;
mod promises;
mod returns;
#[cfg(feature = "testing")]
mod sandbox;
mod stale;
mod stress;
mod support;
