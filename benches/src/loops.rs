//! Tight loops, which call a memoized function with nothing between the calls.

use std::time::Duration;

use peers::{Contender, Contenders};

use crate::benchmark::{Benchmark, Costs, Row};
use crate::race::{Effort, Record, Runner, Work, costs, take_turns, thread_count, until};
use crate::workloads::Workload;

/// The calls of a tight loop between two readings of the clock.
const BATCH: usize = 512;

/// The nanoseconds for each call. Each thread has its own keys, and goes on through them from
/// round to round.
pub fn tight_loop<K: Sync>(contenders: &[Contender<K>], keys: &[Vec<K>], effort: Effort) -> Costs {
    tight_loop_with_turn(contenders, keys, Duration::from_millis(6), effort)
}

pub fn tight_loop_with_turn<K: Sync>(
    contenders: &[Contender<K>],
    keys: &[Vec<K>],
    turn: Duration,
    effort: Effort,
) -> Costs {
    let runners = keys.iter().map(|keys| -> Runner {
        let mut batches = vec![keys.chunks(BATCH).cycle(); contenders.len()];
        Box::new(move |contender, end| {
            let calls = until(end, || {
                let batch = batches[contender].next().expect("there are keys");
                contenders[contender].1(batch);
                batch.len()
            });
            Work { calls, ..Work::default() }
        })
    });
    let records = take_turns(runners.collect(), contenders.len(), turn, effort);
    costs(contenders, &records, Record::nanos_per_call)
}

/// Makes a benchmark of a [`tight_loop`] over a workload.
pub struct Loop {
    pub workload: Workload,
    pub threads: usize,
    pub effort: Effort,
}

impl Loop {
    pub fn row(&self, subject: &str) -> Row {
        Row::new(
            format!("{subject}: {}, {}", self.workload.name(), thread_count(self.threads)),
            "ns",
        )
    }

    pub fn against_peers(self, subject: &str, ours: Contender, peers: Contenders) -> Benchmark {
        let row = self.row(subject).at_most(self.workload.bound(self.threads));
        self.benchmark(row, [vec![ours], peers].concat())
    }

    pub fn benchmark(self, row: Row, contenders: Contenders) -> Benchmark {
        Benchmark::new(row, move || {
            let keys = (0..self.threads).map(|it| self.workload.keys(it, self.effort));
            Ok(tight_loop(&contenders, &keys.collect::<Result<Vec<_>, _>>()?, self.effort))
        })
    }
}
