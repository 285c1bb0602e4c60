//! The peers with other keys, values, kinds of function and limits.

use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

use quick_cache::sync::Cache as Quick;

use crate::work::{body, spin, text};
use crate::{Contenders, LIMIT, contender, each, owner};

pub fn text_keys() -> Contenders<&'static str> {
    [
        cached_all!([max_size = 4096, key = "String", convert = { key.to_owned() }] {
            fn f(key: &str) -> u64 { body(key.len() as u64) }
        } f),
        quick!(Quick<String, u64> = Quick::new(LIMIT), |key: &str| key => body(key.len() as u64)),
        moka_cache!(sync<String, u64>, [], |cache| {
            move |key: &str| cache.get_with_by_ref(key, || body(key.len() as u64))
        }),
    ]
    .concat()
}

pub fn string_values() -> Contenders {
    [
        cached_all!([max_size = 4096] { fn f(n: u64) -> String { text(n) } } f),
        quick!(Quick<u64, String> = Quick::new(LIMIT), |n| &n => text(n)),
        moka_cache!(sync<u64, String>, [], |cache| move |n| cache.get_with(n, || text(n))),
    ]
    .concat()
}

pub fn futures() -> Contenders {
    static QUICK: [LazyLock<Quick<u64, u64>>; 2] =
        [const { LazyLock::new(|| Quick::new(LIMIT)) }; 2];
    async fn in_one_step(n: u64) -> u64 {
        let Ok(value) =
            QUICK[0].get_or_insert_async(&n, async { Ok::<_, Infallible>(body(n)) }).await;
        value
    }
    async fn in_two_steps(n: u64) -> u64 {
        QUICK[1].get(&n).unwrap_or_else(|| {
            let value = body(n);
            QUICK[1].insert(n, value);
            value
        })
    }
    [
        cached_all!([max_size = 4096] { async fn f(n: u64) -> u64 { body(n) } } |n| spin(f(n))),
        vec![
            ("quick_cache", |keys| each(keys, |n| spin(in_one_step(n)))),
            ("quick_cache", |keys| each(keys, |n| spin(in_two_steps(n)))),
        ],
        moka_cache!(future<u64, u64>, [], |cache| {
            move |n| spin(cache.get_with(n, async move { body(n) }))
        }),
    ]
    .concat()
}

pub fn per_thread() -> Contenders {
    vec![contender!("memoize", {
        #[memoize::memoize(Capacity: 4096)]
        fn f(n: u64) -> u64 { body(n) }
    } f)]
}

pub fn owned() -> Contenders {
    vec![
        owner!("lru", lru::LruCache<u64, u64> = lru::LruCache::new(NonZeroUsize::new(LIMIT).unwrap()),
            |cache, n| *cache.get_or_insert(n, || body(n))),
        owner!("schnellru",
            schnellru::LruMap<u64, u64> = schnellru::LruMap::new(schnellru::ByLength::new(LIMIT as u32)),
            |cache, n| *cache.get_or_insert(n, || body(n)).unwrap()),
    ]
}

macro_rules! with_limit {
    ($limit:tt) => {
        [cached_all!(max_size = $limit), quick!(Quick<u64, u64> = Quick::new($limit))].concat()
    };
}

pub fn hundred_thousand() -> Contenders {
    with_limit!(100_000)
}

pub fn million() -> Contenders {
    with_limit!(1_000_000)
}
