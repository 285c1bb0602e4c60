//! A store as a cache's second tier: typed, and waiting as a thread or a task does.

use std::future::poll_fn;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};
use std::task::Poll;
use std::thread;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backend::{self, Ask, Listener, Record, Reply, Token};
use super::codec;
use super::error::Error;
use super::link::Link;
use crate::shared::{Change, Claim, Failure, Fetched, Intent, Job, Replica, Report, Style, Tier};
use crate::time::{self, NEVER, Nanos};
use crate::timer::Alarm;

const MILLI: Nanos = 1_000_000;

pub(super) struct StoreTier<K> {
    link: Arc<Link>,
    listener: OnceLock<Arc<dyn Listener>>,
    key: std::marker::PhantomData<fn(K)>,
}

impl<K> StoreTier<K> {
    pub(super) fn new(link: Link) -> Self {
        Self { link: Arc::new(link), listener: OnceLock::new(), key: std::marker::PhantomData }
    }
}

struct Copies<K>(Weak<dyn Replica<K>>);

impl<K: DeserializeOwned> Listener for Copies<K> {
    fn invalidated(&self, key: Option<&[u8]>) {
        let Some(replica) = self.0.upgrade() else { return };
        match key.map(codec::read) {
            Some(Ok(key)) => replica.forget(&key),
            _ => replica.forget_all(),
        }
    }
}

impl<K, V> Tier<K, V> for StoreTier<K>
where
    K: Serialize + DeserializeOwned + Eq + 'static,
    V: Serialize + DeserializeOwned + Send + 'static,
{
    fn attach(&self, replica: Weak<dyn Replica<K>>) {
        let listener = self.listener.get_or_init(|| Arc::new(Copies(replica)));
        self.link.backend().listen(&self.link.scope, Arc::downgrade(listener));
    }

    fn fetch(&self, key: &K, intent: Intent, style: Style) -> Job<Fetched<V>> {
        let (link, key) = (Arc::clone(&self.link), codec::encode_key(key));
        let key = key.map_err(|error| link.report(error));
        Box::pin(async move {
            async { fetch(&link, key?.into(), intent, style).await }
                .await
                .unwrap_or(Fetched::Unavailable)
        })
    }

    fn change(&self, change: Change<'_, K, V>, style: Style) -> Job<Report> {
        let link = Arc::clone(&self.link);
        let (key, record) = match change {
            Change::Clear => (None, None),
            Change::Remove(key) | Change::Put(key, _, 0) => (Some(codec::encode_key(key)), None),
            Change::Put(key, value, lifetime) => {
                (Some(codec::encode_key(key)), Some(record(value, lifetime)))
            }
        };
        let work = move || {
            let key = match key.transpose() {
                Ok(key) => key,
                // Such a key was never stored.
                Err(error) => return record.map_or(Ok(()), |_| Err(link.report(error))),
            };
            // A value that cannot be written still displaces the old one.
            let record = record.transpose().map_err(|error| link.report(error));
            let done = link.attempt(|backend, scope| match (&key, &record) {
                (Some(key), Ok(Some(record))) => {
                    backend.write(scope, key, record, None, true).map(drop)
                }
                (key, _) => backend.remove(scope, key.as_deref()),
            });
            done.inspect_err(|_| link.owe(key)).and(record.map(drop))
        };
        Box::pin(async move { run(style, work).await.map_err(|error| Box::new(error) as Failure) })
    }

    fn take_errors(&self) -> u64 {
        self.link.errors.swap(0, Relaxed)
    }
}

/// Rounds the lifetime up, so that the stored entry outlasts the copy in memory.
fn record(value: &impl Serialize, lifetime: Nanos) -> Result<Record, Error> {
    let millis = (lifetime != NEVER).then(|| (lifetime.div_ceil(MILLI) + 1) as i64);
    Ok(Record { bytes: codec::encode_value(value)?, millis })
}

async fn fetch<V>(
    link: &Arc<Link>,
    key: Arc<[u8]>,
    intent: Intent,
    style: Style,
) -> Result<Fetched<V>, Error>
where
    V: Serialize + DeserializeOwned + Send + 'static,
{
    let (mut ask, patience) = match intent {
        Intent::Read { patience } => (Ask::Value, patience),
        Intent::Refresh => (Ask::SoleClaim, 0),
    };
    let give_up = time::now().saturating_add(patience);
    let (mut pause, mut reported) = (MILLI, false);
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
        let (reply, mut lease) = run(style, move || {
            let reply = lease
                .link
                .attempt(|backend, scope| backend.fetch(scope, &lease.key, ask, lease.token));
            lease.owned = matches!(reply, Ok(Reply::Claimed));
            (reply, lease)
        })
        .await;
        let unusable = match reply? {
            Reply::Claimed => return Ok(Fetched::Claimed(Box::new(lease))),
            Reply::Busy(holder) if time::now() >= give_up => {
                lease.token = holder;
                return Ok(Fetched::Claimed(Box::new(lease)));
            }
            Reply::Busy(_) => {
                sleep_until(style, give_up.min(time::now() + pause)).await;
                (ask, pause) = (Ask::Value, (pause * 2).min(50 * MILLI));
                continue;
            }
            Reply::Found(Record { bytes, millis }) => match codec::decode_value(&bytes) {
                Ok(value) => {
                    let left = |millis: i64| (millis.max(1) as Nanos - 1).saturating_mul(MILLI);
                    return Ok(Fetched::Found(
                        value,
                        millis.map_or(NEVER, |it| asked_at.saturating_add(left(it))),
                    ));
                }
                Err(error) => error,
            },
            Reply::Unfit => codec::unreadable("it is oversized, or not an entry"),
        };
        if !reported {
            link.report(unusable);
        }
        (ask, reported) = (Ask::Claim, true);
    }
}

struct Lease {
    link: Arc<Link>,
    key: Arc<[u8]>,
    token: Token,
    /// It is ours to give up, which one borrowed from an overdue process is not.
    owned: bool,
    refreshes: bool,
    style: Style,
}

impl<V: Serialize> Claim<V> for Lease {
    fn save(mut self: Box<Self>, value: &V, lifetime: Nanos) -> Job<bool> {
        let style = self.style;
        let record = (lifetime > 0)
            .then(|| record(value, lifetime).map_err(|error| self.link.report(error)).ok());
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
            if std::mem::take(&mut self.owned) {
                self.link.backend().forget(self.token);
            }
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
        let release =
            move || drop(link.attempt(|backend, scope| backend.release(scope, &key, token)));
        match self.style {
            Style::Thread if !thread::panicking() => release(),
            _ => blocking::unblock(release).detach(),
        }
    }
}

/// Runs blocking work: here for a thread, and on a pool for a task.
async fn run<T: Send + 'static>(style: Style, work: impl FnOnce() -> T + Send + 'static) -> T {
    match style {
        Style::Thread => work(),
        Style::Task => blocking::unblock(work).await,
    }
}

async fn sleep_until(style: Style, at: Nanos) {
    if style == Style::Thread {
        return thread::sleep(time::duration(time::until(at, time::now())));
    }
    let mut alarm = None;
    poll_fn(move |context| {
        if time::now() >= at {
            return Poll::Ready(());
        }
        let waker = context.waker().clone();
        alarm.replace(Alarm::set(at, || waker.wake()));
        Poll::Pending
    })
    .await;
}
