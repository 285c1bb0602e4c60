//! More threads than cores, large limits, mass expiry, and a slow reader.

use std::convert::Infallible;
use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use lru_core::{ManualClock, SharedCache};

use crate::contenders::body;
use crate::matrix;
use crate::race::{Effort, median};
use crate::workloads::{HOT_KEYS, uniform, with_rare_misses};

pub fn run(effort: Effort) {
    crowds(effort);
    limits(effort);
    mass_expiry();
    #[cfg(unix)]
    slow_reader();
}

fn timed(action: impl FnOnce()) -> f64 {
    let started = Instant::now();
    action();
    started.elapsed().as_nanos() as f64
}

/// The wall time per call over all threads, and the 99.9th percentile of every 16th call.
fn crowd(run: fn(&[u64]), keys: &[Vec<u64>]) -> [f64; 2] {
    let (gate, calls) = (Barrier::new(keys.len() + 1), (1 << 24) / keys.len());
    thread::scope(|scope| {
        let work = |keys: &[u64]| {
            gate.wait();
            let sample = |batch: &[u64]| (run(&batch[1..]), timed(|| run(&batch[..1]))).1;
            keys.chunks(16).cycle().take(calls / 16).map(sample).collect::<Vec<f64>>()
        };
        let threads: Vec<_> = keys.iter().map(|keys| scope.spawn(move || work(keys))).collect();
        let mut samples = Vec::new();
        let wall = timed(|| {
            gate.wait();
            threads
                .into_iter()
                .for_each(|it| samples.extend(it.join().expect("no contender panics")));
        });
        samples.sort_by(f64::total_cmp);
        [wall / (calls * keys.len()) as f64, samples[samples.len() * 999 / 1000]]
    })
}

fn crowds(effort: Effort) {
    let contenders = effort.select(&matrix::limit());
    let names: Vec<&str> = contenders.iter().map(|it| it.0).collect();
    println!(
        "\n| Mean / 99.9th percentile, ns | {} |\n|---|{}",
        names.join(" | "),
        "--:|".repeat(names.len())
    );
    for (work, keys) in [
        ("hits", (|it| uniform(it, HOT_KEYS, 1 << 18)) as fn(usize) -> Vec<u64>),
        ("99% hits", |it| with_rare_misses(it, 1 << 20)),
    ] {
        for threads in [16, 64] {
            let keys: Vec<_> = (0..threads).map(keys).collect();
            let rounds: Vec<Vec<_>> = (0..effort.long_runs)
                .map(|_| contenders.iter().map(|it| crowd(it.1, &keys)).collect())
                .collect();
            let figure = |contender: usize, which: usize| {
                median(rounds.iter().map(|it| it[contender][which]).collect())
            };
            let cells: Vec<_> = (0..names.len())
                .map(|it| format!("{:.0} / {:.0}", figure(it, 0), figure(it, 1)))
                .collect();
            println!("| {work}, {threads} threads | {} |", cells.join(" | "));
        }
    }
}

fn limits(effort: Effort) {
    println!("\n| Limit | Hit, ns | quick_cache | Miss, ns | quick_cache |\n|--:|--:|--:|--:|--:|");
    for limit in [1_000, 10_000, 100_000, 1_000_000, 10_000_000] {
        let (ours, peer) = (SharedCache::new(limit), quick_cache::sync::Cache::new(limit));
        let calls: [&dyn Fn(u64) -> u64; 2] = [&|n| ours.get_or_insert_with(n, || body(n)), &|n| {
            peer.get_or_insert_with(&n, || Ok::<_, Infallible>(body(n))).unwrap()
        }];
        let time = |range| {
            let round = |seed| {
                let keys = uniform(seed, range, 1 << 19);
                calls.map(|call| {
                    timed(|| keys.iter().for_each(|&n| _ = black_box(call(n)))) / keys.len() as f64
                })
            };
            let rounds: Vec<[f64; 2]> = (0..effort.rounds).map(round).collect();
            [0, 1].map(|which| median(rounds.iter().map(|it| it[which]).collect()))
        };
        // The peer's shards fill unevenly, so the hits are on most of the limit and not all.
        let fill = |keys: std::ops::Range<u64>| keys.for_each(|n| _ = calls.map(|call| call(n)));
        let held = limit as u64 * 8 / 10;
        fill(0..held);
        let hit = time(held);
        fill(held..2 * held);
        let miss = time(u64::MAX);
        println!("| {limit} | {:.1} | {:.1} | {:.1} | {:.1} |", hit[0], hit[1], miss[0], miss[1]);
    }
}

fn mass_expiry() {
    let (clock, ttl, count) = (ManualClock::new(), Duration::from_secs(1), 1_000_000);
    let round = |_| {
        let cache = SharedCache::builder().limit(count).ttl(ttl).clock(clock.clone()).build();
        cache.assign((0..count as u64).map(|n| (n, n)));
        clock.advance(ttl);
        let times: Vec<f64> =
            (0..7_000).map(|n| timed(|| _ = cache.get_or_insert_with(n, || n)) / 1e3).collect();
        (times.iter().copied().fold(0.0, f64::max), median(times))
    };
    let (slowest, usual) = (0..5).map(round).unzip();
    let (slowest, usual) = (median(slowest), median(usual));
    println!(
        "\nAfter {count} entries expire at once, a call takes {usual:.0} µs, and the slowest {slowest:.0} µs."
    );
}

#[cfg(unix)]
fn slow_reader() {
    use rustix::time::{ClockId, clock_gettime};

    static CLONING: Barrier = Barrier::new(2);
    struct Value(bool);
    impl Clone for Value {
        fn clone(&self) -> Self {
            if self.0 {
                CLONING.wait();
                thread::sleep(Duration::from_millis(200));
            }
            Self(false)
        }
    }
    let cpu =
        || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).expect("time is positive");
    let cache = SharedCache::new(3);
    cache.assign([(0, Value(false)), (1, Value(true))]);
    thread::scope(|scope| {
        scope.spawn(|| (0..=1_000).for_each(|n| _ = cache.get(&(n / 1_000))));
        CLONING.wait();
        let before = cpu();
        let waited = timed(|| _ = cache.insert(2, Value(false)));
        let share = (cpu() - before).as_nanos() as f64 / waited * 100.0;
        println!(
            "A writer that waits {:.0} ms for a reader's `clone` uses {share:.1}% of a core.",
            waited / 1e6
        );
    });
}
