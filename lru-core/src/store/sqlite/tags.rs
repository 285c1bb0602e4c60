//! The records of tags, as SQL. All processes are on one machine, so times are those of its wall clock.
//!
//! The record of a tag is a row of `entries`, and so it expires and counts against `max_bytes` as values do.

use std::time::Instant;

use rusqlite::{Connection, OptionalExtension};

use super::entries::{Entries, delete, insert};
use super::file::run;
use super::space::Budget;
use super::uses;
use crate::expiry::time::{self, Nanos};
use crate::store::backend::{self, Fault, Key, Record, Results, Scope, Token, fail_all};
use crate::store::tags::{Group, Stamp, TagBackend, TagQuery};
use crate::store::wall_time::{marks_since, unix_micros};

/// Made at its first use. `at` is in Unix microseconds.
const MARKS: &str = "CREATE TABLE IF NOT EXISTS tag_marks (
    namespace TEXT NOT NULL, id INTEGER NOT NULL, at INTEGER NOT NULL, PRIMARY KEY (namespace, id)
) WITHOUT ROWID";
/// The id of the time at which every group counts as marked.
const ALL: i32 = -1;

struct Found {
    row: i64,
    stamp: Token,
    made_at: i64,
}

fn find(db: &Connection, scope: &Scope, key: &[u8]) -> rusqlite::Result<Option<Found>> {
    let sql = "SELECT id, substr(value, 1, 8), substr(value, 9) FROM entries
               WHERE namespace = ?1 AND key = ?2 AND (expires IS NULL OR expires > ?3)
                 AND typeof(value) = 'blob' AND length(value) = 16";
    let found =
        db.prepare_cached(sql)?.query_row((&*scope.namespace, key, unix_micros() / 1000), |row| {
            let (row, stamp, made_at) = row.try_into()?;
            Ok(Found {
                row,
                stamp: i64::from_be_bytes(stamp),
                made_at: i64::from_be_bytes(made_at),
            })
        });
    found.optional()
}

/// Whether a time in Unix microseconds is before one of the system clock.
fn is_older(micros: i64, since: Nanos) -> bool {
    !marks_since(since.min(time::now())).contains(&micros)
}

fn mark(db: &Connection, scope: &Scope, id: i32) -> rusqlite::Result<()> {
    run(db, "REPLACE INTO tag_marks VALUES (?1, ?2, ?3)", (&*scope.namespace, id, unix_micros()))
        .map(drop)
}

fn begin_marks(db: &Connection, scope: &Scope) -> rusqlite::Result<()> {
    run(db, MARKS, [])?;
    let sql = "INSERT OR IGNORE INTO tag_marks VALUES (?1, ?2, ?3)";
    run(db, sql, (&*scope.namespace, ALL, unix_micros())).map(drop)
}

fn each<T>(result: Result<Vec<T>, Fault>, count: usize) -> Results<T> {
    result.map_or_else(|fault| fail_all(&fault, count), |all| all.into_iter().map(Ok).collect())
}

fn deadline(scope: &Scope) -> Instant {
    Instant::now() + scope.timeout
}

impl TagBackend for Entries {
    fn read(&self, scope: &Scope, keys: &[Key]) -> Results<Option<Token>> {
        let find_all = |db: &Connection| {
            keys.iter().map(|key| find(db, scope, key)).collect::<Result<Vec<_>, _>>()
        };
        let stamps = self.file.read(deadline(scope), find_all).map(|found| {
            // A record that is never used would be evicted before the values that need it.
            let rows = || found.iter().flatten().map(|it| it.row);
            if self.uses.may_hold(keys.len()) {
                self.uses.hold(rows());
            } else {
                let _ = self
                    .file
                    .try_write(deadline(scope), |db| rows().try_for_each(|it| uses::note(db, it)));
            }
            found.iter().map(|it| Some(it.as_ref()?.stamp)).collect()
        });
        each(stamps, keys.len())
    }

    fn read_or_create(&self, scope: &Scope, queries: &[TagQuery]) -> Results<Stamp> {
        let stamps = self.file.write(deadline(scope), |db| {
            let mut written = 0;
            let mut stamp_of = |TagQuery { key, since, millis }: &TagQuery| {
                if let Some(Found { row, stamp, made_at }) = find(db, scope, key)? {
                    // `max` gives NULL, which stands for never, if either time is.
                    let expires = millis.map(|it| unix_micros() / 1000 + it);
                    run(
                        db,
                        "UPDATE entries SET expires = max(expires, ?2) WHERE id = ?1",
                        (row, expires),
                    )?;
                    uses::note(db, row)?;
                    return Ok(Stamp { token: stamp, is_older: is_older(made_at, *since) });
                }
                let token = backend::token();
                let bytes = [token, unix_micros()].map(i64::to_be_bytes).concat();
                delete(db, scope, key)?;
                written += insert(db, scope, key, &Record { bytes, millis: *millis })?;
                Ok(Stamp { token, is_older: false })
            };
            let stamps = queries.iter().map(&mut stamp_of).collect::<rusqlite::Result<Vec<_>>>()?;
            self.space.evict(db, Budget::after_writing(written))?;
            Ok(stamps)
        });
        each(stamps, queries.len())
    }

    fn delete(&self, scope: &Scope, keys: &[Key]) -> Results<()> {
        let delete_all = |db: &Connection| keys.iter().map(|key| delete(db, scope, key)).collect();
        each(self.file.write(deadline(scope), delete_all), keys.len())
    }

    fn mark(&self, scope: &Scope, groups: Option<&[Group]>) -> Result<(), Fault> {
        self.file.write(deadline(scope), |db| {
            begin_marks(db, scope)?;
            let Some(groups) = groups else { return mark(db, scope, ALL) };
            groups.iter().chain([&Group::ANY]).try_for_each(|it| mark(db, scope, it.0.into()))
        })
    }

    fn are_marks_older(&self, scope: &Scope, groups: &[(Group, Nanos)]) -> Results<bool> {
        let answers = self.file.write(deadline(scope), |db| {
            begin_marks(db, scope)?;
            let mut times = db.prepare_cached(
                "SELECT at FROM tag_marks WHERE namespace = ?1 AND id IN (?2, ?3)",
            )?;
            let answer = |&(group, since): &(Group, Nanos)| {
                let mut times =
                    times.query_map((&*scope.namespace, ALL, group.0), |row| row.get(0))?;
                times.try_fold(true, |all, at| Ok(all && is_older(at?, since)))
            };
            groups.iter().map(answer).collect()
        });
        each(answers, groups.len())
    }
}
