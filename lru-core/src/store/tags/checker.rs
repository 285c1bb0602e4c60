//! Checks the tags of the values that a cache reads from its store, or is about to write there.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::backend::{Group, Stamp, TagQuery, key_of};
use super::connection::Connection;
use super::label::{self, Label};
use crate::expiry::time::NEVER;
use crate::store::backend::{Key, Record, Reply, Results, Token};
use crate::store::link::Link;
use crate::store::{Error, ErrorKind};
use crate::tags::{Member, Moment, Name, Space, Tags};

/// The record of a tag outlasts its values by this long, which covers the time until they are written.
const SPARE_MILLIS: i64 = 60_000;

/// It is made on the caller's thread, which may be in a sandbox. Errors go to the `link` of the cache.
#[derive(Clone)]
pub(in crate::store) struct Checker(Arc<Space>);

/// What the connected store has said of one tag of a value that is to be written.
enum Verdict {
    Valid(Token),
    /// The tag may have been invalidated after the body began.
    Outdated,
}

impl Checker {
    pub(in crate::store) fn current() -> Self {
        Self(Space::current())
    }

    /// Takes the labels off the values that were found. Returns the tags for each reply, or `None` if it is a value
    /// that must not be used. It makes one request, and none if no value has tags.
    pub(in crate::store) fn after_read(
        &self,
        link: &Link,
        replies: &mut Results<Reply>,
    ) -> Vec<Option<Tags>> {
        let detach = |reply: &mut Result<Reply, _>| match reply {
            Ok(Reply::Found(record)) => {
                label::detach(&mut record.bytes).map_err(|it| link.report(it)).ok()
            }
            _ => Some(Label::new()),
        };
        let labels: Vec<Option<Label>> = replies.iter_mut().map(detach).collect();
        let keys = labels.iter().flatten().flatten().map(|(name, _)| key_of(name));
        // An invalidation that the check does not see comes after this moment.
        let since = Moment::now();
        let stamps = self.read_stamps(link, keys.collect());
        if replies.iter().any(|it| matches!(it, Ok(Reply::Claimed(_)))) {
            self.0.connection().inspect(|it| it.backend().before_body(it.scope()));
        }
        let check = |label: Label| {
            let is_valid =
                label.iter().all(|(name, stamp)| stamps.get(&key_of(name)) == Some(stamp));
            let names: Vec<Name> = label.into_iter().map(|(name, _)| name).collect();
            is_valid.then(|| Tags::named_at(&names, &self.0, since))
        };
        labels.into_iter().map(|label| check(label?)).collect()
    }

    /// The stamps that these tags are known to have.
    fn read_stamps(&self, link: &Link, mut keys: Vec<Key>) -> BTreeMap<Key, Token> {
        if keys.is_empty() {
            return BTreeMap::new();
        }
        let Some(connection) = self.0.connection() else {
            link.report(unconnected("a stored value with tags cannot be used"));
            return BTreeMap::new();
        };
        keys.sort_unstable();
        keys.dedup();
        let pending = connection.pending(&keys);
        keys.retain(|key| !pending.contains(key));
        let stamps = connection.backend().read(connection.scope(), &keys);
        link.report_first(&stamps);
        keys.into_iter().zip(stamps).filter_map(|(key, stamp)| Some((key, stamp.ok()??))).collect()
    }

    /// Gives each record that has tags its label, or takes it away if it must not be written. Returns the first error.
    pub(in crate::store) fn before_write<'a>(
        &self,
        link: &Link,
        records: impl Iterator<Item = (&'a mut Option<Record>, &'a Tags)>,
    ) -> Result<(), Error> {
        let mut tagged = Vec::new();
        for (slot, tags) in records.filter(|(_, tags)| !tags.is_empty()) {
            tagged
                .extend(slot.take().filter(|_| tags.is_valid()).map(|record| (slot, record, tags)));
        }
        if tagged.is_empty() {
            return Ok(());
        }
        let Some(connection) = self.0.connection() else {
            return Err(link.report(unconnected("a value with tags stays in memory only")));
        };
        let query = |member: &Member, record: &Record| TagQuery {
            key: key_of(&member.tag.name),
            since: member.since.at,
            millis: record.millis.map(|it| it.saturating_add(SPARE_MILLIS)),
        };
        let queries = tagged
            .iter()
            .flat_map(|(_, record, tags)| tags.members().iter().map(|it| query(it, record)));
        let (verdicts, mut result) = judge(&connection, link, queries.collect());
        for (slot, record, tags) in tagged {
            let mut label = Label::new();
            for member @ Member { tag, .. } in tags.members() {
                match verdicts.get(&key_of(&tag.name)) {
                    Some(&Verdict::Valid(stamp)) => label.push((tag.name.clone(), stamp)),
                    // This process may not hear of it otherwise. The value goes, and so do the inputs that it has
                    // inherited the tag from. If they stayed, no later value could be written either.
                    Some(Verdict::Outdated) if !tag.name.is_any() && member.is_valid() => {
                        self.0.invalidate(&tag.name)
                    }
                    _ => {}
                }
            }
            if label.len() == tags.members().len() {
                match label::attach(&label, &record.bytes) {
                    Ok(bytes) => *slot = Some(Record { bytes, ..record }),
                    Err(error) => result = result.and(Err(link.report(error))),
                }
            }
        }
        result
    }
}

/// Makes one request, and a second if a tag's record is no older than the body. A tag that could not be judged
/// has no verdict. It also returns the first error.
fn judge(
    connection: &Connection,
    link: &Link,
    queries: Vec<TagQuery>,
) -> (BTreeMap<Key, Verdict>, Result<(), Error>) {
    let mut queries = merge(queries);
    let pending =
        connection.pending(&queries.iter().map(|it| Arc::clone(&it.key)).collect::<Vec<_>>());
    let asked = queries.len();
    queries.retain(|it| !pending.contains(&it.key));
    let (backend, scope) = (connection.backend(), connection.scope());
    let mut stamps = backend.read_or_create(scope, &queries);

    let is_in_doubt = |(query, stamp): &(&TagQuery, &mut Result<Stamp, _>)| {
        query.since != NEVER && stamp.as_ref().is_ok_and(|it| !it.is_older)
    };
    let doubts: Vec<_> = queries.iter().zip(&mut stamps).filter(is_in_doubt).collect();
    if !doubts.is_empty() {
        let groups: Vec<_> =
            doubts.iter().map(|(query, _)| (Group::of(&query.key), query.since)).collect();
        for ((_, stamp), is_older) in
            doubts.into_iter().zip(backend.are_marks_older(scope, &groups))
        {
            *stamp = stamp.clone().and_then(|it| Ok(Stamp { is_older: is_older?, ..it }));
        }
    }
    stamps.extend((queries.len() < asked).then(|| Err(crate::store::link::pending())));
    link.report_first(&stamps);
    let result =
        stamps.iter().try_for_each(|it| it.as_ref().map(drop).map_err(|it| it.error.clone()));
    let verdict = |(query, stamp): (TagQuery, Result<Stamp, _>)| match stamp {
        Ok(stamp) if stamp.is_older || query.since == NEVER => {
            Some((query.key, Verdict::Valid(stamp.token)))
        }
        Ok(_) => Some((query.key, Verdict::Outdated)),
        Err(_) => None,
    };
    (queries.into_iter().zip(stamps).filter_map(verdict).collect(), result)
}

/// The values of a batch share their tags. Each tag is asked for once, on the strictest terms.
fn merge(mut queries: Vec<TagQuery>) -> Vec<TagQuery> {
    queries.sort_unstable_by(|one, other| one.key.cmp(&other.key));
    queries.dedup_by(|next, kept| {
        let is_same = next.key == kept.key;
        if is_same {
            kept.since = kept.since.min(next.since);
            kept.millis = kept.millis.zip(next.millis).map(|(one, other)| one.max(other));
        }
        is_same
    });
    queries
}

fn unconnected(consequence: &str) -> Error {
    Error::new(
        ErrorKind::Configuration,
        format!("{consequence}, because `tags::connect` was not called"),
    )
}
