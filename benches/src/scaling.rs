//! An estimate of the calls a second on many cores, with one `parking_lot` mutex and with shards.
//!
//! Only two times are measured, both on one thread: a hit that takes the lock, and a miss. The lock
//! cannot be seen from outside, so the whole of each call counts as time under the lock. The rest
//! is a model, whose assumptions are printed with its table.

use fastrand::Rng;
use peers::work::HOT_KEYS;

use crate::loops::tight_loop;
use crate::race::{Effort, median};
use crate::settings::Settings;
use crate::workloads::Workload;
use crate::{Fallible, options};

/// The nanoseconds that a core spends outside the cache for each call, the body included.
const WORK: f64 = 1_000.0;

/// The nanoseconds to move memory from one core to another.
const TRANSFER: f64 = 100.0;

/// So few hits in a row earn no read lease, and therefore all take the lock.
const HITS_IN_A_ROW: usize = 4;

/// Nanoseconds for a whole call on one thread.
struct Times {
    locked_hit: f64,
    miss: f64,
}

impl Times {
    /// The time of a locked hit is what a run of hits adds to the miss that follows it.
    fn measure(effort: Effort) -> Fallible<Self> {
        let misses = [Workload::Misses.keys(0, effort)?];
        let (mut mixed, mut random) = ([Workload::Misses.keys(1, effort)?], Rng::with_seed(0));
        for run in mixed[0].chunks_mut(HITS_IN_A_ROW + 1) {
            run[1..].fill_with(|| random.u64(..HOT_KEYS));
        }
        let time = |keys| tight_loop(&[options::limit()], keys, effort)[0].1;
        let (misses, mixes) = (0..effort.rounds).map(|_| (time(&misses), time(&mixed))).unzip();
        let (miss, mix, hits) = (median(misses), median(mixes), HITS_IN_A_ROW as f64);
        Ok(Self { locked_hit: ((mix * (hits + 1.0) - miss) / hits).max(0.0), miss })
    }

    /// The mean nanoseconds for which a call holds a lock. Each shard sees the same mix of calls
    /// as the whole cache, so this does not depend on the number of shards.
    fn held_per_call(&self, miss_percent: f64) -> f64 {
        let misses = miss_percent / 100.0;
        misses * (self.miss + 2.0 * TRANSFER) + (1.0 - misses) * (self.locked_hit + TRANSFER)
    }
}

/// Treats the locks as equal queues, and adds the cores one by one. This is mean value analysis: a
/// core that comes to a lock finds the queue that the other cores would make without it.
fn million_calls_a_second(held: f64, cores: u32, locks: f64) -> f64 {
    let (mut queue, mut calls_per_nano) = (0.0, 0.0);
    for cores in 1..=cores {
        let at_a_lock = held * (1.0 + queue);
        calls_per_nano = f64::from(cores) / (WORK + at_a_lock);
        queue = calls_per_nano * at_a_lock / locks;
    }
    calls_per_nano * 1e3
}

pub fn run(settings: &Settings) -> Fallible<()> {
    let times = Times::measure(settings.effort)?;
    let Times { locked_hit, miss } = times;
    println!(
        "
**This table is an estimate, and is not measured.** It starts from one thread's times: {locked_hit:.0} ns for a hit
that takes the lock, and {miss:.0} ns for a miss. It assumes that:

- every core calls one function, with {WORK} ns of other work for each call, and keys spread evenly over the shards;
- a miss takes its shard's lock twice and a hit once, since misses are too frequent here for read leases to pay;
- taking a lock moves memory between cores, which takes {TRANSFER} ns;
- a waiter gets the lock as soon as it is free. The mutex puts long waiters to sleep, so a lock that is always busy
  serves fewer calls than this.

| Estimate, million calls a second | One lock | 16 shards | 64 shards | The other work alone |
|---|--:|--:|--:|--:|"
    );
    for (misses, cores) in [(2.0, 16), (2.0, 64), (20.0, 16), (20.0, 64)] {
        let held = times.held_per_call(misses);
        let rates = [(held, 1.0), (held, 16.0), (held, 64.0), (0.0, 1.0)]
            .map(|(held, locks)| format!("{:.1}", million_calls_a_second(held, cores, locks)));
        println!("| {misses}% misses, {cores} cores | {} |", rates.join(" | "));
    }
    Ok(())
}
