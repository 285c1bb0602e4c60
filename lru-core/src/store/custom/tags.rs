//! The records of tags, as rows.
//!
//! A storage has no clock, and those of the machines need not agree. So time is a count of the invalidations, which
//! is kept with the marks. A process knows what that count was at least when a body began, from its [`Readings`].

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Storage;
use super::entries::{Decision, Entries, Stored, write_row};
use super::row::{Row, Value};
use crate::expiry::time::{self, Nanos};
use crate::store::backend::{Fault, Key, Record, Results, Scope, Token, fail_all, token};
use crate::store::codec;
use crate::store::tags::{Group, Stamp, TagBackend, TagQuery};
use crate::store::wall_time::unix_micros;

/// The key of the row that holds the marks. No tag has this name.
const MARKS: &[u8] = b"marks";
/// The `mark` of a tag's row until it is known which count its last invalidation has at most.
const UNKNOWN: i64 = i64::MAX;
const MOST_READINGS: usize = 1024;

/// The counts go on from `start`, which is random. So it also tells this record from one that was lost.
#[derive(Clone, Serialize, Deserialize)]
struct Marks {
    start: i64,
    groups: BTreeMap<u16, i64>,
}

impl Marks {
    fn of(&self, group: Group) -> i64 {
        self.groups.get(&group.0).copied().unwrap_or(self.start)
    }

    fn decode(stored: Stored) -> Option<Self> {
        let Stored::Row(row) = stored else { return None };
        codec::read(&row.value?.into_record(0).bytes).ok()
    }

    fn into_write(self) -> Decision<Self> {
        let mut record = Record { bytes: Vec::new(), millis: None };
        ciborium::into_writer(&self, &mut record.bytes).expect("numbers can be written to memory");
        Decision::Write(
            Row { epoch: 0, claim: 0, mark: 0, value: Some(Value::new(&record, 0)) },
            None,
            self,
        )
    }
}

/// For each namespace, what this process has seen of the count.
#[derive(Default)]
pub(super) struct Readings(Mutex<HashMap<Arc<str>, Seen>>);

#[derive(Default)]
struct Seen {
    start: i64,
    /// Each new count, with the time on the system clock by which it had been reached. Both rise.
    counts: VecDeque<(Nanos, i64)>,
}

impl Readings {
    fn note(&self, scope: &Scope, marks: &Marks) {
        let (mut all, count) = (self.0.lock(), marks.of(Group::ANY));
        let seen = all.entry(Arc::clone(&scope.namespace)).or_default();
        if seen.start != marks.start {
            *seen = Seen { start: marks.start, counts: VecDeque::new() };
        }
        if seen.counts.back().is_none_or(|last| last.1 < count) {
            if seen.counts.len() == MOST_READINGS {
                seen.counts.pop_front();
            }
            seen.counts.push_back((time::now(), count));
        }
    }

    /// Whether it is certain that these marks had reached a count at that time.
    fn had_reached(&self, scope: &Scope, marks: &Marks, count: i64, at: Nanos) -> bool {
        let all = self.0.lock();
        all.get(&scope.namespace).filter(|seen| seen.start == marks.start).is_some_and(|seen| {
            let earlier = seen.counts.partition_point(|it| it.0 <= at);
            earlier > 0 && count <= seen.counts[earlier - 1].1
        })
    }
}

/// The row of a tag, if it has a stamp. That is its `claim`.
fn live(stored: Stored, epoch: Token) -> Option<Row> {
    let Stored::Row(row) = stored else { return None };
    let is_live = row.value.as_ref().is_some_and(|it| it.is_live(unix_micros() / 1000));
    (is_live && row.epoch == epoch).then_some(row)
}

impl<S: Storage> Entries<S> {
    /// Reads the marks, or makes them. With `change`, it writes them back.
    fn marks(&self, scope: &Scope, change: Option<&dyn Fn(&mut Marks)>) -> Result<Marks, Fault> {
        let marks = self.update(scope, MARKS, |stored| match (Marks::decode(stored), change) {
            (Some(marks), None) => Decision::Return(marks),
            (marks, _) => {
                let mut marks =
                    marks.unwrap_or_else(|| Marks { start: token(), groups: BTreeMap::new() });
                change.inspect(|change| change(&mut marks));
                marks.into_write()
            }
        })?;
        self.readings.note(scope, &marks);
        Ok(marks)
    }

    /// Returns the stamp of a tag, and the `mark` of its row.
    fn keep(&self, scope: &Scope, epoch: Token, query: &TagQuery) -> Result<(Token, i64), Fault> {
        self.update(scope, &query.key, |stored| {
            let now = unix_micros() / 1000;
            let row = live(stored, epoch).unwrap_or(Row {
                epoch,
                claim: token(),
                mark: UNKNOWN,
                value: None,
            });
            let (found, wanted) = ((row.claim, row.mark), query.millis.unwrap_or(i64::MAX));
            if row.value.as_ref().is_some_and(|it| it.millis(now).is_none_or(|left| left >= wanted))
            {
                return Decision::Return(found);
            }
            // Twice the time, so that the writers of a popular tag do not all compete for its row.
            let record =
                Record { bytes: Vec::new(), millis: query.millis.map(|it| it.saturating_mul(2)) };
            write_row(Row { value: Some(Value::new(&record, now)), ..row }, 0, found)
        })
    }

    /// Gives a tag's row its `mark`, unless it has another stamp by now.
    fn date(
        &self,
        scope: &Scope,
        epoch: Token,
        key: &Key,
        stamp: Token,
        mark: i64,
    ) -> Result<(), Fault> {
        self.update(scope, key, |stored| match live(stored, epoch) {
            Some(row) if row.claim == stamp && row.mark == UNKNOWN => {
                write_row(Row { mark, ..row }, 0, ())
            }
            _ => Decision::Return(()),
        })
    }
}

impl<S: Storage> TagBackend for Entries<S> {
    fn read(&self, scope: &Scope, keys: &[Key]) -> Results<Option<Token>> {
        let epoch = self.epoch(scope);
        let read = |key: &Key| {
            let epoch = epoch.clone()?.token;
            self.update(scope, key, |stored| {
                Decision::Return(live(stored, epoch).map(|row| row.claim))
            })
        };
        keys.iter().map(read).collect()
    }

    fn read_or_create(&self, scope: &Scope, queries: &[TagQuery]) -> Results<Stamp> {
        let epoch = match self.epoch(scope) {
            Ok(epoch) => epoch.token,
            Err(fault) => return fail_all(&fault, queries.len()),
        };
        let rows: Vec<_> = queries.iter().map(|query| self.keep(scope, epoch, query)).collect();
        // After the rows, so that the marks cover every invalidation that came before a stamp.
        let marks = self.marks(scope, None);
        let stamp = |(query, row): (&TagQuery, Result<(Token, i64), Fault>)| {
            let ((token, mut mark), marks) = (row?, marks.as_ref().map_err(Fault::clone)?);
            if mark == UNKNOWN {
                mark = marks.of(Group::of(&query.key));
                self.date(scope, epoch, &query.key, token, mark)?;
            }
            Ok(Stamp {
                token,
                is_older: self.readings.had_reached(scope, marks, mark, query.since),
            })
        };
        queries.iter().zip(rows).map(stamp).collect()
    }

    fn delete(&self, scope: &Scope, keys: &[Key]) -> Results<()> {
        let delete = |stored| match stored {
            Stored::Row(row) if row.value.is_some() => write_row(Row { value: None, ..row }, 0, ()),
            _ => Decision::Return(()),
        };
        keys.iter().map(|key| self.update(scope, key, delete)).collect()
    }

    fn mark(&self, scope: &Scope, groups: Option<&[Group]>) -> Result<(), Fault> {
        let change = |marks: &mut Marks| {
            let count = marks.of(Group::ANY) + 1;
            match groups {
                Some(groups) => {
                    marks.groups.extend(groups.iter().chain([&Group::ANY]).map(|it| (it.0, count)))
                }
                None => *marks = Marks { start: token(), groups: BTreeMap::new() },
            }
        };
        self.marks(scope, Some(&change)).map(drop)
    }

    fn are_marks_older(&self, scope: &Scope, groups: &[(Group, Nanos)]) -> Results<bool> {
        let marks = match self.marks(scope, None) {
            Ok(marks) => marks,
            Err(fault) => return fail_all(&fault, groups.len()),
        };
        let is_older = |&(group, since): &(Group, Nanos)| {
            Ok(self.readings.had_reached(scope, &marks, marks.of(group), since))
        };
        groups.iter().map(is_older).collect()
    }

    fn before_body(&self, scope: &Scope) {
        // Without a new reading, an older one is used, which can only cost a miss.
        let _ = self.marks(scope, None);
    }
}
