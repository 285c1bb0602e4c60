//! The library as a user's crate sees it.

mod arguments;
mod attributes;
mod batches;
mod cache_if;
mod caches;
mod early_code;
mod error_ttl;
mod eviction;
mod extension_traits;
mod futures;
mod generics;
mod inside;
mod lifetimes;
mod macro_rules;
mod methods;
mod notice;
mod option_values;
mod options;
mod outdated;
mod per_call;
mod places;
mod promises;
mod recursions;
mod remove_if;
mod returns;
#[cfg(feature = "testing")]
mod sandbox;
mod setup;
mod shards;
mod shards_option;
mod spawn;
mod spawn_body;
mod spawn_forms;
mod stale;
mod stress;
mod support;
#[cfg(feature = "tags")]
mod tags;
mod transient;
mod twins;
mod updates;
