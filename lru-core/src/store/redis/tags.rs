//! The records of tags, as steps of the script. Times are compared on the clock of the server that has the record.

use redis::ToRedisArgs;

use super::commands::{Commands, Step};
use super::layout::Request;
use super::subscriber;
use crate::expiry::time::Nanos;
use crate::store::backend::{self, Fault, FaultKind, Key, Results, Scope, Token};
use crate::store::tags::{Group, Stamp, TagBackend, TagQuery};
use crate::tags::Name;

impl Commands {
    /// The record of the marks has a namespace of its own, so that `clear` leaves it alone.
    fn on_marks(&self, scope: &Scope, step: &str, rest: impl ToRedisArgs) -> Request {
        self.router.layout.step(step, (&format!("{}marks:", scope.namespace), &[]), None, rest)
    }

    /// Sends the requests, and makes something of each reply and its position.
    fn exchange<T>(
        &self,
        scope: &Scope,
        requests: &[Request],
        read: impl Fn(usize, &Step) -> Result<T, Fault>,
    ) -> Results<T> {
        if requests.is_empty() {
            return Vec::new();
        }
        let read = |(position, step): (usize, Result<Step, Fault>)| {
            let step = step?;
            step.node.clock.note(step.reading());
            read(position, &step)
        };
        self.send(scope, requests).into_iter().enumerate().map(read).collect()
    }
}

fn stamp_of(step: &Step) -> Option<Token> {
    std::str::from_utf8(&step.reply.1).ok()?.parse().ok()
}

/// Whether it is certain that the time in a reply is before a time of this process.
fn is_older(step: &Step, since: Nanos) -> bool {
    !step.is_marked_after(since.min(step.received_at))
}

impl TagBackend for Commands {
    fn read(&self, scope: &Scope, keys: &[Key]) -> Results<Option<Token>> {
        let request =
            |key: &Key| self.router.layout.step("tag", (&scope.namespace, key), None, None::<u8>);
        self.exchange(scope, &keys.iter().map(request).collect::<Vec<_>>(), |_, step| {
            Ok(stamp_of(step))
        })
    }

    fn read_or_create(&self, scope: &Scope, queries: &[TagQuery]) -> Results<Stamp> {
        let request = |(query, token): (&TagQuery, Token)| {
            self.router.layout.step(
                "tag",
                (&scope.namespace, &query.key),
                Some(token),
                query.millis,
            )
        };
        let requests: Vec<_> = queries.iter().zip(backend::token()..).map(request).collect();
        self.exchange(scope, &requests, |position, step| {
            let token = stamp_of(step)
                .ok_or_else(|| step.node.refusal("the record of a tag is corrupt"))?;
            Ok(Stamp { token, is_older: is_older(step, queries[position].since) })
        })
    }

    fn delete(&self, scope: &Scope, keys: &[Key]) -> Results<()> {
        let any = Name::any();
        let request = |key: &Key| {
            // Whoever hears of another tag knows that it hits this one too.
            let is_news = **key != *any.as_str().as_bytes();
            let notice =
                is_news.then(|| (&self.subscriber.channel, subscriber::notice(scope, key)));
            self.router.layout.step("tag_delete", (&scope.namespace, key), None, notice)
        };
        self.exchange(scope, &keys.iter().map(request).collect::<Vec<_>>(), |_, step| match &*step
            .reply
            .0
        {
            "partial" => {
                Err(step.node.fault(FaultKind::Partial, &String::from_utf8_lossy(&step.reply.1)))
            }
            _ => Ok(()),
        })
    }

    fn mark(&self, scope: &Scope, groups: Option<&[Group]>) -> Result<(), Fault> {
        let fields: Vec<u16> =
            groups.into_iter().flatten().chain([&Group::ANY]).map(|it| it.0).collect();
        let step = if groups.is_some() { "tag_mark" } else { "tag_mark_all" };
        self.exchange(scope, &[self.on_marks(scope, step, fields)], |_, _| Ok(())).remove(0)
    }

    fn are_marks_older(&self, scope: &Scope, groups: &[(Group, Nanos)]) -> Results<bool> {
        let requests: Vec<_> =
            groups.iter().map(|(it, _)| self.on_marks(scope, "tag_marks", it.0)).collect();
        self.exchange(scope, &requests, |position, step| Ok(is_older(step, groups[position].1)))
    }
}
