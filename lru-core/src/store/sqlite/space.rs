//! Keeps a file within its bound, in transactions that are each short.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::{Connection, OptionalExtension};

use super::file::{File, POLL, VACUUM, Work, pragma};
use crate::expiry::time::{self, MILLI, NEVER, Nanos};
use crate::store::backend::Fault;
use crate::store::wall_time::unix_micros;
use crate::sync::AtomicU64;

const DEFAULT_MAX_BYTES: u64 = 256 << 20;
/// The least by which the file may exceed `max_bytes`. Its empty tables take most of this.
const MIN_SLACK: i64 = 64 << 10;
/// How long the file is left alone after it failed to shrink.
const RETRY: Nanos = 5_000 * MILLI;

/// What one transaction may still delete, in bytes.
pub(super) struct Budget(i64);

impl Budget {
    /// For a step of `clear`: about a thousand small entries.
    pub(super) const CLEAR: Self = Self(4 << 20);

    /// For eviction, which calls wait for: room for what was `written`, and a little more.
    pub(super) fn after_writing(written: i64) -> Self {
        Self((256 << 10) + 2 * written)
    }

    /// Counts an entry as at least a page. Returns whether anything is left.
    pub(super) fn spend(&mut self, size: i64) -> bool {
        self.0 -= size.max(4096);
        self.0 > 0
    }
}

/// Repeats a transaction until it returns true, and lets other writers in between.
pub(super) fn in_steps(file: &File, timeout: Duration, step: impl Work<bool>) -> Result<(), Fault> {
    while !file.write(Instant::now() + timeout, &step)? {
        thread::sleep(4 * POLL);
    }
    Ok(())
}

pub(super) struct Space {
    max_bytes: AtomicU64,
    /// When the background may next shrink the file: never, while it is doing so.
    next_shrink: AtomicU64,
}

impl Space {
    pub(super) fn new() -> Self {
        Self { max_bytes: AtomicU64::new(DEFAULT_MAX_BYTES), next_shrink: AtomicU64::new(0) }
    }

    pub(super) fn max_bytes(&self) -> i64 {
        self.max_bytes.load(Relaxed).try_into().unwrap_or(i64::MAX)
    }

    pub(super) fn set_max_bytes(&self, bytes: u64) {
        self.max_bytes.store(bytes, Relaxed);
    }

    /// Pages are never quite full, so the file has a bound of its own.
    fn max_file_size(&self) -> i64 {
        self.max_bytes().saturating_add(MIN_SLACK.max(self.max_bytes() / 10))
    }

    /// Evicts until the entries and their pages are within bounds, or only one entry is left.
    /// Returns false if the budget ran out first.
    pub(super) fn evict(&self, db: &Connection, mut budget: Budget) -> rusqlite::Result<bool> {
        const EVICT: &str = "DELETE FROM entries WHERE id = coalesce(
                (SELECT id FROM entries WHERE expires <= ?1 LIMIT 1),
                (SELECT id FROM uses WHERE used < (SELECT max(used) FROM uses) ORDER BY used LIMIT 1))
            RETURNING size";
        let (max_pages, now) =
            (self.max_file_size() / pragma(db, "page_size")?, unix_micros() / 1000);
        let is_over = || -> rusqlite::Result<bool> {
            let total: i64 =
                db.prepare_cached("SELECT bytes FROM total")?.query_row([], |row| row.get(0))?;
            let pages = pragma(db, "page_count")?;
            Ok(total > self.max_bytes()
                || pages > max_pages && pages - pragma(db, "freelist_count")? > max_pages)
        };
        while is_over()? {
            match db.prepare_cached(EVICT)?.query_row([now], |row| row.get(0)).optional()? {
                Some(size) if budget.spend(size) => {}
                evicted => return Ok(evicted.is_none()),
            }
        }
        Ok(true)
    }

    /// After a write: leaves to the background what it could not evict, or a file that is too large.
    pub(super) fn shrink_later(self: &Arc<Self>, file: &Arc<File>, fits: bool, timeout: Duration) {
        if fits && file.size() <= self.max_file_size() as u64 {
            return;
        }
        let take_turn = |due| (due <= time::now()).then_some(NEVER);
        if self.next_shrink.fetch_update(Relaxed, Relaxed, take_turn).is_err() {
            return;
        }
        let (space, file) = (Arc::clone(self), Arc::clone(file));
        let shrink = move || {
            // A fault that lasts fails the next write too, which reports it.
            let evicted = in_steps(&file, timeout, |db| space.evict(db, Budget::after_writing(0)));
            let done = evicted.is_ok() && space.truncate(&file, timeout).is_ok();
            space.next_shrink.store(if done { 0 } else { time::now() + RETRY }, Relaxed);
        };
        blocking::unblock(shrink).detach();
    }

    /// Returns the free pages to the file system.
    pub(super) fn truncate(&self, file: &File, timeout: Duration) -> rusqlite::Result<()> {
        file.maintain(Instant::now() + timeout, |db| {
            // Only a file that was made without `auto_vacuum` has any.
            let (free, pages) = (pragma(db, "freelist_count")?, pragma(db, "page_count")?);
            let is_over = pages * pragma(db, "page_size")? > self.max_file_size();
            if free > 0 && (is_over || free > pages / 4) {
                db.execute_batch(VACUUM)?;
            }
            // The file shrinks when the log is copied into it. The first pass blocks no writer.
            pragma(db, "wal_checkpoint(PASSIVE)")?;
            pragma(db, "wal_checkpoint(TRUNCATE)").map(drop)
        })
    }
}
