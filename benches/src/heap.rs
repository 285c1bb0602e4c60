//! Heap bytes per entry, after twice the limit in new keys has gone through a full cache.

use std::alloc::{GlobalAlloc, Layout, System};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

use cached::Cached;

use crate::report::{Costs, Row};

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

pub fn mean<C>(new: fn(usize) -> C, insert: fn(&mut C, u64)) -> f64 {
    let bytes = [100_000, 300_000, 1_000_000].map(|limit| {
        BYTES.store(0, Relaxed);
        COUNTING.store(true, Relaxed);
        let mut cache = new(limit);
        (0..3 * limit as u64).for_each(|n| insert(&mut cache, n));
        COUNTING.store(false, Relaxed);
        BYTES.load(Relaxed) as f64 / limit as f64
    });
    bytes.iter().sum::<f64>() / 3.0
}

pub fn rows() -> Vec<Row> {
    vec![Row::new("heap bytes per entry", "B", || Ok(lru())).must(0.8).goal(0.7).runs(1)]
}

fn lru() -> Costs {
    vec![
        ("ours", mean(lru_core::SharedCache::new, |it, n| _ = it.get_or_insert_with(n, || n))),
        ("cached", mean(cached::LruCache::new, |it, n| _ = it.cache_set(n, n))),
        ("quick_cache", mean(quick_cache::sync::Cache::new, |it, n| it.insert(n, n))),
        ("moka", mean(|limit| moka::sync::Cache::new(limit as u64), |it, n| it.insert(n, n))),
        (
            "lru",
            mean(
                |limit| lru::LruCache::new(NonZeroUsize::new(limit).unwrap()),
                |it, n| _ = it.put(n, n),
            ),
        ),
        (
            "schnellru",
            mean(
                |limit| schnellru::LruMap::new(schnellru::ByLength::new(limit as u32)),
                |it, n| _ = it.insert(n, n),
            ),
        ),
    ]
}
