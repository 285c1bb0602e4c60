//! Getting the values of some keys from a store, or else claims on them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::backend::{self, Grant, Key, MARK_LIFETIME, Query, Record, Reply, Token, Want};
use super::claim::Claim;
use super::codec;
use super::error::Error;
use super::link::Link;
use super::tags::Checker;
use super::wait::{run, sleep_until};
use crate::expiry::time::{self, MILLI, NEVER, Nanos};
use crate::single_flight::tier::{Fetched, Intent};
use crate::single_flight::{FAILURES_BORNE, WaitMode};
use crate::tags::Tags;

/// The longest pause between two questions about a busy key.
const MAX_PAUSE: Nanos = 50 * MILLI;

/// Decodes the value of the key at a position, and keeps it.
pub(super) type Decode<'a> = dyn FnMut(usize, &[u8]) -> Result<(), Error> + Send + Sync + 'a;

#[derive(Clone)]
pub(super) struct Request {
    pub(super) intent: Intent,
    pub(super) began: Option<Nanos>,
    pub(super) wait_mode: WaitMode,
    pub(super) checker: Checker,
}

/// A key that has no final answer yet.
struct Open {
    position: usize,
    key: Key,
    want: Want,
    /// The claims of other processes that it has waited for.
    holders: BTreeSet<Token>,
    /// Its stored entry has been reported as unusable.
    reported: bool,
}

/// A [`Reply`] whose claim has an owner, so that a caller who is cancelled still releases it.
enum Answer {
    Found(Record, Tags),
    /// A value whose tags do not allow its use.
    Outdated,
    Unusable,
    Claimed(Claim),
    Busy(Claim),
    Failed,
}

/// Returns one answer for each key. `None` stands for a key that cannot be stored.
pub(super) async fn fetch(
    link: &Arc<Link>,
    keys: Vec<Option<Key>>,
    request: Request,
    decode: &mut Decode<'_>,
) -> Vec<Fetched<()>> {
    let (want, give_up) = match request.intent {
        Intent::Read { give_up } => (Want::Value, give_up),
        Intent::Refresh => (Want::SoleClaim, 0),
        Intent::Peek => (Want::Value, 0),
    };
    let mut fetched: Vec<_> = keys.iter().map(|_| Fetched::Unavailable).collect();
    let start = |(position, key): (usize, Option<Key>)| {
        Some(Open { position, key: key?, want, holders: BTreeSet::new(), reported: false })
    };
    let mut asking: Vec<Open> = keys.into_iter().enumerate().filter_map(start).collect();
    let (mut busy, mut pause) = (Vec::new(), MILLI);
    let may_block = request.wait_mode == WaitMode::Thread && fetched.len() == 1;
    while !asking.is_empty() {
        let asked_at = time::now();
        let answers = ask(link, &asking, request.clone(), may_block).await;
        for (mut open, answer) in std::mem::take(&mut asking).into_iter().zip(answers) {
            let outcome = &mut fetched[open.position];
            let unusable = match answer {
                Answer::Failed => {
                    *outcome = Fetched::Unavailable;
                    continue;
                }
                Answer::Busy(_) if matches!(request.intent, Intent::Peek) => {
                    *outcome = Fetched::Busy;
                    continue;
                }
                Answer::Busy(claim) if open.waits_for(claim.grant.token, give_up) => {
                    *outcome = Fetched::Busy;
                    busy.push(Open { want: Want::Value, ..open });
                    continue;
                }
                // A caller that has waited enough shares the claim, and the first to finish writes.
                Answer::Claimed(claim) | Answer::Busy(claim) => {
                    *outcome = Fetched::Claimed(Box::new(claim));
                    continue;
                }
                Answer::Found(record, tags) => {
                    let deadline = deadline(&record, asked_at);
                    match decode(open.position, &record.bytes) {
                        Ok(()) if time::now() < deadline => {
                            *outcome = Fetched::Found((), deadline, tags);
                            continue;
                        }
                        decoded => decoded.err(),
                    }
                }
                Answer::Outdated => None,
                Answer::Unusable => Some(codec::unreadable("it is oversized, or not an entry")),
            };
            if let Some(error) = unusable.filter(|_| !open.reported) {
                link.report(error);
                open.reported = true;
            }
            asking.push(Open { want: Want::Claim, ..open });
        }
        if busy.len() == fetched.len() {
            sleep_until(request.wait_mode, give_up.min(time::now() + pause)).await;
            (asking, pause) = (std::mem::take(&mut busy), MAX_PAUSE.min(pause * 2));
        }
    }
    fetched
}

impl Open {
    fn waits_for(&mut self, holder: Token, give_up: Nanos) -> bool {
        self.holders.insert(holder);
        time::now() < give_up && self.holders.len() <= FAILURES_BORNE as usize
    }
}

/// Rounds down, so that the copy in memory does not outlast the stored entry.
fn deadline(record: &Record, asked_at: Nanos) -> Nanos {
    let left = |millis: i64| (millis.max(1) as Nanos - 1).saturating_mul(MILLI);
    record.millis.map_or(NEVER, |millis| asked_at.saturating_add(left(millis)))
}

/// Makes one request.
async fn ask(link: &Arc<Link>, keys: &[Open], request: Request, may_block: bool) -> Vec<Answer> {
    let query = |(open, token): (&Open, Token)| Query {
        key: Arc::clone(&open.key),
        want: open.want,
        token,
    };
    let queries: Vec<Query> = keys.iter().zip(backend::token()..).map(query).collect();
    let (link, refreshes) = (Arc::clone(link), matches!(request.intent, Intent::Refresh));
    let wait_mode = request.wait_mode;
    let work = move || {
        let mut replies = link.fetch(&queries, request.began);
        let tags = request.checker.after_read(&link, &mut replies);
        // The marks of that time may have expired.
        let is_too_old =
            request.began.is_some_and(|it| time::until(time::now(), it) > MARK_LIFETIME);
        let claim = |key, grant: Grant, owned| {
            let grant = Grant { revoked: grant.revoked || is_too_old, ..grant };
            Claim { link: Arc::clone(&link), key, grant, owned, refreshes, may_block }
        };
        let answer = |((Query { key, .. }, reply), tags): (_, Option<Tags>)| match reply {
            Ok(Reply::Found(record)) => {
                tags.map_or(Answer::Outdated, |it| Answer::Found(record, it))
            }
            Ok(Reply::Unusable) => Answer::Unusable,
            Ok(Reply::Claimed(grant)) => Answer::Claimed(claim(key, grant, true)),
            Ok(Reply::Busy(grant)) => Answer::Busy(claim(key, grant, false)),
            Err(_) => {
                // Or the next read would undo the refresh.
                if refreshes {
                    link.invalidate_later(key);
                }
                Answer::Failed
            }
        };
        queries.into_iter().zip(replies).zip(tags).map(answer).collect()
    };
    run(wait_mode, work).await
}
