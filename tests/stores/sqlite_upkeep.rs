//! A file over time: the size of its log, its replacement, and the claims of dead processes.

use std::process::{self, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use lru_core::SharedCache;
use lru_core::store::Sqlite;

use crate::common::{Bench, Cache, Errors, PATIENT, cache_on, stored};
use crate::sqlite::Disk;
use crate::support::{eventually, secs};

fn beside(disk: &Disk, suffix: &str) -> String {
    format!("{}{suffix}", disk.path().display())
}

fn log_size(disk: &Disk) -> u64 {
    fs::metadata(beside(disk, "-wal")).map_or(0, |log| log.len())
}

/// A program that never closes its store, as with one in a `static`.
#[test]
#[ignore = "the other process of some tests"]
fn command() {
    let store = Sqlite::open(env::var_os("LRU_STORE").unwrap()).unwrap().max_bytes(1 << 20);
    let open = |store| SharedCache::builder().limit(0).name("f").store(store).build();
    let call = |cache: &SharedCache<u32, String>, key| {
        cache.get_or_insert_with(key, || "x".repeat(4_000));
    };
    let work = env::var("LRU_WORK").unwrap();
    let is_busy = work == "busy";
    let cache = open(if is_busy { store } else { store.timeout(PATIENT) });
    let started = Instant::now();
    while is_busy && started.elapsed() < secs(8) {
        call(&cache, fastrand::u32(..600));
    }
    if let Ok(key) = work.parse() {
        call(&cache, key);
    }
    if is_busy {
        eprintln!("{}", cache.stats());
    }
    process::exit(0);
}

fn start(disk: &Disk, work: &str) -> process::Child {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--ignored", "--exact", "--nocapture", "sqlite_upkeep::command"]);
    command.env("LRU_STORE", disk.path()).env("LRU_WORK", work);
    command.stdout(Stdio::null()).spawn().unwrap()
}

#[test]
fn the_log_stays_small_beside_16_busy_processes() {
    let disk = Disk::new();
    drop(disk.open(&Errors::default()));
    let (mut processes, mut largest) = ([(); 16].map(|()| start(&disk, "busy")), 0);
    while processes.iter_mut().any(|it| it.try_wait().unwrap().is_none()) {
        largest = log_size(&disk).max(largest);
        thread::sleep(Duration::from_millis(2));
    }
    println!("the log reached {largest} bytes");
    assert!(processes.iter_mut().all(|it| it.wait().unwrap().success()));
    assert!((1..32_000_000).contains(&largest), "{largest}");
    assert_eq!(disk.integrity(), "ok");
}

#[test]
fn the_log_stays_small_when_a_command_with_only_hits_runs_often() {
    let disk = Disk::new();
    // A killed process leaves a log that is nearly due for a checkpoint.
    let mut filler = disk.child();
    for key in (0..).take_while(|_| log_size(&disk) < 4_000_000) {
        filler.ask(&format!("call {key}"));
        filler.ask("value");
    }
    drop(filler);
    let run = |n: u32| {
        assert!(start(&disk, &(n % 2).to_string()).wait().unwrap().success());
        log_size(&disk)
    };
    let largest = (0..150).map(run).max().unwrap();
    println!("the log reached {largest} bytes");
    assert!((1..5_000_000).contains(&largest), "{largest}");
}

#[test]
fn a_reader_that_holds_the_log_fails_no_write() {
    let disk = Disk::new();
    let (cache, reader) = (disk.cache("f"), disk.raw());
    reader.execute_batch("BEGIN; SELECT count(*) FROM entries").unwrap();
    (0..16).for_each(|key| _ = cache.try_insert(key, "x".repeat(500_000)).unwrap());
    assert!(log_size(&disk) > 8_000_000);
    drop(reader);
    cache.try_remove(&0).unwrap();
    assert!(log_size(&disk) < 5_000_000);
}

/// A process that has stored `value` under some keys, and still has the file open.
#[cfg(unix)]
fn filled(disk: &Disk, keys: u32, value: &str) -> crate::child::Child {
    let mut child = disk.child();
    for key in 0..keys {
        child.ask(&format!("call {key}"));
        child.ask(value);
    }
    child
}

#[cfg(unix)]
#[test]
fn a_file_that_is_moved_into_place_does_not_get_the_old_log() {
    for (keys, is_running) in [(3, false), (200, false), (3, true), (200, true)] {
        let (disk, other) = (Disk::new(), Disk::new());
        drop(filled(&other, keys, &"new".repeat(99)));
        // The last connection to close moves the log into the file.
        assert_eq!(other.integrity(), "ok");
        let old = Some(filled(&disk, 40, "old")).filter(|_| is_running);
        fs::rename(other.path(), disk.path()).unwrap();
        let mut processes = [(); 4].map(|()| disk.child());
        processes.iter_mut().for_each(|it| it.send("call 1"));
        processes.iter_mut().for_each(|it| assert_eq!(it.reply(), "new".repeat(99)));
        if let Some(mut old) = old {
            assert_eq!(old.ask("remove 2"), "Ok(())");
            assert_eq!(processes[0].ask("call 2"), "computing 2");
        }
        assert_eq!(disk.integrity(), "ok");
    }
}

#[cfg(unix)]
#[test]
fn a_folder_that_is_copied_whole_keeps_its_log() {
    let (disk, copy) = (Disk::new(), Disk::new());
    drop(filled(&disk, 3, "in the log"));
    for file in fs::read_dir(disk.path().parent().unwrap()).unwrap().flatten() {
        fs::copy(file.path(), copy.path().with_file_name(file.file_name())).unwrap();
    }
    assert_eq!([&copy, &disk].map(|it| it.child().ask("call 1")), ["in the log"; 2]);
}

#[cfg(unix)]
#[test]
fn the_manuals_way_to_copy_and_replace_a_file_in_use_works() {
    let disk = Disk::new();
    let cache: Cache = disk.builder("f").limit(0).build();
    cache.insert(1, 10);
    disk.raw().execute("VACUUM INTO ?1", [beside(&disk, ".copy")]).unwrap();
    cache.insert(1, 11);
    fs::rename(beside(&disk, ".copy"), disk.path()).unwrap();
    assert_eq!((stored(&cache, 1), disk.integrity().as_str()), (Some(10), "ok"));
}

/// Makes every claim look as if eleven minutes had passed.
fn age_claims(disk: &Disk) {
    disk.raw().execute_batch("UPDATE claims SET since = since - 660000").unwrap();
}

#[test]
fn the_claims_of_a_dead_process_go_and_those_of_a_slow_one_stay() {
    let disk = Disk::new();
    assert_eq!(disk.child().ask("call a"), "computing a");
    let cache = cache_on(disk.open(&Errors::default()));
    cache.get_or_insert_with(1, || {
        // As after a sleep of the machine: the next miss comes before the next renewal.
        age_claims(&disk);
        cache.get_or_insert_with(2, || 20);
        assert_eq!(disk.claims(), 1);

        let since = || -> i64 {
            disk.raw().query_row("SELECT since FROM claims", [], |row| row.get(0)).unwrap()
        };
        let fresh = since();
        age_claims(&disk);
        eventually(|| since() >= fresh);
        disk.cache("f").get_or_insert_with(3, || 30);
        10
    });
    assert_eq!((stored(&disk.cache("f"), 1), disk.claims()), (Some(10), 0));
}
