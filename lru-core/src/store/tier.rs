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
use super::wait::run;
use super::{claim, codec};
use crate::expiry::time::Nanos;
use crate::single_flight::WaitMode;
use crate::single_flight::tier::{
    Change, Claim, Failure, Fetched, Intent, Job, Replica, Report, Tier,
};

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
        Box::pin(async move {
            let mut values: Vec<Option<V>> = keys.iter().map(|_| None).collect();
            let mut decode = |position: usize, bytes: &[u8]| {
                codec::decode_value(bytes).map(|value| values[position] = Some(value))
            };
            let request = Request { intent, began, wait_mode };
            let fetched = fetch::fetch(&link, keys, request, &mut decode).await;
            let with_value = |pair| match pair {
                (Fetched::Found((), deadline), Some(value)) => Fetched::Found(value, deadline),
                (Fetched::Claimed(claim), _) => Fetched::Claimed(claim),
                (Fetched::Busy, _) => Fetched::Busy,
                _ => Fetched::Unavailable,
            };
            fetched.into_iter().zip(values).map(with_value).collect()
        })
    }

    fn save(&self, values: Vec<(Claim, Option<&V>, Nanos)>, wait_mode: WaitMode) -> Job<Vec<bool>> {
        let encode = |(claim, value, lifetime): (Claim, Option<&V>, Nanos)| {
            let record = value.filter(|_| lifetime > 0).map(|it| codec::record(it, lifetime));
            (claim, record.and_then(|it| it.map_err(|error| self.link.report(error)).ok()))
        };
        save(Arc::clone(&self.link), values.into_iter().map(encode).collect(), wait_mode)
    }

    fn change(&self, change: Change<'_, K, V>, wait_mode: WaitMode) -> Job<Report> {
        let (key, record) = match change {
            Change::Clear => (Ok(Key::default()), None),
            Change::Remove(key) | Change::Put(key, _, 0) => (codec::encode_key(key), None),
            Change::Put(key, value, lifetime) => {
                (codec::encode_key(key), Some(codec::record(value, lifetime)))
            }
        };
        invalidate(Arc::clone(&self.link), key, record, wait_mode)
    }

    fn take_errors(&self) -> u64 {
        self.link.errors.swap(0, Relaxed)
    }
}

fn save(
    link: Arc<Link>,
    records: Vec<(Claim, Option<Record>)>,
    wait_mode: WaitMode,
) -> Job<Vec<bool>> {
    let typed = |(claim, record): (Claim, _)| {
        (*claim.downcast().expect("a cache returns the claims that it was given"), record)
    };
    let records = records.into_iter().map(typed).collect();
    Box::pin(run(wait_mode, move || claim::save(&link, records)))
}

fn invalidate(
    link: Arc<Link>,
    key: Result<Key, Error>,
    record: Option<Result<Record, Error>>,
    wait_mode: WaitMode,
) -> Job<Report> {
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
        let sent = run(wait_mode, move || link.invalidate(key, record)).await;
        guard.0 = None;
        sent.and(encoded)
    };
    Box::pin(async { change.await.map_err(|error| Box::new(error) as Failure) })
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
