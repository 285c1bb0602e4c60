//! A custom store: the shared tests on a storage made of files, and the format of its records.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use lru_core::store::{Custom, Storage};
use sha1_smol::Sha1;
use tempfile::TempDir;

use crate::child::{self, Child, Open};
use crate::common::{Bench, Errors, PATIENT, fixture_entry, stored};

/// A fresh place for records, which other processes can reach.
pub trait Place {
    type Storage: Storage;

    fn create() -> Self;
    fn storage(&self) -> Self::Storage;
    fn spawn(&self) -> Child;
}

/// The key that the manual gives for an encoded key, or with the empty key for the epoch.
pub fn address(namespace: &str, key: &[u8]) -> String {
    let hash = |bytes: &[u8]| Sha1::from(bytes).digest().to_string();
    let last = if key.is_empty() { "epoch".into() } else { hash(key) };
    format!("lru1-{}-{last}", hash(namespace.as_bytes()))
}

/// The record that the manual gives for the epoch 7, with no mark.
pub fn record(namespace: &str, key: &[u8], claim: i64, expires: i64, value: &[u8]) -> Vec<u8> {
    let numbers =
        [7, claim, 0, expires, (namespace.len() + key.len()) as i64].map(i64::to_be_bytes);
    let rest = [numbers.as_flattened(), namespace.as_bytes(), key, value].concat();
    [&[1][..], &crc32fast::hash(&rest).to_be_bytes(), &rest].concat()
}

pub fn overwrite(storage: &impl Storage, key: &str, bytes: &[u8]) {
    let version = storage.get(key).unwrap().map(|(_, version)| version);
    assert!(storage.put(key, bytes, None, version.as_ref()).unwrap());
}

impl<P: Place> Bench for P {
    type Store = Custom;

    fn new() -> Self {
        Self::create()
    }

    fn open(&self, errors: &Errors) -> Custom {
        Custom::new(self.storage()).timeout(PATIENT).on_error(errors.hook())
    }

    fn child(&self) -> Child {
        self.spawn()
    }

    fn put_raw(&self, namespace: &str, key: &[u8], value: &[u8]) {
        let storage = self.storage();
        overwrite(&storage, &address(namespace, &[]), &record(namespace, &[], 0, 0, &[]));
        overwrite(&storage, &address(namespace, key), &record(namespace, key, 0, i64::MAX, value));
    }

    fn get_raw(&self, namespace: &str, key: &[u8]) -> Option<Vec<u8>> {
        let (bytes, _) = self.storage().get(&address(namespace, key)).unwrap()?;
        Some(bytes[45 + namespace.len() + key.len()..].to_vec())
    }
}

/// A file for each record. A record's bytes are its version, as with an ETag.
pub struct Files(PathBuf);

impl Storage for Files {
    type Version = Vec<u8>;

    fn get(&self, key: &str) -> io::Result<Option<(Vec<u8>, Vec<u8>)>> {
        assert!(key.len() <= 200 && key.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-'));
        match fs::read(self.0.join(key)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(|bytes| Some((bytes.clone(), bytes))),
        }
    }

    #[clippy::msrv = "1.89"]
    fn put(
        &self,
        key: &str,
        bytes: &[u8],
        _: Option<Duration>,
        expected: Option<&Vec<u8>>,
    ) -> io::Result<bool> {
        let lock = File::create(self.0.join("lock"))?;
        lock.lock()?;
        if self.get(key)?.map(|(_, version)| version).as_ref() != expected {
            return Ok(false);
        }
        fs::write(self.0.join("new"), bytes)?;
        fs::rename(self.0.join("new"), self.0.join(key)).map(|()| true)
    }
}

pub struct Folder(pub TempDir);

impl Place for Folder {
    type Storage = Files;

    fn create() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn storage(&self) -> Files {
        Files(self.0.path().into())
    }

    fn spawn(&self) -> Child {
        Child::spawn("custom", self.0.path(), &[])
    }
}

impl Open for Custom {
    fn at(address: &str) -> Self {
        #[cfg(all(feature = "postgres", unix))]
        if address.starts_with("host=") {
            return Self::new(crate::postgres::example::Postgres::new(address)).timeout(PATIENT);
        }
        Self::new(Files(address.into())).timeout(PATIENT)
    }
}

#[test]
#[ignore = "the other process of some tests"]
fn child() {
    child::serve::<Custom>();
}

common_tests!(Folder);

#[test]
fn records_of_format_1_are_read_and_written() {
    let lines: Vec<&str> = include_str!("../fixtures/custom-v1.txt").lines().skip(1).collect();
    let bytes = |hex: &str| -> Vec<u8> {
        hex.split(' ').map(|it| u8::from_str_radix(it, 16).unwrap()).collect()
    };
    let (folder, (key, value)) = (Folder::new(), fixture_entry());
    lines.chunks(2).for_each(|it| overwrite(&folder.storage(), it[0], &bytes(it[1])));
    let cache = folder.builder("shop::price").version(2).build();
    assert_eq!(stored(&cache, key.clone()), Some(value.clone()));

    cache.try_insert(key, value).unwrap();
    let (written, pinned) = (folder.storage().get(lines[2]).unwrap().unwrap().0, bytes(lines[3]));
    // The claim and the mark are new, and so is the checksum.
    let fixed = |record: &[u8]| [&record[..1], &record[5..13], &record[29..]].concat();
    assert_eq!(fixed(&written), fixed(&pinned));
    assert_eq!(written[1..5], crc32fast::hash(&written[5..]).to_be_bytes());
    assert!(written[13..21] != pinned[13..21] && written[21..29] > pinned[21..29]);
}

#[test]
fn a_long_key_is_stored_under_a_short_one() {
    let (folder, name, key) = (Folder::new(), "é/".repeat(500), "../".repeat(20_000));
    folder.cache(&name).try_insert(key.clone(), 1).unwrap();
    assert_eq!(stored(&folder.cache(&name), key), Some(1));
}
