//! Compiles and runs each Rust block of the README and the manual.
#![cfg(doctest)]

#[cfg(all(feature = "redis", feature = "tags"))]
#[doc = include_str!("../README.md")]
mod readme {}

#[doc = include_str!("recipes.md")]
mod recipes {}

#[doc = include_str!("eviction.md")]
mod eviction {}

#[doc = include_str!("promises.md")]
mod promises {}

#[doc = include_str!("comparison.md")]
mod comparison {}

#[doc = include_str!("javascript.md")]
mod javascript {}

#[doc = include_str!("performance.md")]
mod performance {}

#[doc = include_str!("architecture.md")]
mod architecture {}

#[cfg(all(feature = "testing", feature = "metrics"))]
#[doc = include_str!("inspecting.md")]
mod inspecting {}

#[cfg(all(feature = "redis", feature = "sqlite"))]
#[doc = include_str!("stores.md")]
mod stores {}

#[cfg(all(feature = "tags", feature = "redis"))]
#[doc = include_str!("tags.md")]
mod tags {}

#[cfg(feature = "postgres")]
#[doc = include_str!("custom-store.md")]
mod custom_store {}
