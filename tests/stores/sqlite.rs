use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use lru_core::store::{ErrorKind, Sqlite};
use lru_core::{SharedCache, lru_cached};
use rusqlite::{Connection, OptionalExtension};
use tempfile::TempDir;

use crate::child::{self, Child, Open};
use crate::common::{Bench, Errors, PATIENT, fixture_entry, stored};
use crate::support::{eventually, poll};

pub struct Disk(TempDir);

impl Disk {
    pub fn path(&self) -> PathBuf {
        self.0.path().join("a cache?#%.sqlite")
    }

    pub fn raw(&self) -> Connection {
        Connection::open(self.path()).unwrap()
    }

    pub fn claims(&self) -> usize {
        let sql = "SELECT count(*) FROM claims";
        self.raw().query_row(sql, [], |row| row.get::<_, u32>(0)).unwrap() as usize
    }

    pub fn integrity(&self) -> String {
        self.raw().query_row("PRAGMA integrity_check", [], |row| row.get(0)).unwrap()
    }
}

impl Bench for Disk {
    type Store = Sqlite;

    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn open(&self, errors: &Errors) -> Sqlite {
        Sqlite::open(self.path()).unwrap().timeout(PATIENT).on_error(errors.hook())
    }

    fn child(&self) -> Child {
        Child::spawn("sqlite", self.path(), &[])
    }

    fn put_raw(&self, namespace: &str, key: &[u8], value: &[u8]) {
        let sql = "INSERT INTO entries (namespace, key, size, value) VALUES (?1, ?2, 1, ?3) ON CONFLICT DO UPDATE SET value = ?3";
        self.raw().execute(sql, (namespace, key, value)).unwrap();
    }

    fn get_raw(&self, namespace: &str, key: &[u8]) -> Option<Vec<u8>> {
        let sql = "SELECT value FROM entries WHERE namespace = ?1 AND key = ?2";
        self.raw().query_row(sql, (namespace, key), |row| row.get(0)).optional().unwrap()
    }
}

impl Open for Sqlite {
    fn at(path: &str) -> Self {
        Self::open(path).unwrap().timeout(PATIENT)
    }
}

#[test]
#[ignore = "the other process of some tests"]
fn child() {
    child::serve::<Sqlite>();
}

common_tests!(Disk);

#[test]
fn a_file_of_format_1_opens() {
    let (disk, (key, value)) = (Disk::new(), fixture_entry());
    fs::write(disk.path(), include_bytes!("../fixtures/store-v1.sqlite")).unwrap();
    let cache = disk.builder("shop::price").version(2).build();
    assert_eq!(cache.try_get_or_insert_with(key.clone(), || Err(())), Ok(value.clone()));
    assert!(cache.try_insert(key, value).is_ok());
}

#[test]
fn a_file_that_is_not_ours_is_refused_and_untouched() {
    type Make = fn(&Disk);
    let cases: [(Make, &str); 5] = [
        (|it| fs::write(it.path(), "notes\n".repeat(99)).unwrap(), "not a database"),
        (|it| fs::write(it.path(), "x").unwrap(), "another program"),
        (|it| it.raw().execute_batch("CREATE TABLE t (a)").unwrap(), "another program"),
        (
            |it| it.raw().execute_batch("PRAGMA journal_mode = WAL; CREATE TABLE t (a)").unwrap(),
            "another program",
        ),
        (
            |it| {
                (
                    Sqlite::open(it.path()).map(drop),
                    it.raw().execute_batch("PRAGMA user_version = 2"),
                )
                    .1
                    .unwrap()
            },
            "format 2",
        ),
    ];
    for (make, cause) in cases {
        let disk = Disk::new();
        make(&disk);
        let state = || (fs::read(disk.path()).unwrap(), fs::read_dir(&disk.0).unwrap().count());
        let (before, error) = (state(), Sqlite::open(disk.path()).unwrap_err());
        assert!(
            error.kind() == ErrorKind::Configuration && error.to_string().contains(cause),
            "{error}"
        );
        assert!(state() == before);
    }
    let disk = Disk::new();
    assert!(Sqlite::open(&disk.0).unwrap_err().to_string().ends_with("it is a directory"));
    assert!(
        Sqlite::open(disk.path().join("file"))
            .unwrap_err()
            .to_string()
            .ends_with("directory does not exist")
    );
}

#[test]
fn it_is_bounded_and_evicts_the_least_recently_used() {
    let disk = Disk::new();
    let store = disk.open(&Errors::default()).max_bytes(100_000);
    let cache = SharedCache::builder().limit(0).name("f").store(store).build();
    for n in 1..1_000 {
        [0, n].into_iter().for_each(|n| _ = cache.get_or_insert_with(n, || "x".repeat(9_800)));
    }
    let held = |n| cache.try_get_or_insert_with(n, || Err(())).is_ok();
    assert_eq!(
        (0..1_000).filter(|&n| held(n)).collect::<Vec<_>>(),
        [0].into_iter().chain(991..1_000).collect::<Vec<_>>()
    );
    assert_eq!(cache.stats().store_hits, 998 + 10);
    drop(cache);
    assert!(fs::metadata(disk.path()).unwrap().len() < 200_000);
}

#[test]
fn a_batch_is_one_transaction() {
    let disk = Disk::new();
    let cache = disk.builder("f").limit(0).build();
    // After the log's header come frames of 24 bytes and a page. One that commits names a size.
    let commits = || {
        let log = fs::read(format!("{}-wal", disk.path().display())).unwrap();
        log[32..].chunks(24 + 4096).filter(|frame| frame[4..8] != [0; 4]).count()
    };
    cache.insert(99, 99);
    let before = commits();
    for _ in ["claim and write", "read"] {
        cache.get_or_insert_many(0..30, |keys| keys.into_iter().map(|key| (key, key)));
    }
    assert_eq!((commits() - before, cache.stats().store_hits), (3, 30));
}

#[test]
fn a_long_run_of_hits_keeps_the_order_of_use() {
    let disk = Disk::new();
    let cache = disk.builder("f").limit(0).build();
    let keys = || -> Vec<u8> {
        let sql = "SELECT unhex(group_concat(hex(key), '' ORDER BY used)) FROM entries JOIN uses USING (id)";
        disk.raw().query_row(sql, [], |row| row.get(0)).unwrap()
    };
    (0..20u8).for_each(|n| _ = cache.get_or_insert_with(n, || n));
    let read = |keys: &[u8]| keys.iter().for_each(|&n| assert_eq!(stored(&cache, n), Some(n)));
    let (up, down): (Vec<u8>, Vec<u8>) = ((0..20).collect(), (0..20).rev().collect());
    read(&[&up[..], &up, &down].concat());
    cache.remove(&21);
    assert_eq!(keys(), down);
    read(&[&down[..], &down, &up].concat());
    drop(cache);
    assert_eq!(keys(), up);
}

#[test]
fn a_locked_file_fails_no_call_and_gets_its_invalidations_later() {
    let (disk, errors) = (Disk::new(), Errors::default());
    disk.cache("f").insert(1, 10);
    let lock = disk.raw();
    lock.execute_batch("BEGIN EXCLUSIVE").unwrap();
    let store = disk.open(&errors).timeout(Duration::from_millis(20));
    let cache = SharedCache::builder().name("f").store(store).build();
    assert_eq!([2, 3].map(|n| cache.get_or_insert_with(n, || n)), [2, 3]);
    assert!(errors.take()[0].to_string().ends_with("database is locked"));
    assert_eq!(
        (cache.try_remove(&1).unwrap_err().kind(), cache.stats().store_errors),
        (ErrorKind::Unavailable, 3)
    );
    drop((cache, lock));
    eventually(|| disk.get_raw("lru1:0::1:f:0::", &[1]).is_none());
}

#[test]
fn a_refresh_during_an_outage_is_not_undone_even_if_the_hook_panics() {
    thread_local!(static DISK: Disk = Disk::new());
    fn store() -> Sqlite {
        let store = DISK.with(|disk| disk.open(&Errors::default()));
        store.timeout(Duration::from_millis(20)).on_error(|_| panic!("on purpose"))
    }
    #[lru_cached(key(), limit = 0, refresh_if = value == 2, store = store())]
    fn f(value: u8) -> u8 {
        value
    }
    assert_eq!([f(1), f(0)], [1, 1]);
    let lock = DISK.with(Disk::raw);
    lock.execute_batch("BEGIN EXCLUSIVE").unwrap();
    assert_eq!(f(2), 2);
    drop(lock);
    eventually(|| (assert_eq!(f(3), 3), f_cache().stats().store_hits > 1).1);
}

#[test]
fn a_task_does_not_block_on_a_locked_file() {
    let disk = Disk::new();
    let (cache, lock) = (disk.cache("f"), disk.raw());
    lock.execute_batch("BEGIN EXCLUSIVE").unwrap();
    let mut call = Box::pin(cache.get_or_insert_with_async(1, async || 10));
    assert!(poll(&mut call).is_pending());
    drop(lock);
    assert_eq!((smol::block_on(call), cache.stats().store_errors), (10, 0));
}

#[test]
fn processes_share_a_file_and_a_kill_loses_nothing_committed() {
    let disk = Disk::new();
    for round in 0..3 {
        let mut writers = ["a", "b", "c"].map(|name| (format!("{name}{round}-"), disk.child()));
        writers.iter_mut().for_each(|(name, child)| child.send(&format!("flood {name}")));
        let committed = writers
            .map(|(name, mut child)| (name, (0..40).map(|_| child.reply()).collect::<Vec<_>>()));
        let mut reader = disk.child();
        for (name, numbers) in committed {
            numbers
                .iter()
                .for_each(|n| assert!(reader.ask(&format!("call {name}{n}")) == n.repeat(2_000)));
        }
    }
    let sql = "SELECT integrity_check, (SELECT bytes FROM total) = (SELECT sum(size) FROM entries) FROM pragma_integrity_check";
    assert_eq!(disk.raw().query_row(sql, [], |row| row.try_into()), Ok(("ok".to_owned(), true)));
}

#[test]
fn a_prefix_or_a_twin_never_shares_entries() {
    thread_local!(static DISK: (Disk, Errors) = (Disk::new(), Errors::default()));
    fn store() -> Sqlite {
        DISK.with(|(disk, errors)| disk.open(errors))
    }
    macro_rules! twin {
        ($value:literal, $store:expr) => {{
            #[lru_cached(store = $store)]
            fn f() -> u8 {
                $value
            }
            f()
        }};
    }
    assert_eq!(
        [twin!(1, store()), twin!(2, store().prefix("other")), twin!(3, store())],
        [1, 2, 3]
    );
    assert_eq!(DISK.with(|it| it.1.kinds()), [ErrorKind::Configuration]);
}
