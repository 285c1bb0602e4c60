//! Times contenders in turn, round after round, so that a noisy moment hits them all alike.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

const ROUNDS: usize = 15;
const ROUND: Duration = Duration::from_millis(25);

/// A name, and what makes a call for each of some keys.
pub type Contender<K> = (&'static str, fn(&[K]));

/// Calls `function` out of line for each key, as a caller in another module would.
#[inline(always)]
pub fn each<K: Copy>(keys: &[K], function: fn(K) -> u64) {
    let function = black_box(function);
    black_box(keys.iter().fold(0u64, |sum, &key| sum.wrapping_add(function(key))));
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// The median nanoseconds per call per thread of each contender. Each thread has its own keys, and
/// goes on through them from round to round.
pub fn race<K: Sync>(contenders: &[Contender<K>], keys: &[Vec<K>]) -> Vec<(&'static str, f64)> {
    let gate = Barrier::new(keys.len());
    let runner = |keys: &[K]| {
        let mut batches: Vec<_> = contenders.iter().map(|_| keys.chunks(2048).cycle()).collect();
        contenders.iter().for_each(|(_, run)| run(keys));
        let mut turn = |contender: usize| {
            gate.wait();
            let (started, mut calls) = (Instant::now(), 0);
            while started.elapsed() < ROUND {
                let batch = batches[contender].next().expect("there are keys");
                contenders[contender].1(batch);
                calls += batch.len();
            }
            calls as f64 / started.elapsed().as_nanos() as f64
        };
        (0..ROUNDS)
            .map(|_| (0..contenders.len()).map(&mut turn).collect())
            .collect::<Vec<Vec<f64>>>()
    };
    let rates: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = keys.iter().map(|keys| scope.spawn(|| runner(keys))).collect();
        threads.into_iter().map(|it| it.join().expect("no contender panics")).collect()
    });
    let time = |round: usize, contender: usize| {
        keys.len() as f64 / rates.iter().map(|it| it[round][contender]).sum::<f64>()
    };
    let result = |(contender, (name, _)): (usize, &Contender<K>)| {
        (*name, median((0..ROUNDS).map(|round| time(round, contender)).collect()))
    };
    contenders.iter().enumerate().map(result).collect()
}

/// `count` keys drawn evenly from `0..range`.
pub fn uniform(seed: usize, range: u64, count: usize) -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(seed as u64);
    (0..count).map(|_| random.u64(..range)).collect()
}
