//! The settings of `moka` and `quick_cache` lead to ours.
use lru_core::lru_cached;

#[lru_cached(max_capacity = 10_000, time_to_live = 60, time_to_idle = 10)]
fn f0(n: u8) -> u8 { n }

#[lru_cached(max_capacity = 10_000, weigher = |_, _| 1)]
fn f1(n: u8) -> u8 { n }

#[lru_cached(limit = 10_000, weigher = |_, _| 1)]
fn f2(n: u8) -> u8 { n }

#[lru_cached(weight_capacity = 10_000, weighter = Bytes, estimated_items_capacity = 100)]
fn f3(n: u8) -> u8 { n }

#[lru_cached(eviction_listener = log, expire_after = Expiry, eviction_policy = Lfu, segments = 4)]
fn f4(n: u8) -> u8 { n }

fn main() {}
