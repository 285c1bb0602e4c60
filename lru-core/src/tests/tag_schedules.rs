//! An invalidation of a tag against nested computations and their waiters, under shuttle.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use shuttle::thread;

use super::schedules::{Cache, builder, call, explore, race};
use crate::tags;

/// A row of a database, and its last value whose invalidation has returned.
#[derive(Default)]
struct Row {
    value: AtomicU32,
    settled: AtomicU32,
}

impl Row {
    fn read(&self, adds_tag_first: bool) -> u32 {
        adds_tag_first.then(|| tags::add("row"));
        let value = self.value.load(SeqCst);
        thread::yield_now();
        tags::add("row");
        value
    }

    fn write(&self) {
        let value = self.value.fetch_add(1, SeqCst) + 1;
        tags::invalidate("row");
        self.settled.fetch_max(value, SeqCst);
    }

    /// Asserts that `read` sees every write that was settled when it began.
    fn check(&self, read: impl FnOnce() -> Option<u32>) {
        let settled = self.settled.load(SeqCst);
        assert!(read().is_none_or(|it| it >= settled));
    }
}

/// The first thread writes and then reads, and the others only read.
fn against_a_write(cache: Cache, read: fn(&Cache, &Row, u32) -> Option<u32>) {
    let (cache, row) = (Arc::new(cache), Arc::new(Row::default()));
    let shared = Arc::clone(&row);
    race(&cache, 4, move |cache, n| {
        (n == 0).then(|| shared.write());
        (0..2).for_each(|_| shared.check(|| read(cache, &shared, n)));
    });
    assert!(cache.values().all(|it| it == 1));
}

fn nested(cache: &Cache, row: &Row, n: u32) -> Option<u32> {
    call(cache, n, 0, || call(cache, n / 2, 1, || Ok(row.read(n == 1)))).ok()
}

#[test]
fn nested_computations_and_their_waiters_see_the_write() {
    explore(|| against_a_write(builder(4).build(), nested));
    explore(|| against_a_write(builder(1).shards(2).build(), nested));
}

#[test]
fn a_computation_that_inherits_the_tag_after_its_own_read_sees_the_write() {
    explore(|| {
        against_a_write(builder(4).build(), |cache, row, n| {
            let body = || {
                let value = row.value.load(SeqCst);
                call(cache, n, 1, || Ok(row.read(true))).map(|_| value)
            };
            call(cache, n, 0, body).ok()
        });
    });
}

/// With only two threads, the schedules reach the narrow gaps within one invalidation.
fn against_one_reader(prepare: fn(&Cache, &Row), read: fn(&Cache, &Row) -> Option<u32>) {
    let (cache, row) = (Arc::new(builder(4).build()), Arc::new(Row::default()));
    prepare(&cache, &row);
    race(&cache, 2, move |cache, n| {
        (n == 0).then(|| row.write());
        (0..2).for_each(|_| row.check(|| read(cache, &row)));
    });
    assert!(cache.values().all(|it| it == 1));
}

fn inner(cache: &Cache, row: &Row) -> u32 {
    cache.get_or_insert_with(1, || row.read(true))
}

#[test]
fn a_leased_hit_sees_the_write() {
    explore(|| {
        let (cache, row) = (Arc::new(builder(4).build()), Arc::new(Row::default()));
        inner(&cache, &row);
        race(&cache, 2, move |cache, n| {
            for step in 0..4 {
                // By then the thread may hold a lease.
                (n == 0 && step == 2).then(|| row.write());
                row.check(|| cache.get(&1));
            }
        });
    });
}

#[test]
fn a_shard_hears_of_an_invalidation_that_crosses_its_first_entry_with_the_tag() {
    explore(|| against_one_reader(|_, _| (), |cache, row| Some(inner(cache, row))));
}

#[test]
fn a_computation_that_begins_during_the_invalidation_answers_no_later_caller() {
    explore(|| {
        against_one_reader(
            |cache, row| _ = inner(cache, row),
            |cache, row| {
                // A batch has no tags between the end of its `load` and its answer, so the other thread may wait for it.
                cache.get_or_insert_many([0], |_| [(0, inner(cache, row))])[0]
            },
        );
    });
}

#[test]
fn batches_and_shared_errors_see_the_write() {
    explore(|| {
        against_a_write(builder(4).build(), |cache, row, n| {
            cache.get_or_insert_many([n % 2, 2], |keys| {
                keys.into_iter().map(|it| (it, row.read(false)))
            })[1]
        });
    });
    explore(|| {
        against_a_write(builder(4).error_ttl(Duration::MAX).build(), |cache, row, _| {
            cache.try_get_or_insert_with_shared(0, || Err(row.read(false))).err().map(|it| *it)
        });
    });
}

#[test]
fn each_of_two_invalidations_is_whole_when_it_returns() {
    explore(|| {
        let (cache, row) = (Arc::new(builder(4).build()), Arc::new(Row::default()));
        nested(&cache, &row, 0);
        race(&cache, 3, move |cache, n| {
            (n < 2).then(|| row.write());
            row.check(|| nested(cache, &row, n));
        });
    });
}
