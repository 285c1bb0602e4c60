//! A store as a cache's second tier.

use std::marker::PhantomData;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backend::{Backend, Listener, Scope};
use super::error::Error;
use super::link::Link;
use super::wait::run;
use super::{codec, lease};
use crate::shared::{Change, Claim, Failure, Fetched, Intent, Job, Replica, Report, Style, Tier};
use crate::time::Nanos;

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
    V: Serialize + DeserializeOwned + Send + Sync + 'static,
{
    fn attach(&self, replica: Weak<dyn Replica<K>>) {
        let listener = self.listener.get_or_init(|| Arc::new(Copies(replica)));
        self.link.backend().listen(&self.link.scope, Arc::downgrade(listener));
    }

    fn fetch(
        &self,
        keys: &[K],
        intent: Intent,
        _: Option<Nanos>,
        style: Style,
    ) -> Job<Vec<Fetched<V>>> {
        let link = Arc::clone(&self.link);
        let encode = |key| codec::encode_key(key).map_err(|error| link.report(error)).ok();
        let keys: Vec<_> = keys.iter().map(encode).collect();
        Box::pin(async move {
            let fetch = async |key: &Option<Vec<u8>>, waits| {
                let Some(key) = key else { return Fetched::Unavailable };
                let fetched =
                    lease::fetch(&link, key.as_slice().into(), intent, waits, style).await;
                if fetched.is_err() && matches!(intent, Intent::Refresh) {
                    link.owe(Some(key.clone()));
                }
                fetched.unwrap_or(Fetched::Unavailable)
            };
            let mut answers = Vec::new();
            for key in &keys {
                answers.push(fetch(key, keys.len() == 1).await);
            }
            if !keys.is_empty() && answers.iter().all(|it| matches!(it, Fetched::Busy)) {
                answers[0] = fetch(&keys[0], true).await;
            }
            answers
        })
    }

    fn save(&self, values: Vec<(Claim, &V, Nanos)>, _: Style) -> Job<Vec<bool>> {
        let save = |(claim, value, lifetime): (Claim, &V, Nanos)| {
            claim.downcast::<lease::Lease>().expect("a claim of this store").save(value, lifetime)
        };
        let jobs: Vec<_> = values.into_iter().map(save).collect();
        Box::pin(async move {
            let mut saved = Vec::new();
            for job in jobs {
                saved.push(job.await);
            }
            saved
        })
    }

    fn change(&self, change: Change<'_, K, V>, style: Style) -> Job<Report> {
        let link = Arc::clone(&self.link);
        let (key, record) = match change {
            Change::Clear => (None, None),
            Change::Remove(key) | Change::Put(key, _, 0) => (Some(codec::encode_key(key)), None),
            Change::Put(key, value, lifetime) => {
                (Some(codec::encode_key(key)), Some(codec::record(value, lifetime)))
            }
        };
        let change = async move {
            let key = match key.transpose() {
                Ok(key) => key,
                // Such a key was never stored.
                Err(error) => return record.map_or(Ok(()), |_| Err(link.report(error))),
            };
            // A value that cannot be written still displaces the old one.
            let record = record.transpose().map_err(|error| link.report(error));
            let outcome = record.as_ref().map(drop).map_err(Error::clone);
            let mut debt = Debt(Some((Arc::clone(&link), key.clone())));
            let write = move |backend: &dyn Backend, scope: &Scope| match (key, record) {
                (Some(key), Ok(Some(record))) => {
                    backend.write(scope, &key, &record, None, true).map(drop)
                }
                (key, _) => backend.remove(scope, key.as_deref()),
            };
            run(style, move || link.attempt(write)).await?;
            debt.0 = None;
            outcome
        };
        Box::pin(async { change.await.map_err(|error| Box::new(error) as Failure) })
    }

    fn take_errors(&self) -> u64 {
        self.link.errors.swap(0, Relaxed)
    }
}

/// An invalidation that is owed to the store if it fails, or if its caller is cancelled.
struct Debt(Option<(Arc<Link>, Option<Vec<u8>>)>);

impl Drop for Debt {
    fn drop(&mut self) {
        if let Some((link, key)) = self.0.take() {
            link.owe(key);
        }
    }
}
