//! The tags that a running computation gathers.
//!
//! Each call has a [`Scope`]. While its body runs, that is *entered*: its frame is the thread's current one, and gets
//! the tags of whatever is read. A blocking body enters once, and a future for each poll, so tasks that share a thread
//! stay apart. When the call ends, however it ends, the frame that is then current inherits all that it has gathered.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::future::poll_fn;
use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::sync::Arc;

use super::name::Name;
use super::set::Tags;
use super::space::{Moment, Space, Tick};
use crate::single_flight::{Id, Polling};
use crate::sync::{self, Mutex};

type Gathered = Arc<Mutex<Tags>>;

/// The attempts that have tags, for the callers who are about to wait for them.
static ATTEMPTS: parking_lot::Mutex<BTreeMap<Id, Gathered>> =
    parking_lot::Mutex::new(BTreeMap::new());

sync::thread_local! {
    /// It owns nothing between calls. So it needs no destructor, and works while the thread exits.
    static CURRENT: RefCell<ManuallyDrop<Frame>> = const { RefCell::new(ManuallyDrop::new(Frame::OUTSIDE)) };
}

struct Frame {
    began: Moment,
    /// Most computations meet no tag, and allocate nothing.
    gathered: Option<Gathered>,
    /// Its place in [`ATTEMPTS`] once it has tags, unless it is [`Id::LOWEST`].
    id: Id,
    /// False for the frame of a thread that runs no computation.
    is_computation: bool,
}

impl Frame {
    const OUTSIDE: Self =
        Self { began: Moment::FIRST, gathered: None, id: Id::LOWEST, is_computation: false };

    fn gather(&mut self, change: impl FnOnce(&mut Tags, Moment)) {
        if self.gathered.is_none() {
            self.gathered = Some(Arc::new(Mutex::new(Tags::NONE)));
            self.publish();
        }
        if let Some(tags) = &self.gathered {
            change(&mut tags.lock(), self.began);
        }
    }

    #[cold]
    fn publish(&self) {
        if let Some(gathered) = self.gathered.as_ref().filter(|_| !self.id.is_lowest()) {
            ATTEMPTS.lock().insert(self.id, Arc::clone(gathered));
        }
    }

    #[inline]
    fn tags(&self) -> Tags {
        #[cold]
        fn copy(tags: &Gathered) -> Tags {
            tags.lock().clone()
        }
        self.gathered.as_ref().map_or(Tags::NONE, copy)
    }
}

/// Runs `action` on the frame of the computation that is running, if there is one.
#[inline]
fn with_current(action: impl FnOnce(&mut Frame)) {
    let _ = CURRENT.try_with(|current| {
        let mut frame = current.borrow_mut();
        if frame.is_computation {
            action(&mut frame);
        }
    });
}

pub(super) fn add(tag: &dyn Display) {
    let mut is_running = false;
    with_current(|_| is_running = true);
    if is_running {
        // Outside of the borrow, since `Display` may call a memoized function.
        let tag = Space::current().tag(&Name::of(tag));
        with_current(|frame| frame.gather(|tags, began| tags.add(&tag, began, began)));
    }
}

/// Gives the tags of a value that was read to the computation that is running.
#[inline]
pub(crate) fn inherit(tags: &Tags) {
    #[cold]
    fn merge(frame: &mut Frame, read: &Tags) {
        frame.gather(|tags, began| tags.merge(read, began));
    }
    if !tags.is_empty() {
        with_current(|frame| merge(frame, tags));
    }
}

/// Whether it is known already that an attempt's value will be invalid.
pub(crate) fn is_doomed(attempt: Id) -> bool {
    let gathered = ATTEMPTS.lock().get(&attempt).cloned();
    gathered.is_some_and(|tags| !tags.lock().is_valid())
}

pub struct Scope {
    /// While the scope is entered, this is the frame that it has displaced.
    frame: Frame,
    is_entered: bool,
}

impl Scope {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self { frame: Frame { is_computation: true, ..Frame::OUTSIDE }, is_entered: false }
    }

    #[inline]
    pub(crate) fn started() -> Self {
        let mut scope = Self::new();
        scope.start();
        scope
    }

    /// Notes that the computation, or the wait for one, begins now. The scope must not be entered.
    #[inline]
    pub(crate) fn start(&mut self) {
        self.frame.began = Moment::now();
    }

    /// Makes this the running computation, as the attempt `id`, until it is left or dropped.
    #[inline]
    pub(crate) fn enter(&mut self, id: Id) {
        if !self.is_entered {
            if self.frame.id.is_lowest() {
                self.frame.id = id;
                if self.frame.gathered.is_some() {
                    self.frame.publish();
                }
            }
            self.swap();
        }
    }

    #[inline]
    pub(crate) fn leave(&mut self) {
        if self.is_entered {
            self.swap();
        }
    }

    #[inline]
    fn swap(&mut self) {
        let _ = CURRENT.try_with(|current| mem::swap(&mut **current.borrow_mut(), &mut self.frame));
        self.is_entered = !self.is_entered;
    }

    /// Enters until the guard is dropped.
    #[inline]
    pub(crate) fn entered(&mut self, id: Id) -> Entered<'_> {
        self.enter(id);
        Entered(self)
    }

    /// As [`Id::enclose`], and within the scope if there is one.
    pub(crate) fn enclose<F: Future>(
        mut scope: Option<&mut Self>,
        id: Id,
        mut future: Pin<&mut F>,
    ) -> impl Future<Output = F::Output> {
        poll_fn(move |context| {
            let _polling = Polling::enter(id);
            let _entered = scope.as_mut().map(|it| it.entered(id));
            future.as_mut().poll(context)
        })
    }

    /// Leaves the scope, and returns the tags for the computation's value.
    #[inline]
    pub(crate) fn tags(&mut self) -> Tags {
        self.leave();
        self.frame.tags()
    }

    /// Leaves the scope, and tells whether the computation's value may be stored.
    #[inline]
    pub(crate) fn is_valid(&mut self) -> bool {
        self.leave();
        self.frame.gathered.is_none() || self.frame.tags().is_valid()
    }

    /// Adds the tags that the value has brought from a store.
    pub(crate) fn add(&mut self, read: &Tags) {
        self.leave();
        if !read.is_empty() {
            // They have just been checked, so the time that the store took does not count against them.
            self.frame.gather(|tags, _| tags.merge(read, Moment::now()));
        }
    }

    /// Takes on what another scope has gathered for the same value, and its beginning if that was earlier.
    pub(crate) fn absorb(&mut self, other: &Self) {
        self.frame.began = self.frame.began.min(other.frame.began);
        let read = other.frame.tags();
        if !read.is_empty() {
            self.frame.gather(|tags, _| tags.merge(&read, other.frame.began));
        }
    }

    /// Leaves the scope, and gives its tags to the computation around it.
    #[cold]
    fn end(&mut self) {
        self.leave();
        if let Some(gathered) = self.frame.gathered.take() {
            if !self.frame.id.is_lowest() {
                ATTEMPTS.lock().remove(&self.frame.id);
            }
            let tags = gathered.lock().clone();
            inherit(&tags);
        }
    }
}

impl Drop for Scope {
    #[inline]
    fn drop(&mut self) {
        if self.is_entered || self.frame.gathered.is_some() {
            self.end();
        }
    }
}

/// An entered scope for one level of a `per_call` recursion, which has too little to do to pay for its own.
///
/// If the computation around it has no tags yet and no invalidation has come since that began, it gathers there.
/// Until this level ends, the two have the same tags.
pub(crate) struct Level {
    _own: Option<Box<Scope>>,
}

impl Level {
    #[inline]
    pub(crate) fn enter() -> Self {
        let mut may_share = false;
        with_current(|frame| may_share = frame.gathered.is_none() && frame.began.is_this_tick());
        if may_share { Self { _own: None } } else { Self::with_own_scope() }
    }

    #[cold]
    fn with_own_scope() -> Self {
        let mut scope = Box::new(Scope::started());
        scope.enter(Id::LOWEST);
        Self { _own: Some(scope) }
    }

    /// Ends the level, and returns the tags for its value.
    #[inline]
    pub(crate) fn finish(self) -> Tags {
        let mut tags = Tags::NONE;
        with_current(|frame| tags = frame.tags());
        tags
    }
}

/// Leaves its scope when dropped.
pub struct Entered<'a>(&'a mut Scope);

impl Drop for Entered<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.leave();
    }
}

/// The tags of the value or the error that a flight has for other callers.
#[derive(Default)]
pub(crate) struct Outcome(Option<Box<(Tags, Tick)>>);

impl Outcome {
    /// Notes the end of an attempt. If there are several, the outcome has the tags of all.
    pub(crate) fn add(&mut self, scope: &mut Scope) {
        let (new, began) = (scope.tags(), scope.frame.began);
        if !new.is_empty() {
            let (tags, tick) =
                &mut **self.0.get_or_insert_with(|| Box::new((Tags::NONE, Tick::MAX)));
            tags.merge(&new, Moment::now());
            *tick = began.tick.min(*tick);
        }
    }

    pub(crate) fn is_valid(&self) -> bool {
        self.0.as_deref().is_none_or(|it| it.0.is_valid())
    }

    /// Whether a caller may have it. One that is invalid is only for those who came before any invalidation that
    /// could have hit it.
    pub(crate) fn suits(&self, caller: &Scope) -> bool {
        self.0
            .as_deref()
            .is_none_or(|(tags, tick)| caller.frame.began.tick <= *tick || tags.is_valid())
    }

    pub(crate) fn inherit(&self) {
        self.0.iter().for_each(|it| inherit(&it.0));
    }
}
