//! What tags cost. The section `baseline` shows what the feature costs a function that meets none.

use std::hint::black_box;

use lru_core::{lru_cached, tags};
use peers::work::body;
use peers::{Contender, LIMIT, each};

use crate::benchmark::{Benchmark, Costs, OURS, Row};
use crate::loops::Loop;
use crate::race::{Effort, median, seconds};
use crate::recursion::on_a_large_stack;
use crate::settings::Settings;
use crate::workloads::Workload::Hits;
use crate::{heap, options};

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    let effort = settings.effort;
    let hits = |subject: &str, threads, tagged: Contender| {
        const UNTAGGED: &str = "ours with no tag";
        let tight = Loop { workload: Hits, threads, effort };
        let row = tight.row(subject).against(UNTAGGED).at_most(1.5);
        tight.benchmark(row, vec![tagged, (UNTAGGED, options::limit().1)])
    };
    vec![
        hits("two tags", 1, (OURS, |keys| each(keys, with_two_tags))),
        hits("two tags", 2, (OURS, |keys| each(keys, with_two_tags))),
        invalidation(effort),
        recursion("one inherited tag", inherit_one, || inherit_one_cache().clear(), effort),
        recursion("a new tag at each level", add_one, || add_one_cache().clear(), effort),
    ]
}

#[lru_cached(limit = LIMIT, tags = [format!("user:{id}"), "users"])]
fn with_two_tags(id: u64) -> u64 {
    body(id)
}

/// Each entry has a tag of its own, so every invalidation drops one entry.
fn invalidation(effort: Effort) -> Benchmark {
    const FEW: &str = "ours among a thousand";
    const INVALIDATIONS: u64 = 500;

    #[lru_cached(limit = usize::MAX, tags = [format!("row:{id}")])]
    fn record(id: u64) -> u64 {
        body(id)
    }
    let nanos = move |entries: u64| {
        (0..entries).for_each(|id| _ = black_box(record(id)));
        let round = |round: usize| {
            let ids = (0..INVALIDATIONS)
                .map(|it| (it * (entries / INVALIDATIONS) + round as u64) % entries);
            let names: Vec<String> = ids.clone().map(|id| format!("row:{id}")).collect();
            let misses = record_cache().stats().misses;
            let time = seconds(|| {
                for name in &names {
                    tags::invalidate(name);
                }
            });
            ids.for_each(|id| _ = black_box(record(id)));
            assert_eq!(record_cache().stats().misses - misses, INVALIDATIONS);
            time * 1e9 / INVALIDATIONS as f64
        };
        median((0..4 * effort.rounds).map(round).collect())
    };
    let row = Row::new("`invalidate` among a million entries", "ns").against(FEW).at_most(3.0);
    // Tags belong to the whole process, so the two sizes cannot take turns. The small one is first.
    Benchmark::new(row, move || {
        Ok(vec![(FEW, nanos(1_000)), (OURS, nanos(effort.size(1_000_000) as u64))])
    })
}

/// Only the last level of a chain adds a tag, and each level above inherits it.
#[lru_cached(limit = usize::MAX)]
fn inherit_one(chain: usize, level: usize) -> usize {
    if level == 0 {
        tags::add(format!("chain:{chain}"));
        return 0;
    }
    inherit_one(chain, level - 1) + 1
}

/// Each level has a tag of its own, and inherits those of all the levels below it.
#[lru_cached(limit = usize::MAX, tags = [format!("level:{chain}:{level}")])]
fn add_one(chain: usize, level: usize) -> usize {
    if level == 0 { 0 } else { add_one(chain, level - 1) + 1 }
}

fn recursion(
    subject: &str,
    descend: fn(usize, usize) -> usize,
    clear: fn(),
    effort: Effort,
) -> Benchmark {
    const SHALLOW: &str = "ours at a tenth of the depth";
    let row = |figure, unit| {
        let name = format!("recursion of 20,000 levels, {subject}: {figure}");
        Row::new(name, unit).against(SHALLOW).at_most(15.0)
    };
    let depths = [(SHALLOW, effort.size(2_000)), (OURS, effort.size(20_000))];
    let measure = move || -> [Costs; 2] {
        // Every descent is a chain of its own, so that it shares no key and no tag with another.
        let mut chain = 0;
        let mut run = |depth| {
            chain += 1;
            assert_eq!(descend(chain, depth), depth);
        };
        // The heap comes first, so that no memory of an earlier chain is freed while it is counted.
        let heap = depths.map(|(name, depth)| (name, heap::growth(|| run(depth)) / 1024.0));
        let time = |(name, depth)| {
            clear();
            (name, seconds(|| run(depth)) * 1e3)
        };
        [depths.repeat(effort.rounds).into_iter().map(time).collect(), heap.into()]
    };
    Benchmark::with_rows([row("time", "ms"), row("heap", "KiB")], move || on_a_large_stack(measure))
}
