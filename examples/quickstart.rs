//! The attribute, the accessor and the statistics.

use lru_core::lru_cached;

#[lru_cached(limit = 100, ttl = "5m")]
fn fib(n: u64) -> u64 {
    if n < 2 { n } else { fib(n - 1) + fib(n - 2) }
}

fn main() {
    println!("{}", fib(90)); // runs the body 91 times
    println!("{}", fib_cache().stats()); // 88 hits, 91 misses (49.2% hit), ..
    fib_cache().remove(&90); // the attribute generates `fib_cache`
}
