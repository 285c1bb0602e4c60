//! A dynamic library for `unload.rs` to load.

use lru_core::lru_cached;

#[unsafe(no_mangle)]
extern "C" fn lasting(n: u32) -> u32 {
    #[lru_cached]
    fn double(n: u32) -> u32 {
        2 * n
    }
    double(n)
}

#[unsafe(no_mangle)]
extern "C" fn expiring(n: u32) -> u32 {
    #[lru_cached(ttl = "1ms")]
    fn double(n: u32) -> u32 {
        2 * n
    }
    double(n)
}
