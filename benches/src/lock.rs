//! The time under the central lock, and from it an estimate of the calls a second on many cores.
//!
//! The lock cannot be seen from outside. One thread's time for a whole call that takes the lock is
//! an upper bound for the time that it holds it, while the data is in that core's cache.
//!
//! The estimate assumes that:
//!
//! - every core calls the same function without pause, so the lock is always held and sets the rate;
//! - the body takes no time (it runs outside the lock, so a slow one only leaves the lock idle);
//! - a miss takes the lock twice, and recalls every read lease;
//! - after a miss, each core's first hit takes the lock. If there are more hits than cores before
//!   the next miss, that gives the core a lease, and its further hits cost the lock nothing;
//! - taking the lock and recalling a lease each cost one transfer of memory between cores;
//! - waiting for the lock is free: no thread is descheduled or put to sleep.

use crate::race::{Contender, median, race};
use crate::settings::Settings;
use crate::workloads::{HOT_KEYS, Workload, uniform};
use crate::{Fallible, matrix};

/// The nanoseconds for a transfer. They are assumed and not measured, so there is a column for each.
const TRANSFERS: [f64; 2] = [0.0, 100.0];

/// So few hits in a row earn no lease, and therefore all take the lock.
const HITS_IN_A_ROW: usize = 4;

/// Nanoseconds for a whole call on one thread.
struct Times {
    central_hit: f64,
    miss: f64,
}

impl Times {
    /// A central hit is what a run of hits adds to the miss that follows it.
    fn measure(function: Contender<u64>, settings: &Settings) -> Self {
        let misses = [Workload::Misses.keys(0)];
        let mut mixed = [uniform(1, HOT_KEYS, misses[0].len())];
        for (key, new) in
            mixed[0].iter_mut().step_by(HITS_IN_A_ROW + 1).zip(Workload::Misses.keys(1))
        {
            *key = new;
        }
        let time = |keys| race(&[function], keys, settings.effort)[0].1;
        let (misses, mixes) =
            (0..settings.effort.runs).map(|_| (time(&misses), time(&mixed))).unzip();
        let (miss, mix, hits) = (median(misses), median(mixes), HITS_IN_A_ROW as f64);
        Self { central_hit: (mix * (hits + 1.0) - miss) / hits, miss }
    }

    fn million_calls_a_second(&self, hit_percent: f64, cores: f64, transfer: f64) -> f64 {
        let hits_per_miss = hit_percent / (100.0 - hit_percent);
        let central_hits = hits_per_miss.min(cores);
        let leases = if hits_per_miss > cores { cores } else { 0.0 };
        let transfers = 2.0 + central_hits + leases;
        let held = self.miss + central_hits * self.central_hit + transfers * transfer;
        (hits_per_miss + 1.0) / held * 1e3
    }
}

pub fn run(settings: &Settings) -> Fallible<()> {
    let options = [("limit", matrix::limit()), ("ttl", matrix::ttl())]
        .map(|(option, contenders)| (option, Times::measure(contenders[0], settings)));
    println!("\n| Under the lock at most, ns | Central hit | Miss |\n|---|--:|--:|");
    for (option, Times { central_hit, miss }) in &options {
        println!("| {option} | {central_hit:.0} | {miss:.0} |");
    }
    let columns = TRANSFERS.map(|it| format!("{it} ns a transfer")).join(" | ");
    println!("\n| Estimate, million calls a second | {columns} |");
    println!("|---|{}", "--:|".repeat(TRANSFERS.len()));
    for (option, times) in &options {
        for (hits, cores) in [(99.0, 16.0), (99.0, 64.0), (80.0, 16.0), (80.0, 64.0)] {
            let rates =
                TRANSFERS.map(|it| format!("{:.1}", times.million_calls_a_second(hits, cores, it)));
            println!("| {option}: {hits}% hits, {cores} cores | {} |", rates.join(" | "));
        }
    }
    Ok(())
}
