//! Every unknown option is reported in one build.
use lru_core::lru_cached;

#[lru_cached(type = "SizedCache<u8, u8>", create = "{ SizedCache::with_size(9) }", convert = r#"{ n }"#)]
fn f0(n: u8) -> u8 { n }

#[lru_cached(time = 60, limit = 9, time_refresh = true)]
fn f1(n: u8) -> u8 { n }

#[lru_cached(unbound, ttl_secs = 60, result_fallback = true)]
fn f2(n: u8) -> u8 { n }

#[lru_cached(CustomHasher: HashMap<u8, u8>, expires = |a, b| a < b, SharedCache)]
fn f3(n: u8) -> u8 { n }

#[lru_cached(enabled = n > 1, with_cached_flag = true, map_error = "|e| e", in_impl = true)]
fn f4(n: u8) -> u8 { n }

fn main() {
    f0_cache().clear();
}
