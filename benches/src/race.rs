//! Times contenders in turn, round after round, so that a noisy moment hits them all alike.

use std::hint::{black_box, spin_loop};
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crate::report::{Costs, Row};

/// The calls between two readings of the clock.
const BATCH: usize = 2048;

/// Enough to fill a cache at 99% hits.
const WARM_UP_CALLS: usize = 1 << 19;

/// Ends the warm-up of a contender that is many times slower than the others.
const WARM_UP_TIME: Duration = Duration::from_millis(100);

/// A name, and what makes a call for each of some keys.
pub type Contender<K> = (&'static str, fn(&[K]));

/// How long to measure.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The processes that measure each row.
    pub runs: usize,
    /// The same, for work that takes seconds.
    pub long_runs: usize,
    /// The turns that each contender gets in a run.
    pub rounds: usize,
    turn: Duration,
    with_moka: bool,
}

impl Effort {
    pub const FULL: Self =
        Self { runs: 5, long_runs: 5, rounds: 9, turn: Duration::from_millis(10), with_moka: true };
    pub const QUICK: Self =
        Self { runs: 3, long_runs: 1, rounds: 3, turn: Duration::from_millis(4), with_moka: false };

    pub fn select<K>(self, contenders: &[Contender<K>]) -> Vec<Contender<K>> {
        contenders.iter().copied().filter(|it| self.with_moka || it.0 != "moka").collect()
    }
}

/// Calls `function` directly for each key, so that the compiler may inline it as in a user's loop.
#[inline(always)]
pub fn each<K: Copy, V>(keys: &[K], mut function: impl FnMut(K) -> V) {
    for &key in keys {
        black_box(function(key));
    }
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

pub fn thread_count(threads: usize) -> String {
    format!("{threads} thread{}", if threads == 1 { "" } else { "s" })
}

/// A row that races the contenders. `keys` is given the number of a thread, from 0.
pub fn row<K: Sync + 'static>(
    work: &str,
    threads: usize,
    contenders: &[Contender<K>],
    keys: impl Fn(usize) -> Vec<K> + 'static,
    effort: Effort,
) -> Row {
    let name = format!("{work}, {}", thread_count(threads));
    let contenders = effort.select(contenders);
    Row::new(name, "ns", move || {
        Ok(race(&contenders, &(0..threads).map(&keys).collect::<Vec<_>>(), effort))
    })
}

/// What one thread did in one contender's turn.
struct Turn {
    started: Instant,
    time: Duration,
    calls: usize,
}

/// Starts the threads at the same moment. A `Barrier` alone wakes its sleepers late.
struct Gate {
    threads: usize,
    barrier: Barrier,
    arrivals: AtomicUsize,
}

impl Gate {
    fn wait(&self) {
        self.barrier.wait();
        let all = (self.arrivals.fetch_add(1, Relaxed) + 1).next_multiple_of(self.threads);
        while self.arrivals.load(Relaxed) < all {
            spin_loop();
        }
    }
}

/// The median nanoseconds per call per thread of each contender. Each thread has its own keys, and
/// goes on through them from round to round.
pub fn race<K: Sync>(contenders: &[Contender<K>], keys: &[Vec<K>], effort: Effort) -> Costs {
    let gate = Gate { threads: keys.len(), barrier: Barrier::new(keys.len()), arrivals: 0.into() };
    let runner = |keys: &[K]| {
        let mut batches: Vec<_> = contenders.iter().map(|_| keys.chunks(BATCH).cycle()).collect();
        let mut turn = |contender: usize, time: Duration, most_calls: usize| {
            gate.wait();
            let (started, mut calls) = (Instant::now(), 0);
            while calls == 0 || (calls < most_calls && started.elapsed() < time) {
                let batch = batches[contender].next().expect("there are keys");
                contenders[contender].1(batch);
                calls += batch.len();
            }
            Turn { started, time: started.elapsed(), calls }
        };
        for contender in 0..contenders.len() {
            turn(contender, WARM_UP_TIME, WARM_UP_CALLS.min(keys.len()));
        }
        (0..effort.rounds)
            .map(|_| (0..contenders.len()).map(|it| turn(it, effort.turn, usize::MAX)).collect())
            .collect::<Vec<Vec<Turn>>>()
    };
    let threads: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = keys.iter().map(|keys| scope.spawn(|| runner(keys))).collect();
        threads.into_iter().map(|it| it.join().expect("no contender panics")).collect()
    });
    // Threads that ran one after the other met no contention, so such a round does not count.
    let mut is_sound = true;
    let result = |(contender, (name, _)): (usize, &Contender<K>)| {
        let round = |round: usize| threads.iter().map(|it| &it[round][contender]).collect();
        let (mut rounds, apart): (Vec<Vec<&Turn>>, _) =
            (0..effort.rounds).map(round).partition(|turns: &Vec<_>| started_together(turns));
        if rounds.is_empty() {
            (rounds, is_sound) = (apart, false);
        }
        (*name, median(rounds.iter().map(|turns| nanos_per_call(turns)).collect()))
    };
    let costs = contenders.iter().enumerate().map(result).collect();
    if !is_sound {
        eprintln!("warning: the next row's threads did not run together; use an idle machine");
    }
    costs
}

fn started_together(turns: &[&Turn]) -> bool {
    turns.iter().all(|a| turns.iter().all(|b| b.started <= a.started + a.time / 10))
}

fn nanos_per_call(turns: &[&Turn]) -> f64 {
    let rate: f64 = turns.iter().map(|it| it.calls as f64 / it.time.as_nanos() as f64).sum();
    turns.len() as f64 / rate
}
