//! The keys and records of a custom store, in format 1. `docs/custom-store.md` describes them.

use sha1_smol::Sha1;

use crate::store::backend::{Record, Token};
use crate::store::codec::{seal, unseal};

/// The `expires` of a row that has no value.
const NO_VALUE: i64 = 0;
/// The `expires` of a value that never expires.
const NEVER: i64 = i64::MAX;

/// Where a row is stored.
pub(super) struct Address {
    /// The key in the storage. It is made of hashes, so two names may share it.
    pub(super) key: String,
    /// The namespace and the encoded key. Each row repeats it, so that no row passes for another.
    name: Vec<u8>,
}

impl Address {
    /// The empty key addresses the row that holds the cache's epoch.
    pub(super) fn new(namespace: &str, key: &[u8]) -> Self {
        let hash = |bytes: &[u8]| Sha1::from(bytes).digest().to_string();
        let last = if key.is_empty() { "epoch".to_owned() } else { hash(key) };
        let name = [namespace.as_bytes(), key].concat();
        Self { key: format!("lru1-{}-{last}", hash(namespace.as_bytes())), name }
    }
}

/// All that the storage holds for one key.
pub(super) struct Row {
    /// The row's value and claims count only while this is the cache's epoch.
    pub(super) epoch: Token,
    /// The token that all claims on the key share. Replacing it revokes them.
    pub(super) claim: Token,
    /// When the key was last invalidated, in Unix microseconds, or zero.
    pub(super) mark: i64,
    pub(super) value: Option<Value>,
}

#[derive(Clone)]
pub(super) struct Value {
    bytes: Vec<u8>,
    /// In Unix milliseconds.
    expires: i64,
}

/// In these methods, `now` is in Unix milliseconds.
impl Value {
    pub(super) fn new(record: &Record, now: i64) -> Self {
        let expires = record.millis.map_or(NEVER, |millis| now.saturating_add(millis));
        Self { bytes: record.bytes.clone(), expires }
    }

    pub(super) fn is_live(&self, now: i64) -> bool {
        now < self.expires
    }

    /// The milliseconds that it has left, unless it never expires.
    pub(super) fn millis(&self, now: i64) -> Option<i64> {
        (self.expires != NEVER).then(|| self.expires.saturating_sub(now))
    }

    pub(super) fn into_record(self, now: i64) -> Record {
        Record { millis: self.millis(now), bytes: self.bytes }
    }
}

impl Row {
    pub(super) fn encode(&self, Address { name, .. }: &Address) -> Vec<u8> {
        let (value, expires) =
            self.value.as_ref().map_or((&[][..], NO_VALUE), |it| (&it.bytes, it.expires));
        let numbers = [self.epoch, self.claim, self.mark, expires, name.len() as i64];
        seal(&[numbers.map(i64::to_be_bytes).as_flattened(), name, value])
    }

    /// Returns `None` if the bytes are corrupt, or are the row of another name.
    pub(super) fn decode(bytes: &[u8], Address { name, .. }: &Address) -> Option<Self> {
        let mut rest = unseal(bytes).ok()?;
        let mut number = || {
            let (first, others) = rest.split_first_chunk()?;
            rest = others;
            Some(i64::from_be_bytes(*first))
        };
        let [epoch, claim, mark, expires, length] =
            [number()?, number()?, number()?, number()?, number()?];
        let value = rest.strip_prefix(&name[..]).filter(|_| length == name.len() as i64)?;
        let value = (expires != NO_VALUE).then(|| Value { bytes: value.to_vec(), expires });
        Some(Self { epoch, claim, mark, value })
    }
}
