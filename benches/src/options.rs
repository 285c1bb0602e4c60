//! Each option in tight loops, on one and two threads, beside every peer that has the option.

use lru_core::Eviction;
use peers::options::{self as theirs, HOUR, MAX_WEIGHT, evicted, lifetime, weight};
use peers::work::body;
use peers::{Contender, Contenders, LIMIT};

use crate::benchmark::Benchmark;
use crate::loops::Loop;
use crate::settings::Settings;
use crate::workloads::Workload::{Hits, Misses, MostlyHits};

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    let stale = ours!([limit = LIMIT, ttl = HOUR, stale = HOUR] {
        fn f(n: u64) -> Result<u64, ()> { Ok(body(n)) }
    } f);
    let options: [(&str, Contender, Contenders); 8] = [
        ("`limit`", limit(), theirs::limit()),
        ("`ttl`", ours!(limit = LIMIT, ttl = HOUR), theirs::ttl()),
        ("`idle`", ours!(limit = LIMIT, idle = HOUR), theirs::idle()),
        (
            "`max_weight`",
            ours!(max_weight = MAX_WEIGHT, weigher = |_, value| weight(*value)),
            theirs::max_weight(),
        ),
        ("`stale`", stale, theirs::stale()),
        (
            "`ttl_by`",
            ours!(limit = LIMIT, ttl_by = |_, value| Some(lifetime(*value))),
            theirs::ttl_by(),
        ),
        (
            "`on_evict`",
            ours!(limit = LIMIT, on_evict = |key, value, _| evicted(key, value)),
            theirs::on_evict(),
        ),
        ("`Adaptive`", ours!(limit = LIMIT, eviction = Eviction::Adaptive), theirs::adaptive()),
    ];
    let trace = || settings.trace.clone();
    let loops = [
        (Hits, 1),
        (trace(), 1),
        (Misses, 1),
        (Hits, 2),
        (MostlyHits, 2),
        (trace(), 2),
        (Misses, 2),
    ];
    let mut benchmarks = Vec::new();
    for (option, ours, peers) in options {
        for (workload, threads) in loops.clone() {
            let tight = Loop { workload, threads, effort: settings.effort };
            benchmarks.push(tight.against_peers(option, ours, peers.clone()));
        }
    }
    benchmarks
}

/// Ours with no option but the limit.
pub fn limit() -> Contender {
    ours!(limit = LIMIT)
}
