//! The table of claims. A process renews its own, so that those of a dead one can be deleted soon.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use rusqlite::Connection;

use super::file::{File, run};
use crate::expiry::time::{self, MILLI, Nanos};
use crate::expiry::timer::Alarm;
use crate::store::backend::Token;
use crate::store::handle::Handle;
use crate::store::wall_time::unix_micros;

/// In format 1, any process deletes a claim whose `since` is this many milliseconds ago.
const MAX_AGE: i64 = 24 * 3_600_000;
/// We date our claims back so far that they reach that age after this time, unless we renew them.
/// Earlier releases renew nothing, and their claims keep the whole day.
const LEASE: i64 = 10 * 60_000;
/// How often a process with claims looks for those that have used half of their lease.
const BEAT: Nanos = 5_000 * MILLI;

pub(super) struct Claims {
    file: Arc<File>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    held: BTreeSet<Token>,
    /// Set while a renewal is due or running.
    alarm: Option<Alarm>,
}

/// The `since` of a claim that lapses just now.
fn cutoff() -> i64 {
    unix_micros() / 1000 - MAX_AGE
}

impl Claims {
    pub(super) fn new(file: Arc<File>) -> Self {
        Self { file, state: Mutex::default() }
    }

    /// Adds a claim, and deletes those that have lapsed.
    pub(super) fn add(
        &self,
        db: &Connection,
        token: Token,
        namespace: &str,
        key: &[u8],
    ) -> rusqlite::Result<()> {
        let cutoff = cutoff();
        if db.prepare_cached("SELECT 1 FROM claims WHERE since < ?1")?.exists([cutoff])? {
            // Our own may be among them, if the machine has slept.
            self.renew(db)?;
            run(db, "DELETE FROM claims WHERE since < ?1", [cutoff])?;
        }
        let sql = "INSERT INTO claims VALUES (?1, ?2, ?3, ?4)";
        run(db, sql, (token, namespace, key, cutoff + LEASE)).map(drop)
    }

    /// Renews these claims until they are forgotten.
    pub(super) fn hold(self: &Arc<Self>, tokens: impl Iterator<Item = Token>) {
        let mut state = self.state.lock();
        state.held.extend(tokens);
        if state.alarm.is_none() && !state.held.is_empty() {
            let claims = Arc::downgrade(self);
            let beat = move || claims.upgrade().iter().for_each(Self::beat);
            state.alarm = Some(Alarm::set(time::now() + BEAT, || blocking::unblock(beat).detach()));
        }
    }

    pub(super) fn forget(&self, token: Token) {
        self.state.lock().held.remove(&token);
    }

    fn beat(self: &Arc<Self>) {
        let deadline = Instant::now() + Handle::TIMEOUT;
        if self.file.read(deadline, |db| self.due(db)).is_ok_and(|due| !due.is_empty()) {
            // If this fails, many more beats come before the lease ends.
            let _ = self.file.write(deadline, |db| self.renew(db));
        }
        self.state.lock().alarm = None;
        self.hold(std::iter::empty());
    }

    /// Our claims that have used half of their lease.
    fn due(&self, db: &Connection) -> rusqlite::Result<Vec<Token>> {
        let mut old = db.prepare_cached("SELECT token FROM claims WHERE since < ?1")?;
        let old = old.query_map([cutoff() + LEASE / 2], |row| row.get(0))?;
        let mut tokens = old.collect::<rusqlite::Result<Vec<Token>>>()?;
        let state = self.state.lock();
        tokens.retain(|token| state.held.contains(token));
        Ok(tokens)
    }

    fn renew(&self, db: &Connection) -> rusqlite::Result<()> {
        let (sql, since) = ("UPDATE claims SET since = ?2 WHERE token = ?1", cutoff() + LEASE);
        self.due(db)?.into_iter().try_for_each(|token| run(db, sql, [token, since]).map(drop))
    }
}
