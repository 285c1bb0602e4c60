//! Keeps the write-ahead log small.
//!
//! SQLite copies the log into the file once it has 1,000 pages, but reuses it only if the next write
//! finds it all copied. That never happens beside other busy writers, nor in a program that writes
//! once and exits. So a write that finds the log too large empties it first.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::file::pragma;

/// A little more than those 1,000 pages, so that a log which SQLite does reuse stays below it.
const MAX_BYTES: u64 = 4_400_000;
/// How much more is written each time that a long reader has kept the log from being emptied.
const CONCESSION: u64 = 1 << 20;
/// The longest wait for such a reader.
const PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct Log {
    path: PathBuf,
    /// The size up to which writes go ahead although the log cannot be emptied.
    tolerated: u64,
    /// Set while writes are waiting.
    wait_until: Option<Instant>,
}

impl Log {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, tolerated: 0, wait_until: None }
    }

    /// Empties the log if it is too large. Returns false if the write should wait and try again.
    pub(super) fn make_room(&mut self, db: &Connection, deadline: Instant) -> bool {
        let size = fs::metadata(&self.path).map_or(0, |log| log.len());
        // The checkpoint returns 1 if others are in its way. Any error is left for the write to meet.
        if size <= MAX_BYTES || pragma(db, "wal_checkpoint(TRUNCATE)") != Ok(1) {
            (self.tolerated, self.wait_until) = (0, None);
            return true;
        }
        if size > self.tolerated {
            // Half of the time is left for the write itself.
            let now = Instant::now();
            let patience = PATIENCE.min(deadline.saturating_duration_since(now) / 2);
            if now < *self.wait_until.get_or_insert(now + patience) {
                return false;
            }
            (self.tolerated, self.wait_until) = (size + CONCESSION, None);
        }
        true
    }
}
