//! The time and memory of the adaptive policy, beside `quick_cache`, which also resists scans.

use lru_core::{Eviction, SharedCache};
use quick_cache::sync::Cache as Quick;

use crate::contenders::{LIMIT, ours, quick};
use crate::heap::mean;
use crate::race;
use crate::report::{Costs, Row};
use crate::settings::Settings;
use crate::workloads::Workload;

pub fn rows(settings: &Settings) -> Vec<Row> {
    let contenders = [
        ours!(limit = LIMIT, eviction = Eviction::Adaptive),
        quick!(Quick<u64, u64> = Quick::new(LIMIT)),
    ]
    .concat();
    let trace = settings.trace.clone().map(Workload::Trace);
    let mut rows = Vec::new();
    for workload in [Some(Workload::Hits), trace, Some(Workload::Misses)].into_iter().flatten() {
        for threads in [1, 2] {
            let (work, workload) = (format!("adaptive: {}", workload.name()), workload.clone());
            let must = (!matches!(workload, Workload::Misses)).then_some(1.0);
            let keys = move |thread| workload.keys(thread);
            let row = race::row(&work, threads, &contenders, keys, settings.effort);
            rows.push(row.must(must).goal(0.8));
        }
    }
    let heap = Row::new("adaptive: heap bytes per entry", "B", || Ok(heap_bytes()));
    rows.push(heap.must(0.8).goal(0.65).runs(1));
    rows
}

fn heap_bytes() -> Costs {
    let new = |limit| SharedCache::builder().limit(limit).eviction(Eviction::Adaptive).build();
    vec![
        ("ours", mean(new, |it, n| _ = it.get_or_insert_with(n, || n))),
        ("quick_cache", mean(Quick::new, |it, n| it.insert(n, n))),
    ]
}
