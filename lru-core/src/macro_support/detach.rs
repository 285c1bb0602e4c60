//! `spawn`: a body that runs apart from its caller, in a job that owns the ticket.
//!
//! The expansion asks with [`Memo::detached`](super::call::Memo::detached). Where it would then run the body,
//! it copies the arguments, and passes the rest of the function on as a closure:
//!
//! ```text
//! if let Some(value) = memo.detached().begin_async(query, refresh, &mut ticket) { return wrap(value) }
//! if let Some(value) = ticket.resolve().await { return wrap(value) }
//! let region = region.to_owned();
//! ticket.detach_task(spawn, wrap, move |mut ticket| async move {
//!     // As without `spawn`: `Errors::earlier`, `drive`, `Errors::share`, `review`, `finish_async`.
//! }).await
//! ```
//!
//! A blocking function has `begin` and `detach_thread`. The closure runs in place if the call does not
//! lead after all, as when it bypasses the cache.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::panic::{self, AssertUnwindSafe};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::{mem, thread};

use crate::shared::{Inner, Ticket};
use crate::single_flight::{Ending, Id, Polling, Signal, Verdict, WaitMode, Waiter, Wakeup};
use crate::sync::Mutex;
use crate::tags::{self, Scope, Tags};
use crate::trace::Span;

/// What `spawn` gets for an async function.
pub type TaskJob = Pin<Box<dyn Future<Output = ()> + Send>>;

/// What `spawn` gets for a blocking function.
pub type ThreadJob = Box<dyn FnOnce() + Send>;

/// A job, as the caller that started it sees it.
enum Progress<R> {
    Queued,
    /// If it is still so after the job's signal, the job was dropped.
    Running,
    /// It has the tags of all that the job has read.
    Done(thread::Result<R>, Tags),
}

impl<K, V, S, H> Ticket<H>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    H: Deref<Target = Inner<K, V, S>> + Clone + Send + Sync + 'static,
{
    /// Returns the stale value and leaves `rest` to a job, or else runs it in place.
    pub fn detach_thread<R: 'static, T>(
        mut self,
        spawn: impl FnOnce(ThreadJob) -> T,
        wrap: fn(V) -> R,
        rest: impl FnOnce(Self) -> R + Send + 'static,
    ) -> R {
        let Some((id, cache)) = self.begin_handover() else { return rest(self) };
        let stale = self.leave_with_stale();
        let run = move || {
            let _scope = Polling::enter(id);
            self.resolve_blocking().map_or_else(|| rest(self), wrap)
        };
        let Some(stale) = stale else { return run() };
        let (refresh, context) = (Refresh(Some(cache)), Context::current());
        spawn(Box::new(move || refresh.end(context.run(run).is_ok())));
        wrap(stale)
    }

    /// Leaves `rest` to a job. Returns the stale value, or else waits for what the job returns.
    pub async fn detach_task<R, F, T>(
        mut self,
        spawn: impl FnOnce(TaskJob) -> T,
        wrap: fn(V) -> R,
        rest: impl FnOnce(Self) -> F + Clone + Send + 'static,
    ) -> R
    where
        R: Send + 'static,
        F: Future<Output = R> + Send + 'static,
    {
        let mut ticket = Self::new();
        if let Some((id, cache)) = self.begin_handover() {
            if let Some(stale) = self.leave_with_stale() {
                let (refresh, job) = (Refresh(Some(cache)), catching(self.go_on(wrap, rest)));
                spawn(Box::pin(async move { refresh.end(job.await.is_ok()) }));
                return wrap(stale);
            }
            let retry = self.prepare_retry();
            let job = catching(self.go_on(wrap, rest.clone()));
            let is_overdue = match start_and_wait(id, retry.patience, spawn, job).await {
                (Progress::Done(output, read), _) => {
                    tags::inherit(&read);
                    return output.unwrap_or_else(|payload| panic::resume_unwind(payload));
                }
                (_, is_overdue) => is_overdue,
            };
            // The job is lost, and another might be too, so this caller goes on as without `spawn`.
            if let Some(value) = ticket.retry(retry, is_overdue) {
                return wrap(value);
            }
        } else {
            ticket = self;
        }
        ticket.go_on(wrap, rest).await
    }

    async fn go_on<R, F: Future<Output = R>>(
        mut self,
        wrap: fn(V) -> R,
        rest: impl FnOnce(Self) -> F,
    ) -> R {
        if let Some(value) = self.resolve().await {
            return wrap(value);
        }
        rest(self).await
    }
}

/// Waits until the job has ended, or has failed to start within `patience`. Also returns whether that
/// ran out. A job that has started is the caller's own computation, so `max_wait` does not apply.
async fn start_and_wait<R: Send + 'static, T>(
    id: Id,
    patience: u64,
    spawn: impl FnOnce(TaskJob) -> T,
    job: impl Future<Output = thread::Result<R>> + Send + 'static,
) -> (Progress<R>, bool) {
    let (progress, signal) = (Arc::new(Mutex::new(Progress::Queued)), Signal::new(patience));
    let mut waiter = Waiter::new(Arc::clone(&signal), id, WaitMode::Task);
    // Before the job can start, so that it is the job that finds a cycle, as a body in place would.
    waiter.join_graph();
    let (report, wakeup) = (Arc::clone(&progress), Wakeup(signal, Ending::Answered));
    spawn(Box::pin(async move {
        *report.lock() = Progress::Running;
        let mut scope = Scope::started();
        let output = Scope::enclose(Some(&mut scope), Id::LOWEST, pin!(job)).await;
        *report.lock() = Progress::Done(output, scope.tags());
        drop(wakeup);
    }));
    loop {
        let verdict = poll_fn(|context| waiter.poll(context.waker())).await;
        let (is_overdue, mut progress) = (matches!(verdict, Verdict::Overdue), progress.lock());
        if !(is_overdue && matches!(*progress, Progress::Running)) {
            return (mem::replace(&mut *progress, Progress::Queued), is_overdue);
        }
    }
}

/// Runs a future in the caller's [`Context`], wherever it is polled, and catches its panic.
fn catching<F: Future>(future: F) -> impl Future<Output = thread::Result<F::Output>> {
    let context = Context::current();
    async move {
        let mut future = pin!(future);
        poll_fn(|task| match context.run(|| future.as_mut().poll(task)) {
            Ok(poll) => poll.map(Ok),
            Err(payload) => Poll::Ready(Err(payload)),
        })
        .await
    }
}

/// What a job takes along from its caller's thread.
struct Context {
    span: Span,
    #[cfg(feature = "testing")]
    sandbox: Option<crate::testing::Shared>,
}

impl Context {
    fn current() -> Self {
        Self {
            span: Span::current(),
            #[cfg(feature = "testing")]
            sandbox: crate::testing::current(),
        }
    }

    fn run<T>(&self, action: impl FnOnce() -> T) -> thread::Result<T> {
        #[cfg(feature = "testing")]
        let _sandbox = self.sandbox.clone().map(crate::testing::Sandbox::resume);
        panic::catch_unwind(AssertUnwindSafe(|| self.span.in_scope(action)))
    }
}

/// Counts a background refresh that panics or is dropped. The ticket counts one that returns an error.
struct Refresh<K, V, S, H: Deref<Target = Inner<K, V, S>>>(Option<H>);

impl<K, V, S, H: Deref<Target = Inner<K, V, S>>> Refresh<K, V, S, H> {
    fn end(mut self, has_returned: bool) {
        self.0.take_if(|_| has_returned);
    }
}

impl<K, V, S, H: Deref<Target = Inner<K, V, S>>> Drop for Refresh<K, V, S, H> {
    fn drop(&mut self) {
        if let Some(cache) = &self.0 {
            cache.core.erased().count_failed_refresh();
        }
    }
}
