//! Calls that only the attribute makes, step by step as its expansion does.
#![cfg_attr(not(lru_model), allow(dead_code))]

use std::hash::BuildHasher;
use std::pin::pin;
use std::sync::Arc;

use crate::__private::{Ask, Errors, Owned, TaskJob, ThreadJob, Ticket};
use crate::shared::Inner;
use crate::{DefaultHashBuilder, SharedCache};

type Cache<S = DefaultHashBuilder> = SharedCache<u32, u32, S>;

/// A blocking function with `error_ttl`.
pub fn sharing_errors<S: BuildHasher>(
    cache: &Cache<S>,
    key: u32,
    body: impl FnOnce() -> Result<u32, u32>,
) -> Result<u32, u32> {
    let mut ticket = Ticket::new();
    if let Some(value) = Ask.counted(cache).sharing_errors().begin(Owned(key), false, &mut ticket) {
        return Ok(value);
    }
    if let Some(output) = Errors::NEW.earlier(&ticket) {
        return output;
    }
    let output = body();
    Errors::NEW.share(&mut ticket, &output);
    ticket.conclude(output.map_err(Err), Ok, |_| true)
}

/// A function that returns a future. `body` is the code before that future.
pub fn deferred<F: Future<Output = u32>, B: FnOnce() -> F>(
    cache: &Cache,
    key: u32,
    refreshes: bool,
    body: B,
) -> impl Future<Output = u32> + use<F, B> {
    let deferred = Ask.counted(cache).defer(Owned(key), refreshes);
    let future = deferred.missed().then(body);
    async move {
        let mut ticket = Ticket::new();
        if let Some(value) = deferred.resolve(&mut ticket).await {
            return value;
        }
        let value = ticket.drive(pin!(future.unwrap())).await;
        ticket.finish_async(&value).await;
        value
    }
}

/// An async function with `spawn`.
pub async fn detached<F: Future<Output = u32> + Send>(
    cache: &Cache,
    key: u32,
    spawn: impl FnOnce(TaskJob),
    body: impl FnOnce() -> F + Clone + Send + 'static,
) -> u32 {
    let mut ticket = Ticket::new();
    if let Some(value) = Ask.counted(cache).detached().begin_async(Owned(key), false, &mut ticket) {
        return value;
    }
    if let Some(value) = ticket.resolve().await {
        return value;
    }
    let rest = move |mut ticket: Ticket<Arc<Inner<u32, u32, DefaultHashBuilder>>>| async move {
        let value = ticket.drive(pin!(body())).await;
        ticket.finish_async(&value).await;
        value
    };
    ticket.detach_task(spawn, |value| value, rest).await
}

/// A blocking function with `spawn`.
pub fn detached_blocking(
    cache: &Cache,
    key: u32,
    spawn: impl FnOnce(ThreadJob),
    body: impl FnOnce() -> u32 + Send + 'static,
) -> u32 {
    let mut ticket = Ticket::new();
    if let Some(value) = Ask.counted(cache).detached().begin(Owned(key), false, &mut ticket) {
        return value;
    }
    ticket.detach_thread(spawn, |value| value, |mut ticket| ticket.finish(body()))
}
