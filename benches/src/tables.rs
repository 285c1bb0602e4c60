//! Tight loops over tables that do not fit in the processor's caches.

use std::ops::Range;
use std::time::Duration;

use peers::{Contenders, others as theirs};

use crate::benchmark::{Benchmark, Row};
use crate::loops::tight_loop_with_turn;
use crate::race::Effort;
use crate::settings::Settings;
use crate::workloads::uniform;

/// A turn starts with the other contenders' tables in the processor's caches, so it has to be long.
const TURN: Duration = Duration::from_millis(50);

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    let small = [vec![ours!(limit = 100_000)], theirs::hundred_thousand()].concat();
    let large = [vec![ours!(limit = 1_000_000)], theirs::million()].concat();
    vec![
        table("100,000", 100_000, small, settings.effort),
        table("1,000,000", 1_000_000, large, settings.effort),
    ]
}

fn table(name: &str, limit: usize, contenders: Contenders, effort: Effort) -> Benchmark {
    let rows = ["hits", "all misses"].map(|it| Row::new(format!("limit of {name}: {it}"), "ns"));
    Benchmark::with_rows(rows, move || {
        // A peer's shards fill unevenly, so the hits are on most of the limit and not on all of it.
        let held = effort.size(limit * 8 / 10) as u64;
        let measure = |new_keys: Range<u64>, range| {
            let new_keys = scattered(new_keys);
            contenders.iter().for_each(|(_, call)| call(&new_keys));
            let keys = scattered(uniform(0, range, effort.size(1 << 22)));
            tight_loop_with_turn(&contenders, &[keys], TURN, effort)
        };
        Ok([measure(0..held, held), measure(held..held * 3 / 2, u64::MAX)])
    })
}

/// Maps numbers to distinct keys that are far apart. A hasher may favour consecutive keys.
fn scattered(numbers: impl IntoIterator<Item = u64>) -> Vec<u64> {
    numbers.into_iter().map(|it| it.wrapping_mul(0x9e37_79b9_7f4a_7c15)).collect()
}
