//! Names for computations and waits, and which computations enclose the code that is running.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::future::poll_fn;
use std::pin::Pin;

use super::wait_mode::WaitMode;
use crate::sync;

/// Names a computation or a wait. It is packed, since each level of a recursion has one on the stack.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(C, packed(4))]
pub(crate) struct Id {
    /// Rises with each id that the thread makes. It is odd for a task.
    pub(super) serial: u64,
    /// The low bits of the thread's number. If those come round again, the worst is a body that runs twice.
    pub(super) thread: u32,
}

impl Ord for Id {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.thread, self.serial).cmp(&(other.thread, other.serial))
    }
}

impl PartialOrd for Id {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

sync::thread_local! {
    static LAST_SERIAL: Cell<u64> = const { Cell::new(0) };
    static POLLING: RefCell<Vec<Id>> = const { RefCell::new(Vec::new()) };
}

impl Id {
    pub(crate) const LOWEST: Self = Self { thread: 0, serial: 0 };
    pub(super) const HIGHEST: Self = Self { thread: u32::MAX, serial: u64::MAX };

    #[inline]
    pub(crate) fn new(wait_mode: WaitMode) -> Self {
        let serial = LAST_SERIAL.with(|last| {
            last.set(last.get() + 2);
            last.get()
        });
        Self {
            thread: sync::thread_number() as u32,
            serial: serial + matches!(wait_mode, WaitMode::Task) as u64,
        }
    }

    /// For a blocking body that is to run on a thread not yet known. Like a task's id, it encloses only
    /// what runs within [`Polling`].
    pub(crate) fn detached() -> Self {
        Self { thread: 0, serial: sync::unique_number() * 2 + 1 }
    }

    #[inline]
    pub(crate) fn is_lowest(self) -> bool {
        self.serial == 0
    }

    #[inline]
    pub(super) fn is_task(self) -> bool {
        self.serial % 2 == 1
    }

    /// Whether what this thread does now is part of this computation, which must not have ended.
    pub(super) fn encloses_this_thread(self) -> bool {
        if self.is_task() {
            POLLING.try_with(|stack| stack.borrow().contains(&self)).unwrap_or(false)
        } else {
            self.thread == sync::thread_number() as u32
        }
    }

    /// Stands for all of this thread's own computations.
    pub(super) fn whole_thread(self) -> Self {
        Self { serial: 0, ..self }
    }

    /// What a wait that holds up this computation is filed under.
    pub(super) fn owner(self) -> Self {
        if self.is_task() { self } else { self.whole_thread() }
    }

    /// Polls `future` as a part of this computation.
    pub(crate) fn enclose<F: Future>(
        self,
        mut future: Pin<&mut F>,
    ) -> impl Future<Output = F::Output> {
        poll_fn(move |context| {
            let _scope = Polling::enter(self);
            future.as_mut().poll(context)
        })
    }
}

/// Marks a task's computation as enclosing whatever this thread does, until dropped.
pub(crate) struct Polling(());

impl Polling {
    /// Returns `None` for a thread's computation, which needs no mark.
    #[inline]
    pub(crate) fn enter(id: Id) -> Option<Self> {
        if id.is_task() { Some(Self::push(id)) } else { None }
    }

    fn push(id: Id) -> Self {
        let _ = POLLING.try_with(|stack| stack.borrow_mut().push(id));
        Self(())
    }

    /// The marked computations, outermost first.
    pub(super) fn all() -> Vec<Id> {
        POLLING.try_with(|stack| stack.borrow().clone()).unwrap_or_default()
    }
}

impl Drop for Polling {
    fn drop(&mut self) {
        let _ = POLLING.try_with(|stack| stack.borrow_mut().pop());
    }
}
