#![deny(warnings)]
#![allow(dead_code)]
use lru_core::lru_cached;
use lru_core::lru_cached as correct;
use std::time::Duration;

struct Client { ttl_secs: u64 }

impl Client {
    #[lru_cached(key(n), handle = false, ttl = Duration::from_secs(self.ttl_secs))]
    fn fetch(&self, n: u8) -> u8 { n }
}

#[lru_cached(handle = false, local, limit = 2 * size)]
fn sized(size: usize) -> usize { size }

#[correct(handle = false, on_use = |key, value| println!("{key:?} {value}"), limit = CONFIG.key)]
fn shadowed(key: u8, value: ()) -> u8 { let () = value; key }

struct Config { key: usize }
const CONFIG: Config = Config { key: 3 };

fn size() -> usize { 3 }

#[correct(limit = size())]
fn function_of_the_same_name(size: u8) -> u8 { size }

fn main() {}
