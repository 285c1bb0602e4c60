use lru_core::lru_cached;

const TTL: u64 = 60;

#[lru_cached(ttl = TTL)]
fn constant(n: u8) -> u8 { n }

#[lru_cached(idle = TTL * 60)]
fn product(n: u8) -> u8 { n }

fn main() {}
