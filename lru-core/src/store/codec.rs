//! The stored format, version 1. What it has written must open in every later release.

use std::mem;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backend::{Key, Record};
use super::error::{Error, ErrorKind};
use super::fingerprint::fingerprint;
use crate::expiry::time::{MILLI, NEVER, Nanos};

const FORMAT: u8 = 1;
/// The length of the format version and the checksum.
const HEADER: usize = 5;
const MAX_KEY: usize = 64 << 10;
pub(super) const MAX_VALUE: usize = 16 << 20;

/// Each part follows its length, so no text in one can pass for another.
pub(super) fn namespace(prefix: &str, name: &str, version: &str) -> String {
    let parts = [prefix, name, version].map(|part| format!("{}:{part}:", part.len()));
    format!("lru{FORMAT}:{}", parts.concat())
}

/// A key is used only if it reads back equal, which no two keys with one encoding both do.
pub(super) fn encode_key<K: Serialize + DeserializeOwned + Eq>(key: &K) -> Result<Key, Error> {
    let mut bytes = Vec::new();
    let written = write(key, &mut bytes, MAX_KEY).and_then(|()| match read::<K>(&bytes)? == *key {
        true => Ok(bytes.into()),
        false => Err("it would read back as another key".to_owned()),
    });
    written.map_err(|cause| {
        Error::new(ErrorKind::Unwritable, format!("a key cannot be stored: {cause}"))
    })
}

/// The value as CBOR, sealed.
fn encode_value<V: Serialize + DeserializeOwned>(value: &V) -> Result<Vec<u8>, Error> {
    // The header counts against the limit.
    let mut bytes = vec![0; HEADER];
    let written =
        write(value, &mut bytes, MAX_VALUE).and_then(|()| reads_back(value, &bytes[HEADER..]));
    written.map_err(|cause| {
        Error::new(ErrorKind::Unwritable, format!("a value cannot be stored: {cause}"))
    })?;
    Ok(seal(&[&bytes[HEADER..]]))
}

/// A value need not be `PartialEq`, so it is compared with its copy by what serde sees of each.
fn reads_back<V: Serialize + DeserializeOwned>(value: &V, bytes: &[u8]) -> Result<(), String> {
    let copy: V = read(bytes).map_err(|cause| format!("it would not read back ({cause})"))?;
    // Serde sees no difference between two untagged variants that hold the same type.
    let same_variant = mem::discriminant(value) == mem::discriminant(&copy);
    match same_variant && fingerprint(value)? == fingerprint(&copy)? {
        true => Ok(()),
        false => Err("it would read back as another value, as `Some(None)` does, or an untagged \
                      variant that an earlier one matches"
            .to_owned()),
    }
}

pub(super) fn decode_value<V: DeserializeOwned>(bytes: &[u8]) -> Result<V, Error> {
    let decode = |rest| read(rest).map_err(|cause| format!("it has another shape ({cause})"));
    unseal(bytes).and_then(decode).map_err(unreadable)
}

/// Joins the parts, after the format version and a big-endian CRC-32 of them.
pub(super) fn seal(parts: &[&[u8]]) -> Vec<u8> {
    let mut checksum = crc32fast::Hasher::new();
    parts.iter().for_each(|part| checksum.update(part));
    [&[&[FORMAT][..], &checksum.finalize().to_be_bytes()], parts].concat().concat()
}

/// Checks the format version and the checksum, and returns what follows them.
pub(super) fn unseal(bytes: &[u8]) -> Result<&[u8], String> {
    match bytes.split_first_chunk::<HEADER>() {
        Some(([FORMAT, sum @ ..], rest)) if crc32fast::hash(rest).to_be_bytes() == *sum => Ok(rest),
        Some(([FORMAT, ..], _)) | None => Err("it is corrupt".to_owned()),
        Some(([format, ..], _)) => Err(format!("it is corrupt, or of the unknown format {format}")),
    }
}

pub(super) fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unreadable, format!("a stored entry cannot be used: {cause}"))
}

fn write(item: &impl Serialize, bytes: &mut Vec<u8>, most: usize) -> Result<(), String> {
    ciborium::into_writer(item, &mut *bytes).map_err(|cause| cause.to_string())?;
    match bytes.len() {
        size if size > most => Err(format!("it has {size} bytes, and the limit is {most}")),
        _ => Ok(()),
    }
}

pub(super) fn read<T: DeserializeOwned>(mut bytes: &[u8]) -> Result<T, String> {
    let item = ciborium::from_reader(&mut bytes).map_err(|cause| cause.to_string())?;
    if bytes.is_empty() { Ok(item) } else { Err("bytes are left over".to_owned()) }
}

/// Rounds the lifetime up, so that the stored entry outlasts the copy in memory.
pub(super) fn record<V: Serialize + DeserializeOwned>(
    value: &V,
    lifetime: Nanos,
) -> Result<Record, Error> {
    let millis = (lifetime != NEVER).then(|| (lifetime.div_ceil(MILLI) + 1) as i64);
    Ok(Record { bytes: encode_value(value)?, millis })
}
