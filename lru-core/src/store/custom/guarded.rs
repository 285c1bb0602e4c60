//! Calls to a [`Storage`], each with a timeout and behind a breaker.

use std::error::Error;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use super::Storage;
use super::workers::Workers;
use crate::store::backend::{Fault, FaultKind};
use crate::store::breaker::Breaker;
use crate::store::handle::Handle;

type Versioned<S> = (Vec<u8>, <S as Storage>::Version);

pub(super) struct Guarded<S: Storage> {
    /// It is `None` only during the drop.
    storage: Option<Arc<S>>,
    workers: Workers,
    /// Reads and writes fail apart from each other, so that a full storage still serves hits.
    reads: Breaker,
    writes: Breaker,
}

impl<S: Storage> Guarded<S> {
    pub(super) fn new(storage: S) -> Self {
        let (workers, reads, writes) = Default::default();
        Self { storage: Some(Arc::new(storage)), workers, reads, writes }
    }

    pub(super) fn get(&self, key: &str, timeout: Duration) -> Result<Option<Versioned<S>>, Fault> {
        let key = key.to_owned();
        self.call(&self.reads, timeout, move |storage| storage.get(&key))
    }

    pub(super) fn put(
        &self,
        key: &str,
        bytes: Vec<u8>,
        keep: Option<Duration>,
        expected: Option<S::Version>,
        timeout: Duration,
    ) -> Result<bool, Fault> {
        let key = key.to_owned();
        let put = move |storage: &S| storage.put(&key, &bytes, keep, expected.as_ref());
        self.call(&self.writes, timeout, put)
    }

    fn call<T: Send + 'static>(
        &self,
        breaker: &Breaker,
        timeout: Duration,
        request: impl FnOnce(&S) -> io::Result<T> + Send + 'static,
    ) -> Result<T, Fault> {
        breaker.admit()?;
        let storage = self.storage.clone().expect("only the drop takes the storage");
        // The error is formatted on the worker, because that runs the user's code too.
        let work =
            move || request(&storage).map_err(|error| fault(kind_of(&error), describe(&error)));
        let result = self.workers.run(timeout, work);
        let result = result.unwrap_or_else(|cause| Err(fault(FaultKind::Outage, cause)));
        breaker.record(&result);
        result
    }
}

/// The storage is dropped on a worker too. A blocking client may panic if it closes its connection
/// on a thread of an async runtime.
impl<S: Storage> Drop for Guarded<S> {
    fn drop(&mut self) {
        let storage = self.storage.take();
        let _ = self.workers.run(Handle::TIMEOUT, move || drop(storage));
    }
}

/// The error and its first few sources. Many clients give the reason only in a source.
fn describe(error: &dyn Error) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    chain.take(4).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

fn kind_of(error: &io::Error) -> FaultKind {
    match error.kind() {
        ErrorKind::InvalidInput
        | ErrorKind::InvalidData
        | ErrorKind::PermissionDenied
        | ErrorKind::FileTooLarge
        | ErrorKind::StorageFull => FaultKind::Refused,
        _ => FaultKind::Outage,
    }
}

pub(super) fn fault(kind: FaultKind, cause: impl Display) -> Fault {
    Fault::new(kind, format!("the custom storage: {cause}"))
}
