//! Heap bytes for each entry, after twice the limit in new keys has gone through a full cache.

use std::alloc::{GlobalAlloc, Layout, System};
use std::any::Any;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

use lru_core::{Eviction, SharedCache};
use peers::heap::{Fill, fill};

use crate::benchmark::{Benchmark, OURS, Row};
use crate::settings::Settings;

/// Counts only when told to, so that it does not slow the peers that allocate.
struct Counting;

static COUNTING: AtomicBool = AtomicBool::new(false);
static BYTES: AtomicIsize = AtomicIsize::new(0);

fn count(change: isize) {
    if COUNTING.load(Relaxed) {
        BYTES.fetch_add(change, Relaxed);
    }
}

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, size) }
    }
}

#[global_allocator]
static HEAP: Counting = Counting;

/// The bytes that `action` allocates and does not free. What it returns is still alive then.
pub fn growth<T>(action: impl FnOnce() -> T) -> f64 {
    BYTES.store(0, Relaxed);
    COUNTING.store(true, Relaxed);
    let _kept = action();
    COUNTING.store(false, Relaxed);
    BYTES.load(Relaxed) as f64
}

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    // A table grows in steps, so one limit alone could favour any contender.
    let limits = [100_000, 300_000, 1_000_000].map(|it| settings.effort.size(it));
    let mean = move |fill: Fill| {
        let bytes = limits.map(|limit| growth(|| fill(limit)) / limit as f64);
        bytes.iter().sum::<f64>() / bytes.len() as f64
    };
    let benchmark = |name: &str, ours: Fill, peers: &[(&'static str, Fill)]| {
        let contenders = [&[(OURS, ours)], peers].concat();
        let measure = move || Ok(contenders.iter().map(|it| (it.0, mean(it.1))).collect());
        Benchmark::new(Row::new(name, "B").at_most(0.85), measure).runs(1)
    };
    vec![
        benchmark("heap for each entry", |limit| ours(limit, Eviction::Lru), &peers::heap::ALL),
        benchmark(
            "heap for each entry, adaptive",
            |limit| ours(limit, Eviction::Adaptive),
            &[peers::heap::QUICK],
        ),
    ]
}

fn ours(limit: usize, eviction: Eviction) -> Box<dyn Any> {
    let cache = SharedCache::builder().limit(limit).eviction(eviction).build();
    fill(cache, limit, |it, n| _ = it.get_or_insert_with(n, || n))
}
