use lru_core::lru_cached;

#[lru_cached(local, shards)]
fn f0(n: u8) -> u8 { n }

#[lru_cached(per_call, shards = 4)]
fn f1(n: u8) -> u8 { n }

#[lru_cached(cache = CACHE, shards)]
fn f2(n: u8) -> u8 { n }

#[lru_cached(transient = |_| true)]
fn f3(n: u8) -> Result<u8, u8> { Ok(n) }

#[lru_cached(ttl = 1, stale = 1, transient = |_| true)]
fn f4(n: u8) -> u8 { n }

#[lru_cached(ttl = 1, stale = 1, cache_errors, transient = |_| true)]
fn f5(n: u8) -> Result<u8, u8> { Ok(n) }

#[lru_cached(per_call, transient = |_| true)]
fn f6(n: u8) -> Result<u8, u8> { Ok(n) }

fn main() {}
