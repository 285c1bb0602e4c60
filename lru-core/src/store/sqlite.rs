//! The SQLite store.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};
use std::{fs, thread};

use parking_lot::Mutex;
use rusqlite::{
    Connection, ErrorCode, OpenFlags, OptionalExtension, Params, TransactionBehavior, params,
};

use super::backend::{Ask, Backend, Record, Reply, Scope, Token};
use super::codec::MAX_VALUE;
use super::error::{Error, ErrorKind};
use super::link::{Handle, store};

/// "lruc", which marks a database as ours.
const APPLICATION_ID: i32 = 0x6c72_7563;
const SCHEMA_VERSION: i32 = 1;
const SCHEMA: &str = include_str!("schema.sql");
const DEFAULT_MAX_BYTES: i64 = 256 << 20;
/// A claim this old was left by a process that died.
const CLAIM_MILLIS: i64 = 24 * 3_600_000;

/// A store in one file, which outlasts the process and which several may share.
///
/// ```
/// use lru_core::{lru_cached, store::Sqlite};
///
/// fn disk() -> Sqlite {
///     Sqlite::open(std::env::temp_dir().join("lru-core-doc.sqlite")).expect("a usable file")
/// }
///
/// #[lru_cached(ttl = "1h", store = disk(), version = 1)]
/// fn checksum(text: &str) -> u32 {
///     text.bytes().map(u32::from).sum()
/// }
///
/// assert_eq!(checksum("ab"), 195);
/// ```
///
/// Clones share one connection. The file must be on a local disk.
#[derive(Clone)]
pub struct Sqlite {
    handle: Handle,
    file: Arc<File>,
}

store!(Sqlite);

impl Sqlite {
    /// Opens the file, and makes it if it is missing or empty.
    ///
    /// # Errors
    ///
    /// If it cannot be made, or is not a store of a format that this release knows. It is then left
    /// untouched. A file that is only locked is no error.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let given = path.as_ref();
        let refuse = |cause: &dyn std::fmt::Display| {
            Error::new(
                ErrorKind::Configuration,
                format!("cannot use `{}` as a store: {cause}", given.display()),
            )
        };
        let path = std::path::absolute(given).map_err(|cause| refuse(&cause))?;
        // Retried, since another process may be making it just now.
        retry(Handle::TIMEOUT, |_| true, || inspect(&path)).map_err(|cause| refuse(&cause))?;
        let connection = match retry(Handle::TIMEOUT, is_busy, || connect(&path)) {
            Err(cause) if !is_busy(&cause) => return Err(refuse(&cause)),
            connection => Mutex::new(connection.ok()),
        };
        let file =
            Arc::new(File { path, connection, max_bytes: AtomicI64::new(DEFAULT_MAX_BYTES) });
        Ok(Self { handle: Handle::new(Arc::<File>::clone(&file)), file })
    }

    /// The most that all the file's entries may take: 256 MiB by default. Beyond it, a write through
    /// this store or a clone evicts the expired entries and then the least recently used.
    #[must_use]
    pub fn max_bytes(self, bytes: u64) -> Self {
        self.file.max_bytes.store(bytes.try_into().unwrap_or(i64::MAX), Relaxed);
        self
    }
}

/// Checks that a file is new or ours. As `immutable`, SQLite neither locks it nor makes any beside it.
fn inspect(path: &Path) -> Result<(), String> {
    match fs::metadata(path) {
        Ok(file) if file.is_dir() => return Err("it is a directory".to_owned()),
        Ok(file) if file.len() > 0 => {}
        _ if path.parent().is_some_and(Path::is_dir) => return Ok(()),
        _ => return Err("its directory does not exist".to_owned()),
    }
    let mut uri = String::from("file:");
    path.as_os_str().as_encoded_bytes().iter().for_each(|byte| _ = write!(uri, "%{byte:02x}"));
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let marks = Connection::open_with_flags(uri + "?immutable=1", flags).and_then(|db| {
        // Only the header is wanted, and another process may be growing the rest.
        db.pragma_update(None, "writable_schema", true)?;
        Ok((pragma(&db, "application_id")?, pragma(&db, "user_version")?))
    });
    match marks.map_err(|cause| cause.to_string())? {
        (APPLICATION_ID, SCHEMA_VERSION) => Ok(()),
        (APPLICATION_ID, version) => {
            Err(format!("it has format {version}, which needs a later release"))
        }
        _ => Err("it belongs to another program".to_owned()),
    }
}

fn pragma(db: &Connection, name: &str) -> rusqlite::Result<i32> {
    db.pragma_query_value(None, name, |row| row.get(0))
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let mut db = Connection::open(path)?;
    db.busy_timeout(Duration::ZERO)?;
    // Marked before the switch to WAL, so that the marks are in the main file for `inspect`.
    if pragma(&db, "application_id")? == 0 {
        let setup = db.transaction_with_behavior(TransactionBehavior::Exclusive)?;
        if pragma(&setup, "application_id")? == 0 {
            setup.execute_batch(SCHEMA)?;
            setup.pragma_update(None, "application_id", APPLICATION_ID)?;
            setup.pragma_update(None, "user_version", SCHEMA_VERSION)?;
        }
        setup.commit()?;
    }
    db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608")?;
    Ok(db)
}

fn is_busy(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
}

/// SQLite's own handler sleeps up to 100 ms at a time, and so starves beside a busy writer.
fn retry<T, E>(
    timeout: Duration,
    is_passing: fn(&E) -> bool,
    mut action: impl FnMut() -> Result<T, E>,
) -> Result<T, E> {
    let started = Instant::now();
    loop {
        match action() {
            Err(error) if is_passing(&error) && started.elapsed() < timeout => {
                thread::sleep(Duration::from_micros(300))
            }
            result => return result,
        }
    }
}

struct File {
    path: PathBuf,
    connection: Mutex<Option<Connection>>,
    max_bytes: AtomicI64,
}

fn run(db: &Connection, sql: &str, parameters: impl Params) -> rusqlite::Result<usize> {
    db.prepare_cached(sql)?.execute(parameters)
}

impl File {
    /// Runs `work` in one transaction, and gives it the time in Unix milliseconds.
    fn transact<T>(
        &self,
        scope: &Scope,
        work: impl Fn(&Connection, i64) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        let fail = |cause: &dyn std::fmt::Display| {
            Error::new(
                ErrorKind::Unavailable,
                format!("SQLite at `{}`: {cause}", self.path.display()),
            )
        };
        let mut connection =
            self.connection.try_lock_for(scope.timeout).ok_or_else(|| fail(&"it is busy"))?;
        let done = retry(scope.timeout, is_busy, || {
            let db = match &mut *connection {
                Some(db) => db,
                none => none.insert(connect(&self.path)?),
            };
            let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |it| it.as_millis() as i64);
            let output = work(&transaction, now)?;
            transaction.commit().map(|()| output)
        });
        // Handed on fairly, or a thread that calls in a loop could time all the others out.
        parking_lot::MutexGuard::unlock_fair(connection);
        done.map_err(|cause| fail(&cause))
    }
}

const NEXT_USE: &str = "(SELECT coalesce(max(used), 0) + 1 FROM uses)";
const REVOKE: &str = "DELETE FROM claims WHERE namespace = ?1 AND key = ?2";
const DELETE: &str = "DELETE FROM entries WHERE namespace = ?1 AND key = ?2";
const RELEASE: &str = "DELETE FROM claims WHERE token = ?1";

impl Backend for File {
    fn fetch(&self, scope: &Scope, key: &[u8], ask: Ask, claim: Token) -> Result<Reply, Error> {
        let namespace = &scope.namespace;
        self.transact(scope, |db, now| {
            if ask == Ask::Value {
                let sql = "SELECT id, expires - ?3, iif(typeof(value) = 'blob' AND length(value) <= ?4, value, NULL)
                           FROM entries WHERE namespace = ?1 AND key = ?2 AND (expires IS NULL OR expires > ?3)";
                let columns = |row: &rusqlite::Row<'_>| <(i64, Option<i64>, Option<Vec<u8>>)>::try_from(row);
                let found = db.prepare_cached(sql)?.query_row(params![namespace, key, now, MAX_VALUE as i64], columns);
                if let Some((id, millis, bytes)) = found.optional()? {
                    run(db, &format!("UPDATE uses SET used = {NEXT_USE} WHERE id = ?1"), [id])?;
                    return Ok(bytes.map_or(Reply::Unfit, |bytes| Reply::Found(Record { bytes, millis })));
                }
            } else if ask == Ask::SoleClaim {
                run(db, REVOKE, params![namespace, key])?;
            }
            run(db, "DELETE FROM claims WHERE since < ?1", [now - CLAIM_MILLIS])?;
            run(db, "INSERT INTO claims VALUES (?1, ?2, ?3, ?4)", params![claim, namespace, key, now])?;
            Ok(Reply::Claimed)
        })
    }

    fn write(
        &self,
        scope: &Scope,
        key: &[u8],
        record: &Record,
        claim: Option<Token>,
        _: bool,
    ) -> Result<bool, Error> {
        let (namespace, most) = (&scope.namespace, self.max_bytes.load(Relaxed));
        // The namespace and key stand in an index too, and each row has its overhead.
        let size = (2 * (namespace.len() + key.len()) + record.bytes.len() + 64) as i64;
        self.transact(scope, |db, now| {
            if let Some(claim) = claim
                && run(db, RELEASE, [claim])? == 0
            {
                return Ok(false);
            }
            run(db, REVOKE, params![namespace, key])?;
            run(db, DELETE, params![namespace, key])?;
            if size <= most {
                make_room(db, most - size, now)?;
                let expires = record.millis.map(|millis| now + millis);
                let sql = "INSERT INTO entries (namespace, key, expires, size, value) VALUES (?1, ?2, ?3, ?4, ?5)";
                run(db, sql, params![namespace, key, expires, size, record.bytes])?;
                run(db, &format!("INSERT INTO uses VALUES (last_insert_rowid(), {NEXT_USE})"), [])?;
            }
            Ok(true)
        })
    }

    fn release(&self, scope: &Scope, _: &[u8], claim: Token) -> Result<(), Error> {
        self.transact(scope, |db, _| run(db, RELEASE, [claim]).map(drop))
    }

    fn remove(&self, scope: &Scope, key: Option<&[u8]>) -> Result<(), Error> {
        let namespace = &scope.namespace;
        self.transact(scope, |db, _| {
            match key {
                Some(key) => {
                    run(db, REVOKE, params![namespace, key])?
                        + run(db, DELETE, params![namespace, key])?
                }
                None => {
                    run(db, "DELETE FROM claims WHERE namespace = ?1", [namespace])?
                        + run(db, "DELETE FROM entries WHERE namespace = ?1", [namespace])?
                }
            };
            Ok(())
        })
    }
}

/// Evicts until the entries take at most `most` bytes.
fn make_room(db: &Connection, most: i64, now: i64) -> rusqlite::Result<()> {
    let evict = "DELETE FROM entries WHERE (SELECT bytes FROM total) > ?1 AND id = coalesce(
                     (SELECT id FROM entries WHERE expires <= ?2 LIMIT 1),
                     (SELECT id FROM uses ORDER BY used LIMIT 1))";
    while run(db, evict, [most, now])? > 0 {}
    Ok(())
}
