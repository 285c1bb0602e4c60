//! A file that is full, damaged, replaced or over its bound.

use std::fs;
use std::time::Duration;

use lru_core::store::{ErrorKind, Sqlite};
use lru_core::{SharedCache, lru_cached};

use crate::common::{Bench, Errors, F, cache_on, stored};
use crate::sqlite::Disk;
use crate::support::{eventually, ran, runs};

type Texts = SharedCache<u32, String>;

fn bounded(disk: &Disk, errors: &Errors, max_bytes: u64) -> Texts {
    Texts::builder().limit(1).name("f").store(disk.open(errors).max_bytes(max_bytes)).build()
}

/// With the log copied into it.
fn size(disk: &Disk) -> u64 {
    disk.raw().execute_batch("PRAGMA wal_checkpoint(PASSIVE)").unwrap();
    fs::metadata(disk.path()).unwrap().len()
}

fn count(disk: &Disk) -> u32 {
    disk.raw().query_row("SELECT count(*) FROM entries", [], |row| row.get(0)).unwrap()
}

#[cfg(unix)]
#[test]
fn a_full_disk_still_serves_hits() {
    let disk = Disk::new();
    let mut writer = disk.child();
    for n in 0..100 {
        writer.ask(&format!("call {n}"));
        writer.ask("stored");
    }
    drop(writer);
    disk.raw().execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
    // No file of this process can grow past 80 blocks, which the log reaches after a few writes.
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", r#"trap '' XFSZ; ulimit -f 80; exec "$0" "$@""#]);
    limited.arg(std::env::current_exe().unwrap());
    let mut full = crate::child::Child::spawn_with(limited, "sqlite", disk.path(), &[]);
    for n in 0..100 {
        assert_eq!(full.ask(&format!("call {n}")), "stored");
        assert_eq!(full.ask(&format!("call new{n}")), format!("computing new{n}"));
        assert_eq!([full.ask("value"), full.ask(&format!("peek new{n}"))], ["value"; 2]);
    }
    assert!(count(&disk) < 110, "the disk was not full");
}

#[test]
fn a_locked_file_still_serves_hits() {
    let disk = Disk::new();
    disk.cache("f").insert(1, 10);
    let cache = cache_on(disk.open(&Errors::default()).timeout(Duration::from_millis(20)));
    let lock = disk.raw();
    lock.execute_batch("BEGIN EXCLUSIVE").unwrap();
    assert_eq!([2, 1].map(|n| cache.get_or_insert_with(n, || n)), [2, 10]);
}

#[test]
fn a_clear_that_meets_a_damaged_page_concerns_only_its_function() {
    let (disk, errors) = (Disk::new(), Errors::default());
    disk.cache("f").insert(1, "x".repeat(50_000));
    disk.cache("g").insert(1, 10);
    let mut bytes = fs::read(disk.path()).unwrap();
    for page in bytes.chunks_mut(4096).filter(|page| page[4..].starts_with(b"xxxxxxxx")) {
        // The first four bytes of an overflow page lead to the next.
        page[..4].fill(0xff);
    }
    fs::write(disk.path(), bytes).unwrap();
    let store = disk.open(&errors);
    let damaged = Texts::builder().name("f").store(&store).build();
    let healthy = SharedCache::builder().limit(0).name("g").store(&store).build();
    assert!(damaged.try_clear().unwrap_err().to_string().contains("malformed"));
    assert_eq!([(); 2].map(|()| damaged.get_or_insert_with(1, || ran("new".into()))), ["new"; 2]);
    assert_eq!([1, 2, 2].map(|n| healthy.get_or_insert_with(n, || ran(n))), [10, 2, 2]);
    assert_eq!((runs(), healthy.stats().store_errors), (2, 0));
}

#[test]
fn max_bytes_bounds_the_file_and_clear_gives_the_space_back() {
    const MAX: u64 = 1 << 20;
    // Values of just over half a page waste the most.
    for length in [200, 2_100, 4_200, 300_000] {
        let (disk, errors) = (Disk::new(), Errors::default());
        let cache = bounded(&disk, &errors, MAX);
        for n in 0..(3 * MAX as usize / 2 / (length + 100)) as u32 {
            cache.insert(n, "x".repeat(length));
        }
        assert!((MAX / 2..MAX * 6 / 5).contains(&size(&disk)), "{length}: {}", size(&disk));
        cache.try_clear().unwrap();
        assert!(fs::metadata(disk.path()).unwrap().len() < 80 << 10);
        assert_eq!(errors.kinds(), []);
    }
}

#[test]
fn a_lower_bound_is_reached_in_the_background_even_by_a_file_of_format_1() {
    let (disk, errors) = (Disk::new(), Errors::default());
    fs::write(disk.path(), include_bytes!("../fixtures/store-v1.sqlite")).unwrap();
    let fill = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 20000)
                INSERT INTO entries (namespace, key, size, value) SELECT 'old', i, 500, zeroblob(430) FROM n;
                REPLACE INTO uses SELECT id, id FROM entries";
    disk.raw().execute_batch(fill).unwrap();
    assert!(size(&disk) > 8 << 20);
    let cache = bounded(&disk, &errors, 1 << 20);
    cache.try_insert(1, "new".into()).unwrap();
    eventually(|| fs::metadata(disk.path()).unwrap().len() < (1 << 20) * 6 / 5);
    assert_eq!((stored(&disk.cache("f"), 1), errors.kinds()), (Some("new".to_owned()), vec![]));
}

#[test]
fn a_call_evicts_only_a_few_entries_itself() {
    let (disk, errors) = (Disk::new(), Errors::default());
    let cache = bounded(&disk, &errors, 1 << 20);
    // A transaction that evicts half of them fails, so the call's own must have been shorter.
    let fill = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 8000)
                INSERT INTO entries (namespace, key, size, value) SELECT 'old', i, 500, zeroblob(430) FROM n;
                INSERT INTO uses SELECT id, id FROM entries;
                CREATE TRIGGER stop AFTER DELETE ON entries WHEN old.id = 4000 BEGIN
                    SELECT raise(ABORT, 'too far');
                END";
    disk.raw().execute_batch(fill).unwrap();
    cache.try_insert(1, "new".into()).unwrap();
    eventually(|| count(&disk) < 5_100);
}

#[test]
fn a_value_over_the_bound_is_reported_and_displaces_the_old_one() {
    let (disk, errors) = (Disk::new(), Errors::default());
    let cache = bounded(&disk, &errors, 10_000);
    cache.insert(1, "small".into());
    let error = cache.try_insert(1, "x".repeat(10_000)).unwrap_err();
    assert!(error.to_string().contains("`max_bytes` is 10000"), "{error}");
    cache.get_or_insert_with(2, || "x".repeat(10_000));
    assert_eq!((errors.kinds(), count(&disk)), (vec![ErrorKind::Unwritable; 2], 0));
    assert!(cache.contains_key(&2));
}

#[cfg(unix)]
#[test]
fn a_file_that_was_deleted_and_made_anew_gets_the_removals() {
    for suffixes in [&[""][..], &["", "-wal", "-shm"]] {
        let disk = Disk::new();
        let early = disk.cache("f");
        early.insert(1, 10);
        for suffix in suffixes {
            fs::remove_file(format!("{}{suffix}", disk.path().display())).unwrap();
        }
        let mut late = disk.child();
        assert_eq!([late.ask("call a"), late.ask("value")], ["computing a", "value"]);
        disk.cache("f").assign([(1, 11), (2, 20)]);
        early.try_remove(&1).unwrap();
        assert_eq!((disk.get_raw(F, &[1]), stored(&early, 2)), (None, Some(20)));
        assert_eq!(disk.child().ask("call a"), "value");
    }
}

#[test]
fn a_program_goes_on_without_a_damaged_file() {
    thread_local!(static DISK: Disk = Disk::new());
    #[lru_cached(store = Sqlite::open(DISK.with(Disk::path)).ok())]
    fn double(n: u32) -> u32 {
        ran(n * 2)
    }
    fs::write(DISK.with(Disk::path), "damaged".repeat(999)).unwrap();
    assert_eq!(([double(1), double(1)], runs()), ([2, 2], 1));
    assert_eq!(double_cache().try_remove(&1).unwrap(), Some(2));
    assert_eq!(cache_on(None::<Sqlite>).try_insert(1, 10).unwrap(), None);
}
