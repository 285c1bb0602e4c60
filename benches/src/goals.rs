//! The main table: our cost over the best peer's, for each kind of work.

use std::collections::HashMap;
use std::fs;

use crate::race::{Contender, race, uniform};
use crate::{contenders, heap};

/// Too many for a branch predictor to learn.
const CALLS: usize = 1 << 17;

/// Each row is measured this often, and the run with the median ratio is shown.
const RUNS: usize = 5;

pub struct Row {
    pub work: String,
    pub ratio: f64,
}

/// Numbers the distinct lines of a file.
pub fn read_trace(path: &str) -> Result<Vec<u64>, String> {
    let text = fs::read_to_string(path)
        .map_err(|cause| format!("cannot read {path} as UTF-8: {cause}"))?;
    let mut numbers = HashMap::new();
    let lines =
        text.trim_start_matches('\u{feff}').lines().map(str::trim).filter(|line| !line.is_empty());
    let keys: Vec<u64> = lines
        .map(|line| {
            let next = numbers.len() as u64;
            *numbers.entry(line).or_insert(next)
        })
        .collect();
    if keys.is_empty() { Err(format!("{path} has no keys")) } else { Ok(keys) }
}

struct Table<'a> {
    only: &'a str,
    rows: Vec<Row>,
}

impl Table<'_> {
    fn add(&mut self, work: String, goal: f64, measure: impl Fn() -> Vec<(&'static str, f64)>) {
        if !format!("^{work}$").contains(self.only) {
            return;
        }
        let run = |_| {
            let mut results = measure();
            let ours = results.remove(0).1;
            results.sort_by(|a, b| a.1.total_cmp(&b.1));
            (ours / results[0].1, ours, results)
        };
        let mut runs: Vec<_> = (0..RUNS).map(run).collect();
        runs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let range = format!("{:.2}–{:.2}", runs[0].0, runs[RUNS - 1].0);
        let (ratio, ours, results) = runs.swap_remove(RUNS / 2);
        let peers: Vec<String> =
            results.iter().map(|(name, cost)| format!("{name} {cost:.1}")).collect();
        let verdict = if ratio <= goal { "" } else { ", missed" };
        println!(
            "| {work} | {ours:.1} | **{ratio:.2}** | {range} | {goal}{verdict} | {} |",
            peers.join(", ")
        );
        self.rows.push(Row { work, ratio });
    }

    /// A row for each goal: the first on one thread, the second on two.
    fn race<K: Sync>(
        &mut self,
        work: &str,
        goals: &[f64],
        contenders: &[Contender<K>],
        keys: impl Fn(usize) -> Vec<K>,
    ) {
        for (threads, &goal) in (1..).zip(goals) {
            let work = format!("{work}{}", if threads == 1 { "" } else { ", 2 threads" });
            self.add(work, goal, || race(contenders, &(0..threads).map(&keys).collect::<Vec<_>>()));
        }
    }
}

/// Hits on 1,000 keys, with one call in a hundred for a key that has long been evicted.
pub fn mostly_hits(thread: usize) -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(thread as u64);
    (0..CALLS * 8)
        .map(|_| if random.u8(..100) == 0 { random.u64(1_000..) } else { random.u64(..1_000) })
        .collect()
}

pub fn run(trace: Option<&[u64]>, only: &str) -> Vec<Row> {
    let hits = |thread| uniform(thread, 1_000, CALLS);
    let misses = |thread| uniform(thread, u64::MAX, CALLS);
    let texts: Vec<&str> =
        (0..1_000).map(|n| &*format!("/products/category/{n:07}").leak()).collect();
    // The second thread is half a trace ahead.
    let trace = trace.map(|keys| {
        move |thread: usize| {
            [&keys[thread * keys.len() / 2..], &keys[..thread * keys.len() / 2]].concat()
        }
    });

    println!("| Work | Ours | Ratio | Range | Goal | Peers |\n|---|--:|--:|--:|---|---|");
    let mut table = Table { only, rows: Vec::new() };
    table.race("hit, u64 key", &[0.9, 0.3], &contenders::hits(), hits);
    table.race("hit, 26-byte &str key", &[0.9, 0.3], &contenders::strings(), |it| {
        hits(it).iter().map(|&n| texts[n as usize]).collect()
    });
    table.race("hit with a ttl", &[0.4, 0.15], &contenders::expiring(), hits);
    table.race("hit, async fn", &[0.5, 0.2], &contenders::futures(), hits);
    table.race("99% hits", &[1.0, 1.0], &contenders::mostly_hits(), mostly_hits);
    trace.inspect(|keys| table.race("trace", &[0.9, 0.8], &contenders::trace(), keys));
    table.race("all misses", &[1.0, 1.0], &contenders::misses(), misses);
    table.race("local hit", &[0.8], &contenders::per_thread(), hits);
    table.race("LruCache hit", &[1.0], &contenders::owned(), hits);
    trace.inspect(|keys| table.race("LruCache trace", &[1.0], &contenders::owned(), keys));
    table.race("LruCache all misses", &[1.0], &contenders::owned(), misses);
    table.add("heap bytes per entry".into(), 0.85, heap::bytes_per_entry);
    let rows = std::mem::take(&mut table.rows);
    table.race("hit, generic function", &[1.2], &contenders::generic(), hits);
    rows
}
