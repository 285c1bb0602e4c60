#![deny(warnings)]
#![allow(dead_code)]
use lru_core::lru_cached;
use lru_core::lru_cached as correct;

struct Budget(u32);

#[lru_cached(key(), cache_if = |_| budget.0 > 10)]
fn changed(mut budget: Budget) -> u32 { std::mem::take(&mut budget.0) }

#[correct(key(), cache_if = |_| budget.0 > 10)]
fn unchanged(budget: Budget) -> u32 { budget.0 }

#[correct(key(), cache_if = |_| budget.0 > 10)]
fn borrowed(budget: &mut Budget) -> u32 { std::mem::take(&mut budget.0) }

fn main() {}
