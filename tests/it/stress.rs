//! Sixty-four threads and tasks on mixed operations, with panics and cancellations.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use lru_core::{Cause, SharedCache};
use smol::future::{or, yield_now};

const LIMIT: usize = 24;

static ALIVE: AtomicI64 = AtomicI64::new(0);
static REQUESTS: AtomicU64 = AtomicU64::new(0);
static CANCELLED: AtomicU64 = AtomicU64::new(0);
static BODIES: AtomicU64 = AtomicU64::new(0);
static STORED: AtomicI64 = AtomicI64::new(0);
static EVICTED: AtomicU64 = AtomicU64::new(0);
static EXPIRED: AtomicU64 = AtomicU64::new(0);

struct Value {
    key: u32,
    stored: AtomicBool,
    left: AtomicBool,
}

type Cache = SharedCache<u32, Arc<Value>>;

fn value(key: u32) -> Arc<Value> {
    ALIVE.fetch_add(1, SeqCst);
    Arc::new(Value { key, stored: false.into(), left: false.into() })
}

impl Drop for Value {
    fn drop(&mut self) {
        ALIVE.fetch_sub(1, SeqCst);
        STORED
            .fetch_add(i64::from(*self.stored.get_mut()) - i64::from(*self.left.get_mut()), SeqCst);
    }
}

fn body(key: u32, dice: u8) -> Result<Arc<Value>, ()> {
    match dice % 16 {
        0 => resume_unwind(Box::new(())),
        1 => Err(()),
        _ => Ok(value(key)),
    }
}

async fn step(cache: &Cache, random: &mut fastrand::Rng, blocking: bool) {
    let (key, dice) = (random.u32(..8) * random.u32(..8), random.u8(..));
    let seen = match random.u16(..200) {
        0 => return cache.clear(),
        1 => return cache.retain(|key, _| key % 2 == 0),
        2 => return cache.set_limit(LIMIT - usize::from(dice % 4)),
        3..6 => {
            return assert!(cache.len() <= LIMIT && cache.iter().all(|(key, it)| it.key == key));
        }
        6..10 => cache.remove(&key),
        10..14 => cache.insert(key, value(key)),
        14..20 => {
            REQUESTS.fetch_add(100, SeqCst);
            let misses = (0..100)
                .filter(|_| cache.get(&key).inspect(|it| assert_eq!(it.key, key)).is_none());
            BODIES.fetch_add(misses.count() as u64, SeqCst);
            None
        }
        _ if blocking => {
            REQUESTS.fetch_add(1, SeqCst);
            let compute = || {
                BODIES.fetch_add(1, SeqCst);
                thread::yield_now();
                body(key, dice)
            };
            catch_unwind(AssertUnwindSafe(|| cache.try_get_or_insert_with(key, compute).ok()))
                .unwrap_or(None)
        }
        _ => {
            REQUESTS.fetch_add(1, SeqCst);
            let ran = AtomicBool::new(false);
            let call = cache.try_get_or_insert_with_async(key, async || {
                ran.store(true, SeqCst);
                BODIES.fetch_add(1, SeqCst);
                yield_now().await;
                yield_now().await;
                body(key, dice)
            });
            let call = async {
                smol::future::FutureExt::catch_unwind(AssertUnwindSafe(call)).await.ok()?.ok()
            };
            let cancel = async {
                if dice < 224 {
                    smol::future::pending().await
                } else {
                    yield_now().await
                }
                CANCELLED.fetch_add(u64::from(!ran.load(SeqCst)), SeqCst);
                None
            };
            or(call, cancel).await
        }
    };
    assert!(seen.is_none_or(|it| it.key == key));
}

#[test]
fn mixed_operations_keep_every_count() {
    let steps = std::env::var("LRU_STRESS_STEPS").map_or(2_000, |it| it.parse().unwrap());
    let on_evict = |key: &u32, value: &Arc<Value>, cause| {
        assert!(value.key == *key && !value.left.swap(true, SeqCst), "each entry leaves once");
        EVICTED.fetch_add(u64::from(cause == Cause::Capacity), SeqCst);
        EXPIRED.fetch_add(u64::from(cause == Cause::Expired), SeqCst);
    };
    let builder = || Cache::builder().limit(LIMIT).max_wait(Duration::MAX).on_evict(on_evict);
    // `on_use` tells which values were stored, but rules out leases, so there is a run without it.
    for (builder, marks) in [
        (builder().ttl(Duration::from_millis(2)), false),
        (builder().on_use(|_, value| value.stored.store(true, SeqCst)), true),
    ] {
        let cache = Arc::new(builder.build());
        let run = |seed, blocking| {
            let (cache, mut random) = (Arc::clone(&cache), fastrand::Rng::with_seed(seed));
            async move {
                for _ in 0..steps {
                    step(&cache, &mut random, blocking).await;
                }
            }
        };
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(4).build().unwrap();
        let tasks: Vec<_> = (0..32).map(|seed| runtime.spawn(run(seed, false))).collect();
        let threads: Vec<_> = (32..64)
            .map(|seed| run(seed, true))
            .map(|it| thread::spawn(|| smol::block_on(it)))
            .collect();
        threads.into_iter().for_each(|it| it.join().unwrap());
        tasks.into_iter().for_each(|it| runtime.block_on(it).unwrap());

        cache.clear();
        crate::support::eventually(|| ALIVE.load(SeqCst) == 0);
        let stats = cache.stats();
        let [requests, cancelled, bodies, evicted, expired] =
            [&REQUESTS, &CANCELLED, &BODIES, &EVICTED, &EXPIRED].map(|it| it.swap(0, SeqCst));
        assert_eq!((stats.hits + stats.misses, stats.misses), (requests - cancelled, bodies));
        assert_eq!((stats.evictions, stats.expirations), (evicted, expired));
        assert!(STORED.swap(0, SeqCst) == 0 || !marks, "every stored value was told that it left");
    }
}
