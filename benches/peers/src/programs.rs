//! The peers in the benchmarks of whole programs. `cached` has no option but its limit.

use quick_cache::sync::Cache as Quick;

use crate::work::{arithmetic, large_value, slow};
use crate::{Contenders, contender};

/// The most entries in a program's cache. The attributes of `cached` need it as a literal.
pub const LIMIT: usize = 5_000;

macro_rules! memoize {
    ($body:ident -> $value:ty) => {
        [
            vec![contender!("cached", {
                #[cached::cached(max_size = 5_000)]
                fn f(n: u64) -> $value { $body(n) }
            } f)],
            cached_sharded!([max_size = 5_000] { fn f(n: u64) -> $value { $body(n) } } f),
            quick!(Quick<u64, $value> = Quick::new(LIMIT), |n| &n => $body(n)),
            moka_cache!(sync<u64, $value>, [.max_capacity(LIMIT as u64)], |cache| {
                move |n| cache.get_with(n, || $body(n))
            }),
        ]
        .concat()
    };
}

pub fn with_arithmetic() -> Contenders {
    memoize!(arithmetic -> u64)
}

pub fn with_large_values() -> Contenders {
    memoize!(large_value -> Vec<u8>)
}

pub fn with_slow_body() -> Contenders {
    memoize!(slow -> u64)
}
