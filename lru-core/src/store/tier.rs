//! A store as a cache's second tier. This is the part that knows the types of keys and values.

use std::marker::PhantomData;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backend::{Key, Listener, Record};
use super::error::Error;
use super::fetch::{self, Request};
use super::link::Link;
use super::tags::Checker;
use super::wait::run;
use super::{claim, codec};
use crate::expiry::time::Nanos;
use crate::single_flight::WaitMode;
use crate::single_flight::tier::{
    Change, Claim, Failure, Fetched, Intent, Job, Replica, Report, Saving, Tier,
};
use crate::tags::Tags;

pub(super) struct StoreTier<K> {
    link: Arc<Link>,
    listener: OnceLock<Arc<dyn Listener>>,
    key: PhantomData<fn(K)>,
}

impl<K> StoreTier<K> {
    pub(super) fn new(link: Link) -> Self {
        Self { link: Arc::new(link), listener: OnceLock::new(), key: PhantomData }
    }
}

struct Copies<K> {
    replica: Weak<dyn Replica<K>>,
    link: Arc<Link>,
}

impl<K: DeserializeOwned> Listener for Copies<K> {
    fn invalidated(&self, key: &[u8]) {
        let Some(replica) = self.replica.upgrade() else { return };
        match codec::read(key) {
            Ok(key) => replica.forget(&key),
            Err(_) => replica.forget_all(),
        }
    }

    fn refused(&self, error: Error) {
        self.link.report(error);
    }
}

impl<K, V> Tier<K, V> for StoreTier<K>
where
    K: Serialize + DeserializeOwned + Eq + 'static,
    V: Serialize + DeserializeOwned + Send + Sync + 'static,
{
    fn attach(&self, replica: Weak<dyn Replica<K>>) {
        let link = Arc::clone(&self.link);
        let listener = self.listener.get_or_init(|| Arc::new(Copies { replica, link }));
        self.link.backend().listen(&self.link.scope, Arc::downgrade(listener));
    }

    fn fetch(
        &self,
        keys: &[K],
        intent: Intent,
        began: Option<Nanos>,
        wait_mode: WaitMode,
    ) -> Job<Vec<Fetched<V>>> {
        let link = Arc::clone(&self.link);
        let encode = |key| codec::encode_key(key).map_err(|error| link.report(error)).ok();
        let keys: Vec<Option<Key>> = keys.iter().map(encode).collect();
        let request = Request { intent, began, wait_mode, checker: Checker::current() };
        Box::pin(async move {
            let mut values: Vec<Option<V>> = keys.iter().map(|_| None).collect();
            let mut decode = |position: usize, bytes: &[u8]| {
                codec::decode_value(bytes).map(|value| values[position] = Some(value))
            };

            let fetched = fetch::fetch(&link, keys, request, &mut decode).await;
            let with_value = |pair| match pair {
                (Fetched::Found((), deadline, tags), Some(value)) => {
                    Fetched::Found(value, deadline, tags)
                }
                (Fetched::Claimed(claim), _) => Fetched::Claimed(claim),
                (Fetched::Busy, _) => Fetched::Busy,
                _ => Fetched::Unavailable,
            };
            fetched.into_iter().zip(values).map(with_value).collect()
        })
    }

    fn save(&self, values: Vec<Saving<'_, V>>, wait_mode: WaitMode) -> Job<Vec<bool>> {
        let encode = |Saving { claim, value, lifetime, tags }: Saving<'_, V>| {
            let record = value.filter(|_| lifetime > 0).map(|it| codec::record(it, lifetime));
            (claim, record.and_then(|it| it.map_err(|error| self.link.report(error)).ok()), tags)
        };
        save(Arc::clone(&self.link), values.into_iter().map(encode).collect(), wait_mode)
    }

    fn change(&self, change: Change<'_, K, V>, wait_mode: WaitMode) -> Job<Report> {
        let (key, record) = match change {
            Change::Clear => (Ok(Key::default()), None),
            Change::Remove(key) | Change::Put(key, _, 0, _) => (codec::encode_key(key), None),
            Change::Put(key, value, lifetime, tags) => (
                codec::encode_key(key),
                Some(codec::record(value, lifetime).map(|it| (it, tags.clone()))),
            ),
        };
        invalidate(Arc::clone(&self.link), key, record, wait_mode)
    }

    fn take_errors(&self) -> u64 {
        self.link.errors.swap(0, Relaxed)
    }
}

fn save(
    link: Arc<Link>,
    mut records: Vec<(Claim, Option<Record>, Tags)>,
    wait_mode: WaitMode,
) -> Job<Vec<bool>> {
    let typed = |(claim, record, _): (Claim, _, _)| {
        (*claim.downcast().expect("a cache returns the claims that it was given"), record)
    };
    let checker = Checker::current();
    Box::pin(run(wait_mode, move || {
        // The error has been reported, and the values stay in memory.
        let _ = checker
            .before_write(&link, records.iter_mut().map(|(_, record, tags)| (record, &*tags)));
        claim::save(&link, records.into_iter().map(typed).collect())
    }))
}

pub(super) fn invalidate(
    link: Arc<Link>,
    key: Result<Key, Error>,
    record: Option<Result<(Record, Tags), Error>>,
    wait_mode: WaitMode,
) -> Job<Report> {
    let checker = Checker::current();
    let change = async move {
        let key = match key {
            Ok(key) => key,
            // Such a key was never stored.
            Err(error) => return record.map_or(Ok(()), |_| Err(link.report(error))),
        };
        // A value that cannot be written still displaces the old one.
        let (record, encoded) = match record.transpose() {
            Ok(record) => (record, Ok(())),
            Err(error) => (None, Err(link.report(error))),
        };
        let mut guard = CancelGuard(Some((Arc::clone(&link), Arc::clone(&key))));
        let send = move || {
            let (mut record, tags) = record.unzip();
            let checked = checker.before_write(&link, [&mut record].into_iter().zip(&tags));
            link.invalidate(key, record).and(checked)
        };
        let sent = run(wait_mode, send).await;
        guard.0 = None;
        sent.and(encoded)
    };
    Box::pin(async { change.await.map_err(|error| Box::new(error) as Failure) })
}

pub(super) fn error_of(failure: Failure) -> Error {
    *failure.downcast().expect("a store fails with its own error")
}

/// Leaves an invalidation to the background if its caller is cancelled.
struct CancelGuard(Option<(Arc<Link>, Key)>);

impl Drop for CancelGuard {
    fn drop(&mut self) {
        if let Some((link, key)) = self.0.take() {
            link.invalidate_later(key);
        }
    }
}
