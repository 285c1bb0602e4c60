//! The store's operations as reads and conditional writes of rows.
//!
//! A storage cannot list or delete its keys. So a removal writes a row with no value, and `clear`
//! gives the cache a new *epoch*, which outdates every row of the old one. Epochs and claims are
//! random tokens that never come again. A row that the storage drops therefore costs a miss, and
//! never brings an old value or claim back.

use std::time::Duration;

use super::Storage;
use super::guarded::{Guarded, fault};
use super::row::{Address, Row, Value};
use crate::expiry::time::{self, MILLI, Nanos};
use crate::store::backend::{Backend, Fault, FaultKind, Grant, MARK_LIFETIME, Query, Record};
use crate::store::backend::{Reply, Results, Scope, Token, Uncleared, Want, Write};
use crate::store::backend::{fail_all, token};
use crate::store::codec::MAX_VALUE;
use crate::store::wall_time::{marks_since, unix_micros};

/// How long the storage is asked to keep a claim. The value of a slower body may not be stored.
const CLAIM_MILLIS: i64 = 24 * 3_600_000;
const MARK_MILLIS: i64 = (MARK_LIFETIME / MILLI) as i64;
/// How often a row is read and written before we give up on winning against other writers.
const ATTEMPTS: usize = 32;

/// What a read has found.
pub(super) enum Stored {
    Absent,
    /// Bytes that are not this key's row.
    Corrupt,
    Row(Row),
}

impl Stored {
    fn mark(&self) -> i64 {
        match self {
            Self::Absent => 0,
            // The bytes may have held any mark.
            Self::Corrupt => unix_micros(),
            Self::Row(row) => row.mark,
        }
    }
}

/// What to do about a row that was read.
pub(super) enum Decision<T> {
    Return(T),
    /// Write this row, to be kept for these milliseconds or for good, and then return.
    Write(Row, Option<i64>, T),
}

/// The state of a whole cache.
#[derive(Clone, Copy)]
pub(super) struct Epoch {
    pub(super) token: Token,
    /// The mark of the last `clear`.
    mark: i64,
    /// Its row was corrupt, and has just been replaced.
    was_corrupt: bool,
}

pub(super) struct Entries<S: Storage> {
    storage: Guarded<S>,
    #[cfg(feature = "tags")]
    pub(super) readings: super::tags::Readings,
}

impl<S: Storage> Entries<S> {
    pub(super) fn new(storage: S) -> Self {
        Self {
            storage: Guarded::new(storage),
            #[cfg(feature = "tags")]
            readings: Default::default(),
        }
    }

    /// Reads a row and does what `decide` says. Starts again if another writer comes in between.
    pub(super) fn update<T>(
        &self,
        scope: &Scope,
        key: &[u8],
        mut decide: impl FnMut(Stored) -> Decision<T>,
    ) -> Result<T, Fault> {
        let address = Address::new(&scope.namespace, key);
        for _ in 0..ATTEMPTS {
            let (bytes, version) = self.storage.get(&address.key, scope.timeout)?.unzip();
            let decode = |bytes: Vec<u8>| Row::decode(&bytes, &address);
            let stored =
                bytes.map_or(Stored::Absent, |it| decode(it).map_or(Stored::Corrupt, Stored::Row));
            let (row, millis, output) = match decide(stored) {
                Decision::Return(output) => return Ok(output),
                Decision::Write(row, millis, output) => (row, millis, output),
            };
            let keep = millis.map(|millis| Duration::from_millis(millis.max(1) as u64));
            if self.storage.put(&address.key, row.encode(&address), keep, version, scope.timeout)? {
                return Ok(output);
            }
        }
        Err(fault(FaultKind::Outage, format!("`put` returned false {ATTEMPTS} times in a row")))
    }

    /// Reads the cache's epoch. Begins a new one if there is none.
    pub(super) fn epoch(&self, scope: &Scope) -> Result<Epoch, Fault> {
        self.update(scope, &[], |stored| match stored {
            Stored::Row(Row { epoch, mark, .. }) => {
                Decision::Return(Epoch { token: epoch, mark, was_corrupt: false })
            }
            _ => begin_epoch(stored.mark(), matches!(stored, Stored::Corrupt)),
        })
    }

    fn find_or_claim(
        &self,
        scope: &Scope,
        epoch: Epoch,
        &Query { ref key, want, token }: &Query,
        began: Option<Nanos>,
    ) -> Result<Reply, Fault> {
        let mut has_lost_a_race = false;
        self.update(scope, key, |stored| {
            let (now, mark) = (unix_micros(), stored.mark());
            let is_corrupt = epoch.was_corrupt || matches!(stored, Stored::Corrupt);
            let (shared, value) = match stored {
                Stored::Row(row) if row.epoch == epoch.token => {
                    (Some(row.claim), row.value.filter(|value| value.is_live(now / 1000)))
                }
                _ => (None, None),
            };
            let value = match (want, value) {
                (Want::Value, Some(value)) => {
                    return Decision::Return(found(value.into_record(now / 1000)));
                }
                (Want::Value, None) if is_corrupt => return Decision::Return(Reply::Unusable),
                (_, value) => value,
            };
            let shared = shared.filter(|_| want != Want::SoleClaim);
            let revoked = began
                .map(marks_since)
                .is_some_and(|marks| marks.contains(&mark) || marks.contains(&epoch.mark));
            let (claim, asked_at) = (shared.unwrap_or(token), time::now());
            let replaces = want != Want::Value;
            let reply =
                Reply::Claimed(Grant { token: claim, asked_at, given_at: now, replaces, revoked });
            // A shared claim is written again only so that the storage keeps it. If another caller
            // has just done that, we do not compete.
            if revoked || (shared.is_some() && has_lost_a_race) {
                return Decision::Return(reply);
            }
            has_lost_a_race = true;
            let mark = if want == Want::SoleClaim { now } else { mark };
            write_row(Row { epoch: epoch.token, claim, mark, value }, CLAIM_MILLIS, reply)
        })
    }

    fn apply(&self, scope: &Scope, epoch: Epoch, write: &Write) -> Result<bool, Fault> {
        self.update(scope, &write.key, |stored| {
            let now = unix_micros();
            let standing = write.claim.map_or(Standing::Held, |it| standing(it, &stored, epoch));
            let (record, is_kept) = match standing {
                Standing::Held => (write.record.as_ref(), true),
                Standing::Revoked => return Decision::Return(false),
                // A refresh that has lost its claim may not write, but the old value must still go.
                Standing::Lost { is_recent } if write.invalidates => (None, is_recent),
                Standing::Lost { is_recent } => return Decision::Return(is_recent),
            };
            let mark = if write.invalidates { now } else { stored.mark() };
            let value = record.map(|record| Value::new(record, now / 1000));
            // The row stays for as long as its mark is needed.
            let least = (mark.min(now).saturating_sub(now) / 1000).saturating_add(MARK_MILLIS);
            write_row(Row { epoch: epoch.token, claim: token(), mark, value }, least, is_kept)
        })
    }
}

impl<S: Storage> Backend for Entries<S> {
    #[cfg(feature = "tags")]
    fn tags(&self) -> &dyn crate::store::tags::TagBackend {
        self
    }

    fn fetch(&self, scope: &Scope, queries: &[Query], began: Option<Nanos>) -> Results<Reply> {
        match self.epoch(scope) {
            Ok(epoch) => {
                queries.iter().map(|it| self.find_or_claim(scope, epoch, it, began)).collect()
            }
            Err(fault) => fail_all(&fault, queries.len()),
        }
    }

    fn write(&self, scope: &Scope, writes: &[Write]) -> Results<bool> {
        let mut epoch = None;
        let apply = |write: &Write| {
            // Nobody waits for a claim, so there is nothing to release.
            if write.record.is_none() && !write.invalidates {
                return Ok(true);
            }
            self.apply(scope, epoch.get_or_insert_with(|| self.epoch(scope)).clone()?, write)
        };
        writes.iter().map(apply).collect()
    }

    fn clear(&self, scope: &Scope, _: &mut Uncleared) -> Result<(), Fault> {
        self.update(scope, &[], |_| begin_epoch(unix_micros(), false)).map(drop)
    }
}

/// What has become of a claim.
enum Standing {
    Held,
    Revoked,
    /// The storage has dropped or damaged a row. If the claim is recent, an invalidation would have
    /// left a row, so memory may keep the value.
    Lost {
        is_recent: bool,
    },
}

fn standing(grant: Grant, stored: &Stored, epoch: Epoch) -> Standing {
    match stored {
        Stored::Row(row) if row.epoch == epoch.token && row.claim == grant.token => Standing::Held,
        Stored::Row(_) => Standing::Revoked,
        _ if epoch.mark >= grant.given_at && !epoch.was_corrupt => Standing::Revoked,
        _ => Standing::Lost { is_recent: time::until(time::now(), grant.asked_at) < MARK_LIFETIME },
    }
}

fn begin_epoch(mark: i64, was_corrupt: bool) -> Decision<Epoch> {
    let epoch = Epoch { token: token(), mark, was_corrupt };
    Decision::Write(Row { epoch: epoch.token, claim: 0, mark, value: None }, None, epoch)
}

/// Writes a row that is kept while its value lives, and for at least `least` milliseconds.
pub(super) fn write_row<T>(row: Row, least: i64, output: T) -> Decision<T> {
    let millis = row.value.as_ref().map_or(Some(0), |value| value.millis(unix_micros() / 1000));
    Decision::Write(row, millis.map(|millis| millis.max(least)), output)
}

fn found(record: Record) -> Reply {
    if record.bytes.len() > MAX_VALUE { Reply::Unusable } else { Reply::Found(record) }
}
