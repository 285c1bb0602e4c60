//! The library as a user's crate sees it.

mod arguments;
mod attributes;
mod cache_if;
mod caches;
mod error_ttl;
mod eviction;
mod futures;
mod generics;
mod inside;
mod option_values;
mod options;
mod per_call;
mod places;
mod promises;
mod returns;
#[cfg(feature = "testing")]
mod sandbox;
mod spawn;
mod spawn_forms;
mod stale;
mod stress;
mod support;
