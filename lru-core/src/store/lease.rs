//! Getting a value from a store, or else the right to write one.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::thread;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backend::{self, Ask, Record, Reply, Token};
use super::codec;
use super::error::Error;
use super::link::Link;
use super::wait::{run, sleep_until};
use crate::shared::{FAILURES_BORNE, Fetched, Intent, Job, Style};
use crate::time::{self, MILLI, NEVER, Nanos};

pub(super) async fn fetch<V>(
    link: &Arc<Link>,
    key: Arc<[u8]>,
    intent: Intent,
    waits: bool,
    style: Style,
) -> Result<Fetched<V>, Error>
where
    V: Serialize + DeserializeOwned + Send + Sync + 'static,
{
    let (mut ask, give_up) = match intent {
        Intent::Read { give_up } => (Ask::Value, give_up),
        Intent::Refresh => (Ask::SoleClaim, 0),
    };
    let (mut pause, mut reported, mut holders) = (MILLI, false, BTreeSet::new());
    loop {
        let asked_at = time::now();
        let mut lease = Lease {
            link: Arc::clone(link),
            key: Arc::clone(&key),
            token: backend::token(),
            owned: false,
            refreshes: ask == Ask::SoleClaim,
            style,
        };
        // The lease travels with the work, so that a caller who is cancelled still gives it up.
        let (reply, mut lease) = run(style, move || (lease.ask(ask), lease)).await;
        let reply = reply?;
        if let Reply::Busy(holder) = reply {
            holders.insert(holder);
        }
        let unusable = match reply {
            Reply::Claimed => return Ok(Fetched::Claimed(Box::new(lease))),
            Reply::Busy(holder)
                if time::now() >= give_up || holders.len() > FAILURES_BORNE as usize =>
            {
                lease.token = holder;
                return Ok(Fetched::Claimed(Box::new(lease)));
            }
            Reply::Busy(_) if !waits => return Ok(Fetched::Busy),
            Reply::Busy(_) => {
                sleep_until(style, give_up.min(time::now() + pause)).await;
                (ask, pause) = (Ask::Value, (pause * 2).min(50 * MILLI));
                continue;
            }
            Reply::Found(Record { bytes, millis }) => {
                let left = |millis: i64| (millis.max(1) as Nanos - 1).saturating_mul(MILLI);
                let deadline = millis.map_or(NEVER, |it| asked_at.saturating_add(left(it)));
                match codec::decode_value(&bytes) {
                    Ok(value) if time::now() < deadline => {
                        return Ok(Fetched::Found(value, deadline));
                    }
                    Ok(_) => {
                        ask = Ask::Claim;
                        continue;
                    }
                    Err(error) => error,
                }
            }
            Reply::Unfit => codec::unreadable("it is oversized, or not an entry"),
        };
        if !reported {
            link.report(unusable);
        }
        (ask, reported) = (Ask::Claim, true);
    }
}

pub(super) struct Lease {
    link: Arc<Link>,
    key: Arc<[u8]>,
    token: Token,
    /// It is ours to give up, which one borrowed from an overdue process is not.
    owned: bool,
    refreshes: bool,
    style: Style,
}

impl Lease {
    fn ask(&mut self, ask: Ask) -> Result<Reply, Error> {
        let Self { link, key, token, .. } = self;
        // A request that timed out may still arrive, and make a claim that nobody holds.
        let reply = link.attempt(|backend, scope| {
            backend.fetch(scope, key, ask, *token).inspect_err(|_| link.owe_release(key, *token))
        });
        self.owned = matches!(reply, Ok(Reply::Claimed));
        reply
    }
}

impl Lease {
    pub(super) fn save<V: Serialize>(mut self: Box<Self>, value: &V, lifetime: Nanos) -> Job<bool> {
        let style = self.style;
        let record = (lifetime > 0)
            .then(|| codec::record(value, lifetime).map_err(|error| self.link.report(error)).ok());
        let work = move || {
            let Self { link, key, token, refreshes, .. } = &*self;
            let written = link.attempt(|backend, scope| match record.flatten() {
                Some(record) => backend.write(scope, key, &record, Some(*token), *refreshes),
                None if *refreshes => backend.remove(scope, Some(key)).map(|()| true),
                None => backend.release(scope, key, *token).map(|()| true),
            });
            if written.is_err() && *refreshes {
                link.owe(Some(key.to_vec()));
            }
            if self.owned {
                link.backend().forget(*token);
                if written.is_err() {
                    link.owe_release(key, *token);
                }
            }
            self.owned = false;
            written.unwrap_or(true)
        };
        Box::pin(run(style, work))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !self.owned {
            return;
        }
        let (link, key, token) = (Arc::clone(&self.link), Arc::clone(&self.key), self.token);
        link.backend().forget(token);
        let release = move || {
            if link.attempt(|backend, scope| backend.release(scope, &key, token)).is_err() {
                link.owe_release(&key, token);
            }
        };
        match self.style {
            Style::Thread if !thread::panicking() => release(),
            _ => blocking::unblock(release).detach(),
        }
    }
}
