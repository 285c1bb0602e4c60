use lru_core::store::Sqlite;

use super::{Site, TAGS, timeout};
use crate::common::Bench;
use crate::sqlite::Disk;

impl Site for Disk {
    const MODULE: &str = "tags::sqlite";

    fn address(&self) -> String {
        self.path().to_str().unwrap().into()
    }

    fn at(address: &str) -> Sqlite {
        Sqlite::open(address).unwrap().timeout(timeout())
    }

    fn lose_tags(&self, with_marks: bool) {
        self.raw().execute("DELETE FROM entries WHERE namespace = ?1", [TAGS]).unwrap();
        self.raw().execute("DELETE FROM tag_marks WHERE ?1", [with_marks]).unwrap();
    }

    fn during_outage(&self, action: &mut dyn FnMut()) {
        let lock = self.raw();
        lock.execute_batch("BEGIN IMMEDIATE").unwrap();
        action();
    }

    fn put_stamp(&self, name: &str, stamp: i64) {
        self.put_raw(TAGS, name.as_bytes(), [stamp, 1].map(i64::to_be_bytes).as_flattened());
    }
}

tag_tests!(Disk);
