//! Notices a recursion that the default limit makes far slower than its author meant it to be.
//!
//! It follows one computation at a time, and counts the evictions of the calls within it. A recursion
//! that begins while another call is followed is taken up from one of its inner calls.

use std::io::{self, Write};
use std::panic::Location;

use parking_lot::Mutex;

use super::id::Id;
use crate::engine::DEFAULT_LIMIT;
use crate::trace::{Event, Label};

const MOST_EVICTIONS: u32 = 100_000;

/// Tells a function from all others, whatever its thread and its generic arguments.
pub(crate) type Origin = (&'static Location<'static>, &'static str);

#[derive(Clone)]
pub(crate) struct Watchdog {
    function: String,
    origin: Origin,
    followed: Option<Id>,
    evictions: u32,
}

impl Watchdog {
    pub(crate) fn new(function: &str, origin: Origin) -> Box<Self> {
        Box::new(Self { function: function.to_owned(), origin, followed: None, evictions: 0 })
    }

    #[inline]
    pub(super) fn begin(&mut self, id: Id) {
        if self.followed.is_none() {
            (self.followed, self.evictions) = (Some(id), 0);
        }
    }

    #[inline]
    pub(super) fn end(&mut self, id: Id) {
        if self.followed == Some(id) {
            self.followed = None;
        }
    }

    /// Counts an eviction by the computation `id`, which this thread has just finished. Returns whether
    /// that is one too many.
    pub(super) fn count_eviction(&mut self, id: Id) -> bool {
        let is_within = self.followed.is_some_and(|it| it != id && it.encloses_this_thread());
        self.evictions += u32::from(is_within);
        self.evictions > MOST_EVICTIONS
    }

    pub(super) fn into_notice(self: Box<Self>) -> Notice {
        Notice(self)
    }
}

/// Prints when it is dropped, which is after the lock.
pub(super) struct Notice(Box<Watchdog>);

impl Drop for Notice {
    fn drop(&mut self) {
        static PRINTED: Mutex<Vec<Origin>> = Mutex::new(Vec::new());
        let mut printed = PRINTED.lock();
        if !printed.contains(&self.0.origin) {
            printed.push(self.0.origin);
            drop(printed);
            let line = format!(
                "lru_cached: `{}` has evicted over {MOST_EVICTIONS} entries within one call, at the \
                 default limit of {DEFAULT_LIMIT}. Write `limit = usize::MAX` or `per_call`.\n",
                self.0.function
            );
            // Unlike `eprintln!`, this does not panic if standard error is closed.
            let _ = io::stderr().write_all(line.as_bytes());
            Label::new(&self.0.function).emit(Event::RecursionNotice);
        }
    }
}
