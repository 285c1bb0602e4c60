//! Evaluates a function's options once, though they may call that very function.
//!
//! Such a call cannot wait for the cache, so it gets a stand-in, which stores nothing and never waits.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use crate::expiry::time;
use crate::mode::Mode;
use crate::single_flight::{
    DEFAULT_MAX_WAIT, Ending, Id, Signal, Verdict, WaitMode, Waiter, Wakeup,
};
use crate::sync::Finally;
use crate::{Builder, DefaultHashBuilder};

pub(crate) fn stand_in<K, V, S: BuildHasher + Default, M: Mode>() -> Builder<K, V, S, M> {
    let mut builder = Builder::with_hasher(S::default());
    (builder.settings.limit, builder.settings.is_stand_in) = (Some(0), true);
    builder.sharing.max_wait = Some(Duration::ZERO);
    builder
}

/// For a cache of one thread: the function's builder, unless this thread is evaluating its options.
pub(crate) fn unless_within<K, V, S: BuildHasher + Default, M: Mode>(
    id: TypeId,
    configure: &dyn Fn() -> Builder<K, V, S, M>,
) -> Builder<K, V, S, M> {
    // It has no destructor, so it works while the thread exits. It owns no memory while it is empty.
    thread_local! {
        static WITHIN: RefCell<std::mem::ManuallyDrop<Vec<TypeId>>> =
            const { RefCell::new(std::mem::ManuallyDrop::new(Vec::new())) };
    }
    if WITHIN.with_borrow(|all| all.contains(&id)) {
        return stand_in();
    }
    WITHIN.with_borrow_mut(|all| all.push(id));
    let _leave = Finally(|| {
        WITHIN.with_borrow_mut(|all| {
            all.pop();
            all.shrink_to_fit();
        });
    });
    configure()
}

pub(crate) type Erased = &'static (dyn Any + Send + Sync);

#[derive(Clone, Default)]
enum Progress {
    #[default]
    Open,
    Building(Id, Arc<Signal>),
    /// The options have taken so long that they may be waiting, unseen, for a call of the function.
    Overdue,
    Built(Erased),
}

#[derive(Default)]
struct Setup {
    progress: Progress,
    stand_in: Option<Erased>,
}

static SETUPS: Mutex<Option<HashMap<TypeId, Setup, DefaultHashBuilder>>> = Mutex::new(None);

#[inline(never)]
fn lock_setup(id: TypeId) -> MappedMutexGuard<'static, Setup> {
    MutexGuard::map(SETUPS.lock(), |all| all.get_or_insert_default().entry(id).or_default())
}

fn with_setup<T>(id: TypeId, action: impl FnOnce(&mut Setup) -> T) -> T {
    action(&mut lock_setup(id))
}

/// For a cache that threads share: builds it or waits for whoever does, unless that could never end.
/// Then the error is a stand-in. `build` is told which of the two to make.
pub(crate) fn once(id: TypeId, build: &dyn Fn(bool) -> Erased) -> Result<Erased, Erased> {
    loop {
        let signal = Signal::new(time::nanos(DEFAULT_MAX_WAIT));
        let found = with_setup(id, |Setup { progress, .. }| match progress {
            Progress::Open => std::mem::replace(
                progress,
                Progress::Building(Id::new(WaitMode::Thread), signal.clone()),
            ),
            _ => progress.clone(),
        });
        let verdict = match found {
            Progress::Built(cache) => return Ok(cache),
            Progress::Open => return Ok(lead(id, signal, build)),
            Progress::Overdue => break,
            Progress::Building(leader, signal) => {
                Waiter::new(signal, leader, WaitMode::Thread).poll(Waker::noop())
            }
        };
        match verdict {
            Poll::Ready(Verdict::Woken(_)) => {}
            Poll::Ready(Verdict::Overdue) => with_setup(id, |setup| {
                if let Progress::Building(..) = setup.progress {
                    setup.progress = Progress::Overdue;
                }
            }),
            _ => break,
        }
    }
    Err(with_setup(id, |setup| setup.stand_in).unwrap_or_else(|| {
        let stand_in = build(true);
        with_setup(id, |setup| *setup.stand_in.get_or_insert(stand_in))
    }))
}

fn lead(id: TypeId, signal: Arc<Signal>, build: &dyn Fn(bool) -> Erased) -> Erased {
    let _wakeup = Wakeup(signal, Ending::Withdrawn);
    let panicked = Finally(|| with_setup(id, |setup| setup.progress = Progress::Open));
    let cache = build(false);
    std::mem::forget(panicked);
    with_setup(id, |setup| setup.progress = Progress::Built(cache));
    cache
}
