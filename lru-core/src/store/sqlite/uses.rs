//! The order in which entries were used, which decides what is evicted.
//!
//! Noting a use is a write, and costs more than the read. So in a long run of hits, the uses are
//! noted several at a time. Any other write notes them too, before it evicts.

use parking_lot::Mutex;
use rusqlite::Connection;

use super::file::run;

/// The hits in a row after which uses are held back. A short program has all of its uses noted.
const RUN: usize = 32;
/// The most uses that are held back, and so lost if the process ends.
const MAX_HELD: usize = 7;

#[derive(Default)]
pub(super) struct Uses(Mutex<State>);

#[derive(Default)]
struct State {
    /// The reads since the last write. A miss ends in a write.
    run: usize,
    held: Vec<i64>,
}

impl Uses {
    /// Whether this many more uses may be held back.
    pub(super) fn may_hold(&self, count: usize) -> bool {
        let mut state = self.0.lock();
        state.run = state.run.saturating_add(1);
        state.run > RUN && state.held.len() + count <= MAX_HELD
    }

    pub(super) fn hold(&self, ids: impl Iterator<Item = i64>) {
        self.0.lock().held.extend(ids);
    }

    pub(super) fn end_run(&self) {
        self.0.lock().run = 0;
    }

    pub(super) fn holds_any(&self) -> bool {
        !self.0.lock().held.is_empty()
    }

    /// Notes the uses that were held back.
    pub(super) fn flush(&self, db: &Connection) -> rusqlite::Result<()> {
        let held = std::mem::take(&mut self.0.lock().held);
        held.into_iter().try_for_each(|id| note(db, id))
    }
}

/// Makes an entry the most recently used.
pub(super) fn note(db: &Connection, id: i64) -> rusqlite::Result<()> {
    run(db, "UPDATE uses SET used = (SELECT max(used) + 1 FROM uses) WHERE id = ?1", [id]).map(drop)
}

/// The same for an entry that is new.
pub(super) fn add(db: &Connection, id: i64) -> rusqlite::Result<()> {
    let sql = "INSERT INTO uses VALUES (?1, (SELECT coalesce(max(used), 0) + 1 FROM uses))";
    run(db, sql, [id]).map(drop)
}
