#![deny(warnings)]
#![allow(dead_code)]
use lru_core::lru_cached;
use lru_core::lru_cached as correct;

#[lru_cached(per_call, ignore(row))]
fn left_out(row: &[u8], n: usize) -> u8 { rayon::join(|| row[n], || ()).0 }

#[correct(per_call)]
fn whole_key(row: &[u8], n: usize) -> u8 { rayon::join(|| row[n], || ()).0 }

fn main() {}
