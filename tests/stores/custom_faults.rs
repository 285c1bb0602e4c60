//! A storage that fails, panics, hangs, forgets, or returns the wrong bytes.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex, RwLock};
use std::thread;
use std::time::Duration;

use lru_core::store::{Custom, ErrorKind, Storage};

use crate::common::{Cache, Errors, F, PATIENT, cache_on, stored};
use crate::custom::{address, overwrite};
use crate::support::{eventually, once, secs};

#[derive(Clone, Copy, PartialEq)]
enum Call {
    Get,
    Put,
}

type Hook = Arc<dyn Fn(Call, &str) -> io::Result<()> + Send + Sync>;

#[derive(Default)]
struct State {
    records: HashMap<String, (Vec<u8>, u64, Option<Duration>)>,
    last_version: u64,
    hook: Option<Hook>,
}

/// A storage in memory, which runs a hook before each call.
#[derive(Clone, Default)]
struct Memory(Arc<Mutex<State>>);

impl Memory {
    fn before(&self, hook: impl Fn(Call, &str) -> io::Result<()> + Send + Sync + 'static) {
        self.0.lock().unwrap().hook = Some(Arc::new(hook));
    }

    fn mend(&self) {
        self.0.lock().unwrap().hook = None;
    }

    fn run_hook(&self, call: Call, key: &str) -> io::Result<()> {
        let hook = self.0.lock().unwrap().hook.clone();
        hook.map_or(Ok(()), |hook| hook(call, key))
    }

    fn evict(&self, key: &[u8]) {
        self.0.lock().unwrap().records.remove(&address(F, key)).unwrap();
    }

    fn keep(&self, key: &[u8]) -> Option<Duration> {
        self.0.lock().unwrap().records[&address(F, key)].2
    }

    fn store(&self, errors: &Errors) -> Custom {
        Custom::new(self.clone()).timeout(PATIENT).on_error(errors.hook())
    }

    fn cache(&self) -> Cache {
        cache_on(self.store(&Errors::default()))
    }
}

impl Storage for Memory {
    type Version = u64;

    fn get(&self, key: &str) -> io::Result<Option<(Vec<u8>, u64)>> {
        self.run_hook(Call::Get, key)?;
        Ok(self.0.lock().unwrap().records.get(key).map(|it| (it.0.clone(), it.1)))
    }

    fn put(
        &self,
        key: &str,
        bytes: &[u8],
        keep: Option<Duration>,
        expected: Option<&u64>,
    ) -> io::Result<bool> {
        self.run_hook(Call::Put, key)?;
        let State { records, last_version, .. } = &mut *self.0.lock().unwrap();
        if records.get(key).map(|it| &it.1) != expected {
            return Ok(false);
        }
        *last_version += 1;
        records.insert(key.into(), (bytes.into(), *last_version, keep));
        Ok(true)
    }
}

#[test]
fn a_storage_that_fails_panics_or_hangs_fails_no_call_and_gets_the_removal_later() {
    static GATE: RwLock<()> = RwLock::new(());
    type Trouble = fn() -> io::Result<()>;
    let cases: [(Trouble, &str); 3] = [
        (|| Err(io::Error::other("no route")), "no route"),
        (|| panic!("on purpose"), "it panicked"),
        (|| GATE.read().map(drop).map_err(|_| io::ErrorKind::Other.into()), "did not answer"),
    ];
    let _closed = GATE.write().unwrap();
    for (trouble, cause) in cases {
        let (memory, errors) = (Memory::default(), Errors::default());
        memory.cache().insert(1, 10);
        memory.before(move |_, _| trouble());
        let timeout = if cause == "did not answer" { secs(1) / 4 } else { PATIENT };
        let cache = cache_on(memory.store(&errors).timeout(timeout));
        once(|| cache.get_or_insert_with(2, || crate::support::ran(20)), 20);
        assert!(errors.take()[0].to_string().contains(cause));
        assert_eq!(smol::block_on(cache.get_or_insert_with_async(3, async || 30)), 30);
        assert_eq!(cache.try_remove(&1).unwrap_err().kind(), ErrorKind::Unavailable);
        memory.mend();
        assert_eq!(stored(&cache, 1), None);
        eventually(|| stored(&memory.cache(), 1).is_none());
    }
}

#[test]
fn an_outage_pauses_the_calls_and_a_refusal_does_not() {
    for (kind, is_paused) in [(io::ErrorKind::Other, true), (io::ErrorKind::InvalidInput, false)] {
        let (memory, calls) = (Memory::default(), Arc::new(AtomicU32::new(0)));
        let counted = Arc::clone(&calls);
        memory.before(move |_, _| (counted.fetch_add(1, SeqCst), Err(kind.into())).1);
        let cache = memory.cache();
        (0..50).for_each(|key| assert_eq!(cache.get_or_insert_with(key, || key), key));
        assert_eq!((calls.load(SeqCst) < 50, cache.stats().store_errors), (is_paused, 50));
    }
}

#[test]
fn a_storage_that_takes_no_writes_still_serves_hits() {
    let memory = Memory::default();
    memory.cache().insert(1, 10);
    memory.before(|call, _| if call == Call::Put { Err(io::Error::other("full")) } else { Ok(()) });
    let cache = memory.cache();
    assert_eq!([2, 1].map(|key| cache.get_or_insert_with(key, || key)), [2, 10]);
}

#[test]
fn calls_that_hang_take_a_bounded_number_of_threads() {
    let (memory, errors) = (Memory::default(), Errors::default());
    let (all_in, gate) = (Barrier::new(256), Arc::new(RwLock::new(())));
    let (closed, waiting) = (gate.write().unwrap(), Arc::clone(&gate));
    memory.before(move |_, _| (drop(waiting.read()), Ok(())).1);
    let cache = cache_on(memory.store(&errors).timeout(secs(3)));
    thread::scope(|scope| {
        for key in 0..256 {
            let (all_in, cache) = (&all_in, &cache);
            scope.spawn(move || (all_in.wait(), stored(cache, key)));
        }
    });
    let is_refused =
        |error: &lru_core::store::Error| error.to_string().contains("have not returned");
    eventually(|| stored(&cache, 0).is_none() && errors.take().iter().any(is_refused));
    drop(closed);
    eventually(|| cache.try_insert(1, 10).is_ok());
}

/// Answers every `get` and every `put` alike.
struct Constant(Option<Vec<u8>>, bool);

impl Storage for Constant {
    type Version = ();

    fn get(&self, _: &str) -> io::Result<Option<(Vec<u8>, ())>> {
        Ok(self.0.clone().map(|bytes| (bytes, ())))
    }

    fn put(&self, _: &str, _: &[u8], _: Option<Duration>, _: Option<&()>) -> io::Result<bool> {
        Ok(self.1)
    }
}

#[test]
fn memory_caches_in_front_of_a_storage_that_holds_nothing_or_rubbish() {
    for bytes in [None, Some(vec![]), Some(vec![1, 0, 0, 0, 0]), Some(vec![0xff; 999])] {
        for is_written in [true, false] {
            let cache = cache_on(Custom::new(Constant(bytes.clone(), is_written)).timeout(PATIENT));
            once(|| cache.get_or_insert_with(1, || crate::support::ran(10)), 10);
            assert_eq!(cache.stats().store_errors == 0, bytes.is_none() && is_written);
        }
    }
}

#[test]
fn a_damaged_record_is_a_miss_and_is_replaced() {
    let (memory, errors) = (Memory::default(), Errors::default());
    for key in [&[1][..], &[]].map(|key| address(F, key)) {
        memory.cache().insert(1, 10);
        for position in 0..memory.get(&key).unwrap().unwrap().0.len() {
            for is_cut in [false, true] {
                memory.cache().insert(1, 10);
                let mut bytes = memory.get(&key).unwrap().unwrap().0;
                bytes[position] ^= 1;
                overwrite(&memory, &key, if is_cut { &bytes[..position] } else { &bytes });
                assert_eq!(cache_on(memory.store(&errors)).get_or_insert_with(1, || 11), 11);
                assert_eq!(errors.kinds(), [ErrorKind::Unreadable]);
                assert_eq!(stored(&memory.cache(), 1), Some(11));
            }
        }
    }
}

#[test]
fn the_record_of_a_colliding_key_is_never_used() {
    let memory = Memory::default();
    memory.cache().insert(1, 10);
    overwrite(&memory, &address(F, &[2]), &memory.get(&address(F, &[1])).unwrap().unwrap().0);
    assert_eq!([1, 2].map(|key| stored(&memory.cache(), key)), [Some(10), None]);
}

#[test]
fn an_evicted_record_brings_no_old_value_back() {
    let memory = Memory::default();
    let (cache, other) = (memory.cache(), memory.cache());
    other.insert(1, 10);
    other.clear();
    memory.evict(&[]);
    assert_eq!(stored(&cache, 1), None);

    cache.get_or_insert_with(2, || (other.remove(&2), memory.evict(&[2]), 20).2);
    // Here another caller has claimed the key again.
    cache.get_or_insert_with(3, || (other.remove(&3), memory.evict(&[3]), stored(&other, 3), 30).3);
    cache.get_or_insert_with(4, || (other.clear(), memory.evict(&[]), 40).2);
    assert_eq!([2, 3, 4].map(|key| stored(&other, key)), [None; 3]);
}

#[test]
fn an_invalidation_between_a_read_and_its_write_wins() {
    let cases: [fn(&Cache); 2] = [|it| _ = it.remove(&1), |it| it.clear()];
    for invalidate in cases {
        let memory = Memory::default();
        let inner = memory.clone();
        let hook = move |call, _: &str| {
            if call == Call::Put {
                inner.mend();
                invalidate(&inner.cache());
            }
            Ok(())
        };
        memory.cache().get_or_insert_with(1, || (memory.before(hook), 10).1);
        assert_eq!(stored(&memory.cache(), 1), None);
    }
}

#[test]
fn a_record_is_kept_while_its_value_claim_or_mark_is_needed() {
    let memory = Memory::default();
    let cache = Cache::builder().name("f").ttl(secs(30)).store(memory.store(&Errors::default()));
    let cache = cache.build();
    let is_about = |key, seconds| memory.keep(&[key]).unwrap().abs_diff(secs(seconds)) < secs(5);
    cache.get_or_insert_with(1, || (assert!(is_about(1, 24 * 3_600)), 10).1);
    cache.insert(2, 20);
    cache.remove(&3);
    memory.cache().insert(4, 40);
    assert!(is_about(1, 30) && is_about(2, 60) && is_about(3, 60));
    assert_eq!([memory.keep(&[4]), memory.keep(&[])], [None; 2]);
}

#[test]
fn an_async_client_fits_behind_the_trait() {
    struct Bridge(Memory, tokio::runtime::Handle);

    impl Bridge {
        fn on_runtime<T>(&self, request: impl FnOnce(&Memory) -> T) -> T {
            self.1.block_on(async {
                // The timer fires only if the runtime's own thread is free.
                tokio::time::sleep(Duration::from_millis(1)).await;
                request(&self.0)
            })
        }
    }

    impl Storage for Bridge {
        type Version = u64;

        fn get(&self, key: &str) -> io::Result<Option<(Vec<u8>, u64)>> {
            self.on_runtime(|memory| memory.get(key))
        }

        fn put(
            &self,
            key: &str,
            bytes: &[u8],
            keep: Option<Duration>,
            expected: Option<&u64>,
        ) -> io::Result<bool> {
            self.on_runtime(|memory| memory.put(key, bytes, keep, expected))
        }
    }

    let memory = Memory::default();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let store = Custom::new(Bridge(memory.clone(), runtime.handle().clone()));
    let cache = cache_on(store.timeout(PATIENT));
    assert_eq!(runtime.block_on(cache.get_or_insert_with_async(1, async || 10)), 10);
    assert_eq!((stored(&memory.cache(), 1), cache.stats().store_errors), (Some(10), 0));
}
