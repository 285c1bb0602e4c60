use lru_core::lru_cached;

#[lru_cached(per_call)]
async fn f0(n: u8) -> u8 { n }

#[lru_cached(per_call)]
fn f1(n: u8) -> impl Future<Output = u8> { async move { n } }

#[lru_cached(per_call, ttl = "1m")]
fn f2(n: u8) -> u8 { n }

#[lru_cached(per_call, max_wait = "1s")]
fn f3(n: u8) -> u8 { n }

#[lru_cached(per_call, local)]
fn f4(n: u8) -> u8 { n }

#[lru_cached(per_call, cache = CACHE)]
fn f5(n: u8) -> u8 { n }

#[lru_cached(per_call, store = disk())]
fn f6(n: u8) -> u8 { n }

#[lru_cached(per_call, handle = seven)]
fn f7(n: u8) -> u8 { n }

#[lru_cached(per_call, eviction = lru_core::Eviction::Adaptive)]
fn f8(n: u8) -> u8 { n }

fn main() {}
