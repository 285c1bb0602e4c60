//! Tests that need to see inside a cache.

#[cfg(not(lru_model))]
mod adaptive;
mod calls;
pub(crate) mod choices;
#[cfg(not(lru_model))]
mod growth;
#[cfg(not(lru_model))]
mod model;
#[cfg(not(lru_model))]
mod overlaps;
#[cfg(not(lru_model))]
mod own_methods;
#[cfg(not(lru_model))]
mod panics;
#[cfg(not(lru_model))]
mod random;
#[cfg(lru_model)]
mod schedules;
#[cfg(lru_model)]
mod shard_schedules;
#[cfg(not(lru_model))]
mod sharded;
#[cfg(all(lru_model, feature = "tags"))]
mod tag_schedules;
#[cfg(lru_model)]
mod upstream_schedules;

thread_local!(static STEPS: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });

/// Counts a step of a loop whose growth is under test.
pub(crate) fn count_step() {
    STEPS.set(STEPS.get() + 1);
}
