//! Times contenders in turn, round after round, so that a noisy moment hits them all alike.

use std::hint::{black_box, spin_loop};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, OnceLock};
use std::time::{Duration, Instant};
use std::{process, thread};

use peers::work::arithmetic;

use crate::benchmark::Costs;

/// How long to measure.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The run only checks that each benchmark works.
    pub is_smoke: bool,
    /// The processes that measure each row.
    pub runs: usize,
    /// The turns that each contender gets in a run, after one to warm up.
    pub rounds: usize,
}

impl Effort {
    pub const FULL: Self = Self { is_smoke: false, runs: 3, rounds: 5 };
    pub const SMOKE: Self = Self { is_smoke: true, runs: 1, rounds: 1 };

    /// A count of keys or calls, which a smoke run makes tiny.
    pub fn size(self, full: usize) -> usize {
        if self.is_smoke { full.div_ceil(200) } else { full }
    }

    /// The options that give another process of this program the same effort.
    pub fn options(self) -> &'static [&'static str] {
        if self.is_smoke { &["--smoke"] } else { &[] }
    }
}

pub fn percentile(mut samples: Vec<f64>, percent: usize) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() * percent / 100]
}

pub fn median(samples: Vec<f64>) -> f64 {
    percentile(samples, 50)
}

pub fn seconds(action: impl FnOnce()) -> f64 {
    let started = Instant::now();
    action();
    started.elapsed().as_secs_f64()
}

pub fn thread_count(threads: usize) -> String {
    format!("{threads} thread{}", if threads == 1 { "" } else { "s" })
}

/// Starts the threads at the same moment.
struct Gate {
    threads: usize,
    barrier: Barrier,
    /// A `Barrier` alone wakes its sleepers late, so the threads then spin until all are awake.
    /// That works only if each has a core.
    spins: bool,
    arrivals: AtomicUsize,
}

impl Gate {
    fn new(threads: usize) -> Self {
        let spins = thread::available_parallelism().is_ok_and(|cores| threads <= cores.get());
        Self { threads, barrier: Barrier::new(threads), spins, arrivals: 0.into() }
    }

    fn wait(&self) {
        self.barrier.wait();
        let all = (self.arrivals.fetch_add(1, Relaxed) + 1).next_multiple_of(self.threads);
        while self.spins && self.arrivals.load(Relaxed) < all {
            spin_loop();
        }
    }
}

/// What one thread did in one contender's turn.
#[derive(Default)]
pub struct Work {
    pub calls: usize,
    /// The microseconds of each request, in a benchmark that times them one by one.
    pub latencies: Vec<f64>,
}

/// What all threads did in all turns of one contender.
#[derive(Default)]
pub struct Record {
    /// For each turn, its wall time over the calls of all threads.
    nanos_per_call: Vec<f64>,
    latencies: Vec<f64>,
}

impl Record {
    pub fn nanos_per_call(&self) -> f64 {
        median(self.nanos_per_call.clone())
    }

    pub fn latency(&self, percent: usize) -> f64 {
        percentile(self.latencies.clone(), percent)
    }
}

/// One thread's part in a race. It is given the index of a contender and the end of its turn, and
/// makes at least one call.
pub type Runner<'a> = Box<dyn FnMut(usize, Instant) -> Work + Send + 'a>;

/// Gives each contender its turns on all runners at once, and returns a record for each.
pub fn take_turns(
    runners: Vec<Runner>,
    contenders: usize,
    turn: Duration,
    effort: Effort,
) -> Vec<Record> {
    const WARM_UP: Duration = Duration::from_millis(20);
    let (warm_up, turn) =
        if effort.is_smoke { (Duration::ZERO, Duration::ZERO) } else { (turn.max(WARM_UP), turn) };
    let gate = Gate::new(runners.len());
    // The first thread through the gate starts the turn for all of them.
    let starts: Vec<OnceLock<Instant>> = vec![OnceLock::new(); contenders * (1 + effort.rounds)];
    let run = |mut runner: Runner| {
        let take = |(number, start): (usize, &OnceLock<Instant>)| {
            gate.wait();
            let start = *start.get_or_init(Instant::now);
            let end = start + if number < contenders { warm_up } else { turn };
            // After a panic the other threads would wait at the gate for ever.
            let work = catch_unwind(AssertUnwindSafe(|| runner(number % contenders, end)));
            (work.unwrap_or_else(|_| process::exit(1)), start.elapsed())
        };
        starts.iter().enumerate().map(take).collect::<Vec<_>>()
    };
    let threads: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = runners.into_iter().map(|it| scope.spawn(|| run(it))).collect();
        threads.into_iter().map(|it| it.join().expect("a panic ends the process")).collect()
    });
    let mut records: Vec<_> = (0..contenders).map(|_| Record::default()).collect();
    for number in contenders..starts.len() {
        let (record, parts) =
            (&mut records[number % contenders], threads.iter().map(|it| &it[number]));
        let calls: usize = parts.clone().map(|it| it.0.calls).sum();
        let time = parts.clone().map(|it| it.1).max().expect("there is a thread");
        record.nanos_per_call.push(time.as_nanos() as f64 / calls as f64);
        record.latencies.extend(parts.flat_map(|it| &it.0.latencies));
    }
    records
}

/// Repeats a step at least once, until `end`. The step returns the number of its calls.
pub fn until(end: Instant, mut step: impl FnMut() -> usize) -> usize {
    let mut calls = step();
    while Instant::now() < end {
        calls += step();
    }
    calls
}

/// Whether two threads do nearly twice the work of one. If they do not, a benchmark's threads
/// hardly meet at a lock, and all contenders look alike.
pub fn has_two_free_cores(effort: Effort) -> bool {
    let nanos_per_call = |threads| {
        let runner = |_| -> Runner {
            Box::new(|_, end| {
                let calls = until(end, || {
                    black_box(arithmetic(1));
                    1
                });
                Work { calls, ..Work::default() }
            })
        };
        let turn = Duration::from_millis(10);
        take_turns((0..threads).map(runner).collect(), 1, turn, effort)[0].nanos_per_call()
    };
    nanos_per_call(1) / nanos_per_call(2) > 1.6
}

/// Pairs the name of each contender with a figure from its record.
pub fn costs<T>(
    contenders: &[(&'static str, T)],
    records: &[Record],
    figure: impl Fn(&Record) -> f64,
) -> Costs {
    contenders.iter().zip(records).map(|(it, record)| (it.0, figure(record))).collect()
}
