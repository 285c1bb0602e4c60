//! Tests that need to see inside a cache.

#[cfg(not(lru_model))]
mod model;
#[cfg(not(lru_model))]
mod panics;
#[cfg(not(lru_model))]
mod random;
#[cfg(lru_model)]
mod schedules;
