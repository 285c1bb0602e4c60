use lru_core::lru_cached;

#[lru_cached(local, spawn = std::thread::spawn)]
fn f0(n: u8) -> u8 { n }

#[lru_cached(error_ttl = "2s")]
fn f1(n: u8) -> u8 { n }

#[lru_cached(error_ttl = "2s", cache_errors)]
fn f2(n: u8) -> Result<u8, ()> { Ok(n) }

#[lru_cached(error_ttl = "2s", cache = CACHE)]
fn f3(n: u8) -> Result<u8, ()> { Ok(n) }

#[lru_cached(idle = "1m", jitter = 0.1)]
fn f4(n: u8) -> u8 { n }

#[lru_cached(ttl = "1m", jitter = 10)]
fn f5(n: u8) -> u8 { n }

#[lru_cached(ttl = "1m", jitter = -0.1)]
fn f6(n: u8) -> u8 { n }

#[lru_cached(ttl = "1m", jitter = "10%")]
fn f7(n: u8) -> u8 { n }

#[lru_cached(cache = CACHE, eviction = lru_core::Eviction::Adaptive)]
fn f8(n: u8) -> u8 { n }

#[lru_cached(error_ttl = "2s")]
fn f9(text: &str) -> Result<u8, &str> { Err(text) }

#[lru_cached(spawn = std::thread::spawn, ignore(log))]
fn f10(log: &mut Vec<u8>) -> u8 { log.pop().unwrap() }

#[lru_cached(spawn = std::thread::spawn, ignore(chars))]
fn f11(chars: std::str::Chars<'_>) -> usize { chars.count() }

#[lru_cached(spawn = std::thread::spawn, ignore(a, b))]
fn f12((a, b): (&u8, u8)) -> u8 { a + b }

fn main() {}
