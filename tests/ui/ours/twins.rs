use lru_core::lru_cached;

#[lru_cached(per_call, prime = f0_fresh)]
fn f0(n: u8) -> u8 { n }

#[lru_cached(handle = false, prime = f1_fresh)]
fn f1(n: u8) -> u8 { n }

#[lru_cached(uncached = f2)]
fn f2(n: u8) -> u8 { n }

#[lru_cached(uncached = f3_twin, prime = f3_twin)]
fn f3(n: u8) -> u8 { n }

#[lru_cached(uncached)]
fn f4(n: u8) -> u8 { n }

#[lru_cached(prime = f5_cache)]
fn f5(n: u8) -> u8 { n }

fn main() {
    f0_fresh(1);
    f1_fresh(1);
    f3_twin(1);
}
