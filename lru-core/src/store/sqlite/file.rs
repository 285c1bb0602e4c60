//! The connection to a file, and its transactions.

use std::fmt::{Display, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use parking_lot::{Mutex, MutexGuard};
use rusqlite::{Connection, ErrorCode, OpenFlags, Params, TransactionBehavior, ffi};

use super::log::Log;
use super::owner::{self, Identity, Owner, beside, identity};
use crate::store::backend::{Fault, FaultKind};
use crate::store::breaker::Breaker;

/// "lruc", which identifies a database as ours.
const APPLICATION_ID: i64 = 0x6c72_7563;
const SCHEMA_VERSION: i64 = 1;
const SCHEMA: &str = include_str!("schema.sql");
/// Rewrites a file, so that from then on each commit returns the free pages to the file system.
pub(super) const VACUUM: &str = "PRAGMA auto_vacuum = FULL; VACUUM";
/// How often a locked file is tried. SQLite's own handler sleeps up to 100 ms at a time, and so
/// starves beside a busy writer.
pub(super) const POLL: Duration = Duration::from_micros(300);

pub(super) struct File {
    path: PathBuf,
    connection: Mutex<Option<Open>>,
    /// For writes. In WAL mode no lock keeps a reader out.
    breaker: Breaker,
}

/// A connection, and what it has opened.
struct Open {
    db: Connection,
    identity: Option<Identity>,
    log: Log,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    Read,
    Write,
}

impl File {
    pub(super) fn open(path: &Path, timeout: Duration) -> Result<Self, String> {
        let path = std::path::absolute(path).map_err(|cause| cause.to_string())?;
        // Retried, since another process may be making it just now.
        retry(Instant::now() + timeout, |_| true, || inspect(&path))?;
        let connection = match retry(Instant::now() + timeout, is_busy, || connect(&path)) {
            Err(cause) if !is_busy(&cause) => return Err(cause.to_string()),
            connection => Mutex::new(connection.ok()),
        };
        Ok(Self { path, connection, breaker: Breaker::default() })
    }

    /// The size of the file, without its log.
    pub(super) fn size(&self) -> u64 {
        fs::metadata(&self.path).map_or(0, |file| file.len())
    }

    /// Runs `work` in a transaction that only reads.
    pub(super) fn read<T>(&self, deadline: Instant, work: impl Work<T>) -> Result<T, Fault> {
        self.transact(Access::Read, deadline, work)
    }

    /// Runs `work` in a transaction that writes, unless another connection is writing.
    pub(super) fn try_write<T>(&self, deadline: Instant, work: impl Work<T>) -> Result<T, Fault> {
        self.transact(Access::Write, deadline, work)
    }

    /// Runs `work` in a transaction that writes, and waits for other writers.
    pub(super) fn write<T>(&self, deadline: Instant, work: impl Work<T>) -> Result<T, Fault> {
        self.breaker.admit()?;
        let is_locked = |fault: &Fault| fault.kind == FaultKind::Outage;
        let result = retry(deadline, is_locked, || self.try_write(deadline, &work));
        self.breaker.record(&result);
        result
    }

    /// Runs long `work` on a connection of its own, so that reads go on meanwhile.
    pub(super) fn maintain(&self, deadline: Instant, work: impl Work<()>) -> rusqlite::Result<()> {
        // The file at the path may have been replaced by one that is not ours.
        inspect(&self.path).map_err(|_| rusqlite::Error::InvalidPath(self.path.clone()))?;
        let Open { db, .. } = retry(deadline, is_busy, || connect(&self.path))?;
        retry(deadline, is_busy, || work(&db))
    }

    fn transact<T>(
        &self,
        access: Access,
        deadline: Instant,
        work: impl Work<T>,
    ) -> Result<T, Fault> {
        let Some(mut connection) = self.connection.try_lock_until(deadline) else {
            return Err(self.fault(FaultKind::Outage, &"it is busy"));
        };
        let result = self.current(&mut connection).and_then(|Open { db, log, .. }| {
            if access == Access::Write && !log.make_room(db, deadline) {
                return Err(self.fault(FaultKind::Outage, &"its log is full and in use"));
            }
            let begin = if access == Access::Write { "BEGIN IMMEDIATE" } else { "BEGIN" };
            let done = run(db, begin, []).and_then(|_| work(db));
            let done = done.and_then(|output| run(db, "COMMIT", []).map(|_| output));
            // Some errors roll back by themselves.
            if !db.is_autocommit() {
                let _ = run(db, "ROLLBACK", []);
            }
            done.map_err(|cause| self.classify(&cause))
        });
        // Handed on fairly, or a thread that calls in a loop could time all the others out.
        MutexGuard::unlock_fair(connection);
        result
    }

    /// A connection to the file that is now at the path. SQLite would go on with a deleted one.
    fn current<'a>(&self, connection: &'a mut Option<Open>) -> Result<&'a mut Open, Fault> {
        connection.take_if(|open| identity(&self.path) != open.identity);
        match connection {
            Some(open) => Ok(open),
            None => {
                inspect(&self.path).map_err(|cause| self.fault(FaultKind::Refused, &cause))?;
                let opened = connect(&self.path).map_err(|cause| self.classify(&cause))?;
                Ok(connection.insert(opened))
            }
        }
    }

    fn classify(&self, cause: &rusqlite::Error) -> Fault {
        self.fault(if is_busy(cause) { FaultKind::Outage } else { FaultKind::Refused }, cause)
    }

    fn fault(&self, kind: FaultKind, cause: &dyn Display) -> Fault {
        Fault::new(kind, format!("SQLite at `{}`: {cause}", self.path.display()))
    }
}

/// The body of a transaction, which may be run again.
pub(super) trait Work<T>: Fn(&Connection) -> rusqlite::Result<T> {}

impl<T, F: Fn(&Connection) -> rusqlite::Result<T>> Work<T> for F {}

pub(super) fn run(db: &Connection, sql: &str, parameters: impl Params) -> rusqlite::Result<usize> {
    db.prepare_cached(sql)?.execute(parameters)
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
    let header = Connection::open_with_flags(uri + "?immutable=1", flags).and_then(|db| {
        // Only the header is wanted, and another process may be growing the rest.
        db.pragma_update(None, "writable_schema", true)?;
        Ok((pragma(&db, "application_id")?, pragma(&db, "user_version")?))
    });
    match header.map_err(|cause| cause.to_string())? {
        (APPLICATION_ID, SCHEMA_VERSION) => Ok(()),
        (APPLICATION_ID, version) => {
            Err(format!("it has format {version}, which needs a later release"))
        }
        _ => Err("it belongs to another program".to_owned()),
    }
}

pub(super) fn pragma(db: &Connection, name: &str) -> rusqlite::Result<i64> {
    db.prepare_cached(&format!("PRAGMA {name}"))?.query_row([], |row| row.get(0))
}

fn connect(path: &Path) -> rusqlite::Result<Open> {
    // Noted first, so that a file which is replaced just now is opened again.
    let existing = identity(path);
    // SQLite opens the log only at the first read.
    let mut db = Connection::open(path)?;
    let opened = existing.or_else(|| identity(path));
    let _owner = opened.map(|opened| own_companions(path, opened)).transpose()?;
    db.busy_timeout(Duration::ZERO)?;
    db.set_prepared_statement_cache_capacity(32);
    // Before the switch to WAL, so that `inspect` finds the header in the main file.
    if pragma(&db, "application_id")? == 0 {
        let setup = db.transaction_with_behavior(TransactionBehavior::Exclusive)?;
        if pragma(&setup, "application_id")? == 0 {
            // The log's index may be left from a deleted file, and in use by that file's readers.
            let _ = fs::remove_file(beside(path, "-shm"));
            setup.execute_batch(SCHEMA)?;
            setup.pragma_update(None, "application_id", APPLICATION_ID)?;
            setup.pragma_update(None, "user_version", SCHEMA_VERSION)?;
        }
        setup.commit()?;
        // If this fails, it is done when the file first needs to shrink.
        let _ = db.execute_batch(VACUUM);
    }
    db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608")?;
    // This read makes the log of a new file, so that the owner's drop records it.
    pragma(&db, "user_version")?;
    Ok(Open { db, identity: opened, log: Log::new(beside(path, "-wal")) })
}

/// Makes sure that the log at the path belongs to the file that was `opened`. Returns `None` if the
/// folder or the file system allows no `-owner` file.
fn own_companions(path: &Path, opened: Identity) -> rusqlite::Result<Option<Owner>> {
    let failure = |code, text| rusqlite::Error::SqliteFailure(ffi::Error::new(code), Some(text));
    let busy = || failure(ffi::SQLITE_BUSY, "it is being opened or replaced".to_owned());
    let lock = match owner::lock(path) {
        Ok(lock) => lock,
        Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return Err(busy()),
        Err(_) => return Ok(None),
    };
    // The log may by now belong to a file that came after ours.
    if identity(path) != Some(opened) {
        return Err(busy());
    }
    Owner::take_over(lock, path, opened).map(Some).map_err(|cause| {
        failure(ffi::SQLITE_CANTOPEN, format!("the log of a replaced file cannot go: {cause}"))
    })
}

fn is_busy(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
}

fn retry<T, E>(
    deadline: Instant,
    is_passing: fn(&E) -> bool,
    mut action: impl FnMut() -> Result<T, E>,
) -> Result<T, E> {
    loop {
        match action() {
            Err(error) if is_passing(&error) && Instant::now() < deadline => thread::sleep(POLL),
            result => return result,
        }
    }
}
