use std::fs;

use lru_core::store::Custom;

use super::{Site, TAGS, timeout};
use crate::child::Open;
use crate::custom::{Folder, Place, address, overwrite, record};

impl Site for Folder {
    const MODULE: &str = "tags::custom";

    fn address(&self) -> String {
        self.0.path().to_str().unwrap().into()
    }

    fn at(address: &str) -> Custom {
        <Custom as Open>::at(address).timeout(timeout())
    }

    fn lose_tags(&self, with_marks: bool) {
        let (epoch, marks) = (address(TAGS, &[]), address(TAGS, b"marks"));
        for file in fs::read_dir(&self.0).unwrap().map(Result::unwrap) {
            let name = file.file_name().into_string().unwrap();
            if name.starts_with(epoch.trim_end_matches("epoch"))
                && (with_marks || ![&epoch, &marks].contains(&&name))
            {
                fs::remove_file(file.path()).unwrap();
            }
        }
    }

    fn during_outage(&self, action: &mut dyn FnMut()) {
        // No writer can create its lock while that is a folder.
        let lock = self.0.path().join("lock");
        fs::remove_file(&lock).and_then(|()| fs::create_dir(&lock)).unwrap();
        action();
        fs::remove_dir(lock).unwrap();
    }

    fn put_stamp(&self, name: &str, stamp: i64) {
        let (storage, key) = (self.storage(), name.as_bytes());
        overwrite(&storage, &address(TAGS, &[]), &record(TAGS, &[], 0, 0, &[]));
        overwrite(&storage, &address(TAGS, key), &record(TAGS, key, stamp, i64::MAX, &[]));
    }
}

tag_tests!(Folder);
