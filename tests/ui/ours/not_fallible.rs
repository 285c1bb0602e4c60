use lru_core::lru_cached;

#[lru_cached(fallible)]
fn plain() -> Option<u8> { None }

fn main() {}
