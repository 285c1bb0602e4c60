//! What programs do: they have real bodies, and other work between their calls.
//!
//! Each cache is full when the timing starts. A call asks for one of the hot keys, or for a key
//! that has never been used.

use std::hint::black_box;
use std::mem;
use std::time::{Duration, Instant};

use fastrand::Rng;
use peers::programs::{self as theirs, LIMIT};
use peers::work::{arithmetic, keep_busy, large_value, mixed_key, slow};
use peers::{Contender, Contenders, contender};

use crate::benchmark::{Benchmark, Row, SHARDED};
use crate::race::{Effort, Record, Runner, Work, costs, seconds, take_turns, thread_count, until};
use crate::settings::Settings;

/// The time from the end of one request to the start of the next, in which the busy thread has the
/// cache to itself.
const PAUSE: Duration = Duration::from_micros(50);

/// The calls that a thread makes between two readings of the clock.
const BATCH: usize = 64;

/// Our default and ours with shards, and then the peers.
macro_rules! contenders {
    ($body:ident -> $value:ty, $peers:expr) => {{
        let default = ours!([limit = LIMIT] { fn f(n: u64) -> $value { $body(n) } } f);
        let sharded = contender!(SHARDED, { sharded! { fn f(n: u64) -> $value { $body(n) } } } f);
        [vec![default, sharded], $peers].concat()
    }};
}

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    let effort = settings.effort;
    let plain = contenders!(arithmetic -> u64, theirs::with_arithmetic());
    let large = contenders!(large_value -> Vec<u8>, theirs::with_large_values());
    let slow = contenders!(slow -> u64, theirs::with_slow_body());
    let mut benchmarks = Vec::new();
    for calls in [20, 200, 1_000] {
        benchmarks.extend([2, 20].map(|misses| requests(calls, misses, plain.clone(), effort)));
    }
    for (subject, contenders, threads, misses) in [
        ("work between calls", &plain, 2, 2),
        ("work between calls", &plain, 2, 20),
        ("work between calls", &plain, 16, 2),
        ("work between calls", &plain, 16, 20),
        ("32 KiB values", &large, 2, 2),
        ("32 KiB values", &large, 2, 10),
        ("a body of 10 µs", &slow, 1, 100),
        ("a body of 10 µs", &slow, 2, 20),
        ("a body of 10 µs", &slow, 16, 20),
    ] {
        let row = Row::of_program(name(subject, threads, misses), "ns", misses);
        benchmarks.push(workers(row, threads, misses, contenders.clone(), effort));
    }
    benchmarks
}

/// A function with `on_use` beside the same without it, with work between the calls.
pub fn on_use(settings: &Settings) -> Vec<Benchmark> {
    const WITHOUT: &str = "ours without it";
    let with = ours!([limit = LIMIT, on_use = |key, value| _ = black_box((*key, *value))] {
        fn f(n: u64) -> u64 { arithmetic(n) }
    } f);
    let without = ours!([limit = LIMIT] { fn f(n: u64) -> u64 { arithmetic(n) } } f);
    let benchmark = |(threads, misses)| {
        let row = Row::new(name("`on_use`", threads, misses), "ns").against(WITHOUT);
        workers(row, threads, misses, vec![with, (WITHOUT, without.1)], settings.effort)
    };
    [(1, 0), (2, 0), (2, 20)].map(benchmark).into()
}

fn name(subject: &str, threads: usize, miss_percent: u8) -> String {
    format!("{subject}: {}, {miss_percent}% misses", thread_count(threads))
}

/// A thread that calls the function again and again, with `between` after each call.
///
/// Each of the `workers` first fills its share of the cache, in the turn that warms up. If another
/// thread had allocated the entries, the timed turns would pay for fresh pages of memory.
fn worker(
    contenders: &[Contender],
    (number, workers): (usize, usize),
    miss_percent: u8,
    between: fn(u64),
    effort: Effort,
) -> Runner<'_> {
    let mut random = Rng::with_seed(number as u64);
    let mut is_filled = vec![false; contenders.len()];
    Box::new(move |contender, mut end| {
        let mut call = |miss_percent| {
            let key = mixed_key(&mut random, miss_percent);
            contenders[contender].1(&[key]);
            between(key);
        };
        if !mem::replace(&mut is_filled[contender], true) {
            let started = Instant::now();
            (0..effort.size(LIMIT * 5 / 2 / workers)).for_each(|_| call(50));
            end += started.elapsed();
        }
        let calls = until(end, || {
            (0..BATCH).for_each(|_| call(miss_percent));
            BATCH
        });
        Work { calls, ..Work::default() }
    })
}

/// The wall time for each call, where threads do a hundred multiplications between their calls.
fn workers(
    row: Row,
    threads: usize,
    miss_percent: u8,
    contenders: Contenders,
    effort: Effort,
) -> Benchmark {
    Benchmark::new(row, move || {
        let work = |key| _ = black_box(arithmetic(key));
        let runners =
            (0..threads).map(|it| worker(&contenders, (it, threads), miss_percent, work, effort));
        // Threads that share a core need a longer turn, so that each of them runs in it.
        let turn = Duration::from_millis(if threads > 2 { 50 } else { 15 });
        let records = take_turns(runners.collect(), contenders.len(), turn, effort);
        Ok(costs(&contenders, &records, Record::nanos_per_call))
    })
}

/// The time for a whole request of so many calls, while another thread calls without pause.
fn requests(calls: usize, miss_percent: u8, contenders: Contenders, effort: Effort) -> Benchmark {
    let row = |figure| {
        let name = format!("request of {calls} calls, {miss_percent}% misses: {figure}");
        Row::of_program(name, "µs", miss_percent)
    };
    Benchmark::with_rows(["median", "99th percentile"].map(row), move || {
        let mut random = Rng::with_seed(1);
        let measured: Runner = Box::new(|contender, end| {
            let mut latencies = Vec::new();
            // The last request starts early enough to have the busy thread beside it to its end.
            let last_start = end.checked_sub(Duration::from_millis(2)).unwrap_or_else(Instant::now);
            let calls = until(last_start, || {
                let keys: Vec<_> =
                    (0..calls).map(|_| mixed_key(&mut random, miss_percent)).collect();
                keep_busy(PAUSE);
                latencies.push(seconds(|| contenders[contender].1(&keys)) * 1e6);
                calls
            });
            Work { calls, latencies }
        });
        let runners = vec![measured, worker(&contenders, (0, 1), miss_percent, |_| (), effort)];
        // Longer requests get longer turns, so that there are enough of them for a percentile.
        let turn = Duration::from_millis(20 + calls as u64 / 25);
        let records = take_turns(runners, contenders.len(), turn, effort);
        Ok([50, 99].map(|percent| costs(&contenders, &records, |it| it.latency(percent))))
    })
}
