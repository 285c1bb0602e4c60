//! The store's operations as SQL.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Instant;

use rusqlite::{Connection, OptionalExtension, Row, params};

use super::claims::Claims;
use super::file::{File, run};
use super::space::{Budget, Space, in_steps};
use super::uses::{self, Uses};
use crate::expiry::time::{self, Nanos};
use crate::store::backend::{Backend, Fault, FaultKind, Grant, Query, Record};
use crate::store::backend::{Reply, Results, Scope, Token, Uncleared, Want, Write, fail_all};
use crate::store::codec::MAX_VALUE;
use crate::store::error::{Error, ErrorKind};
use crate::store::wall_time::{marks_since, unix_micros};

const REVOKE: &str = "DELETE FROM claims WHERE namespace = ?1 AND key = ?2";
/// Made at its first use, since a file of format 1 need not have it. `at` is in Unix microseconds.
const MARKS: &str =
    "CREATE TABLE IF NOT EXISTS marks (id INTEGER PRIMARY KEY, at INTEGER NOT NULL)";

pub(super) struct Entries {
    pub(super) file: Arc<File>,
    pub(super) space: Arc<Space>,
    claims: Arc<Claims>,
    pub(super) uses: Uses,
}

impl Entries {
    pub(super) fn new(file: File) -> Self {
        let file = Arc::new(file);
        let claims = Arc::new(Claims::new(Arc::clone(&file)));
        Self { file, space: Arc::new(Space::new()), claims, uses: Uses::default() }
    }

    /// Finds each entry, or else claims its key.
    fn answer(&self, scope: &Scope, queries: &[Query], began: Option<Nanos>) -> Results<Reply> {
        let deadline = Instant::now() + scope.timeout;
        let find_all = || -> Vec<Option<(i64, Reply)>> {
            let find = |db: &Connection| {
                Ok(queries.iter().map(|query| find(db, scope, query).ok()?).collect())
            };
            self.file
                .read(deadline, find)
                .unwrap_or_else(|_| queries.iter().map(|_| None).collect())
        };
        let found = self.uses.may_hold(queries.len()).then(find_all);
        if let Some(found) = found.and_then(|it| it.into_iter().collect::<Option<Vec<_>>>()) {
            self.uses.hold(found.iter().map(|(id, _)| *id));
            return found.into_iter().map(|(_, reply)| Ok(reply)).collect();
        }
        let find_or_claim = |db: &Connection| -> rusqlite::Result<Results<Reply>> {
            self.uses.flush(db)?;
            let answer = |query| match find(db, scope, query)? {
                Some((id, reply)) => uses::note(db, id).map(|()| Ok(reply)),
                None => claim(db, &self.claims, scope, query, began)
                    .map(|grant| Ok(Reply::Claimed(grant))),
            };
            queries.iter().map(answer).collect()
        };
        let fault = match self.file.try_write(deadline, find_or_claim) {
            Ok(replies) => return replies,
            Err(fault) => fault,
        };
        // The file is locked, full or damaged. Hits go on, though their use is not noted.
        let found = find_all();
        let retried = match fault.kind == FaultKind::Outage && found.iter().any(Option::is_none) {
            true => self.file.write(deadline, find_or_claim),
            false => Err(fault),
        };
        retried.unwrap_or_else(|fault| {
            found.into_iter().map(|hit| Ok(hit.ok_or_else(|| fault.clone())?.1)).collect()
        })
    }

    /// Applies one write, and adds the size of its entry to `written`.
    fn apply(
        &self,
        db: &Connection,
        scope: &Scope,
        write: &Write,
        written: &mut i64,
    ) -> rusqlite::Result<Result<bool, Fault>> {
        let (namespace, key) = (&*scope.namespace, &*write.key);
        let end = |claim: Grant| run(db, "DELETE FROM claims WHERE token = ?1", [claim.token]);
        if write.claim.map(end).transpose()? == Some(0) {
            return Ok(Ok(false));
        }
        if write.invalidates {
            mark(db, scope, key)?;
        } else if write.record.is_none() {
            return Ok(Ok(true));
        }
        run(db, REVOKE, (namespace, key))?;
        delete(db, scope, key)?;
        let Some(record) = &write.record else { return Ok(Ok(true)) };
        let (size, most) = (size_of(scope, key, record), self.space.max_bytes());
        if size > most {
            let message = format!(
                "a value cannot be stored: it takes {size} bytes, and `max_bytes` is {most}"
            );
            return Ok(Err(Fault::of(
                FaultKind::Partial,
                Error::new(ErrorKind::Unwritable, message),
            )));
        }
        *written += insert(db, scope, key, record)?;
        Ok(Ok(true))
    }
}

impl Drop for Entries {
    fn drop(&mut self) {
        if self.uses.holds_any() {
            let _ = self.file.try_write(Instant::now(), |db| self.uses.flush(db));
        }
    }
}

impl Backend for Entries {
    #[cfg(feature = "tags")]
    fn tags(&self) -> &dyn crate::store::tags::TagBackend {
        self
    }

    fn fetch(&self, scope: &Scope, queries: &[Query], began: Option<Nanos>) -> Results<Reply> {
        let replies = self.answer(scope, queries, began);
        self.claims.hold(replies.iter().filter_map(|reply| match reply {
            Ok(Reply::Claimed(grant)) => Some(grant.token),
            _ => None,
        }));
        replies
    }

    fn stop_renewing(&self, token: Token) {
        self.claims.forget(token);
    }

    fn write(&self, scope: &Scope, writes: &[Write]) -> Results<bool> {
        self.uses.end_run();
        let done = self.file.write(Instant::now() + scope.timeout, |db| {
            self.uses.flush(db)?;
            let mut written = 0;
            let results = writes.iter().map(|write| self.apply(db, scope, write, &mut written));
            let results = results.collect::<rusqlite::Result<Results<bool>>>()?;
            let fits = (written > 0).then(|| self.space.evict(db, Budget::after_writing(written)));
            Ok((results, fits.transpose()?))
        });
        if let Ok((_, Some(fits))) = done {
            self.space.shrink_later(&self.file, fits, scope.timeout);
        }
        done.map_or_else(|fault| fail_all(&fault, writes.len()), |(results, _)| results)
    }

    fn clear(&self, scope: &Scope, _: &mut Uncleared) -> Result<(), Fault> {
        const DELETE_NEXT: &str = "DELETE FROM entries WHERE id =
                (SELECT id FROM entries WHERE namespace = ?1 AND key >= ?2 ORDER BY key LIMIT 1)
            RETURNING key, size";
        // It goes through the keys once, so it ends however fast others write.
        let reached = RefCell::new(Vec::<u8>::new());
        in_steps(&self.file, scope.timeout, |db| {
            // In each step, since a computation may have used an entry that was still there.
            mark(db, scope, &[])?;
            run(db, "DELETE FROM claims WHERE namespace = ?1", [&*scope.namespace])?;
            let (mut from, mut budget) = (reached.borrow().clone(), Budget::CLEAR);
            let mut delete = db.prepare_cached(DELETE_NEXT)?;
            let columns = |row: &Row<'_>| <(Vec<u8>, i64)>::try_from(row);
            while let Some((key, size)) =
                delete.query_row((&*scope.namespace, &from), columns).optional()?
            {
                from = key;
                if !budget.spend(size) {
                    reached.replace(from);
                    return Ok(false);
                }
            }
            Ok(true)
        })?;
        // The entries are gone even if the file cannot shrink now.
        let _ = self.space.truncate(&self.file, scope.timeout);
        Ok(())
    }
}

/// The namespace and key stand in an index too, and each row has its overhead.
fn size_of(scope: &Scope, key: &[u8], record: &Record) -> i64 {
    (2 * (scope.namespace.len() + key.len()) + record.bytes.len() + 64) as i64
}

/// Adds the entry of a key that has none, and returns its size.
pub(super) fn insert(
    db: &Connection,
    scope: &Scope,
    key: &[u8],
    record: &Record,
) -> rusqlite::Result<i64> {
    let size = size_of(scope, key, record);
    let expires = record.millis.map(|millis| unix_micros() / 1000 + millis);
    let sql =
        "INSERT INTO entries (namespace, key, expires, size, value) VALUES (?1, ?2, ?3, ?4, ?5)";
    run(db, sql, (&*scope.namespace, key, expires, size, &record.bytes))?;
    uses::add(db, db.last_insert_rowid())?;
    Ok(size)
}

pub(super) fn delete(db: &Connection, scope: &Scope, key: &[u8]) -> rusqlite::Result<()> {
    run(db, "DELETE FROM entries WHERE namespace = ?1 AND key = ?2", (&*scope.namespace, key))
        .map(drop)
}

/// The live entry that the query wants, and its row.
fn find(db: &Connection, scope: &Scope, query: &Query) -> rusqlite::Result<Option<(i64, Reply)>> {
    if query.want != Want::Value {
        return Ok(None);
    }
    let sql = "SELECT id, expires - ?3, iif(typeof(value) = 'blob' AND length(value) <= ?4, value, NULL)
               FROM entries WHERE namespace = ?1 AND key = ?2 AND (expires IS NULL OR expires > ?3)";
    let parameters =
        params![&*scope.namespace, &*query.key, unix_micros() / 1000, MAX_VALUE as i64];
    let found = db.prepare_cached(sql)?.query_row(parameters, |row| {
        let (id, millis, bytes): (i64, Option<i64>, Option<Vec<u8>>) = row.try_into()?;
        Ok((id, bytes.map_or(Reply::Unusable, |bytes| Reply::Found(Record { bytes, millis }))))
    });
    found.optional()
}

fn claim(
    db: &Connection,
    claims: &Claims,
    scope: &Scope,
    Query { key, want, token }: &Query,
    began: Option<Nanos>,
) -> rusqlite::Result<Grant> {
    let (namespace, now, asked_at) = (&*scope.namespace, unix_micros(), time::now());
    let mut revoked = false;
    if let Some(began) = began {
        let (since, until) = marks_since(began).into_inner();
        let sql = "SELECT 1 FROM marks WHERE id IN (?1, ?2) AND at BETWEEN ?3 AND ?4";
        let (own, all) = (mark_id(scope, key), mark_id(scope, &[]));
        run(db, MARKS, [])?;
        revoked = db.prepare_cached(sql)?.exists([own, all, since, until])?;
    }
    if *want == Want::SoleClaim {
        run(db, REVOKE, (namespace, &**key))?;
    }
    claims.add(db, *token, namespace, key)?;
    Ok(Grant { token: *token, asked_at, given_at: now, replaces: *want != Want::Value, revoked })
}

/// Keys share 1,024 marks, so that the table stays small. The last 64 are for the empty key.
fn mark_id(scope: &Scope, key: &[u8]) -> i64 {
    let hash = i64::from(crc32fast::hash(&[scope.namespace.as_bytes(), key].concat()));
    if key.is_empty() { 960 + hash % 64 } else { hash % 960 }
}

fn mark(db: &Connection, scope: &Scope, key: &[u8]) -> rusqlite::Result<()> {
    run(db, MARKS, [])?;
    run(db, "REPLACE INTO marks VALUES (?1, ?2)", [mark_id(scope, key), unix_micros()]).map(drop)
}
