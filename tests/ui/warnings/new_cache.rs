#![deny(warnings)]
#![allow(dead_code)]
use lru_core::lru_cached as correct;
use lru_core::{SharedCache, lru_cached};
use std::sync::{Arc, LazyLock, OnceLock};

#[lru_cached(cache = SharedCache::new(100))]
fn new(n: u8) -> u8 { n }

#[lru_cached(cache = &lru_core::SharedCache::<u8, u8>::builder().limit(100).build())]
fn built(n: u8) -> u8 { n }

#[lru_cached(cache = { Arc::new(SharedCache::<u8, u8>::new(100)) })]
fn wrapped(n: u8) -> u8 { n }

static LAZY: LazyLock<SharedCache<u8, u8>> = LazyLock::new(|| SharedCache::new(100));
static ONCE: OnceLock<SharedCache<u8, u8>> = OnceLock::new();

#[correct(cache = ONCE.get_or_init(|| SharedCache::builder().limit(100).build()))]
fn once(n: u8) -> u8 { n }

#[correct(cache = &*LAZY)]
fn lazy(n: u8) -> u8 { n }

fn main() {}
