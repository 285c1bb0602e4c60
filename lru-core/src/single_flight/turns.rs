//! The updates of one key, which run one after another in the order of their arrival.
//!
//! Each waits only for the one before it, so the end of an update wakes one caller.

use std::collections::VecDeque;
use std::sync::Arc;

use super::id::Id;
use super::signal::{Ending, Signal, Wakeup};
use super::wait_mode::WaitMode;
use super::waiter::Waiter;
use crate::expiry::time::NEVER;

struct Turn {
    id: Id,
    /// The next in line makes it.
    signal: Option<Arc<Signal>>,
}

#[derive(Default)]
pub(crate) struct Turns {
    /// The first one has its turn.
    queue: VecDeque<Turn>,
    /// The key has been written or invalidated since the first one read its value.
    pub(crate) is_overruled: bool,
}

impl Turns {
    pub(super) fn join(&mut self, id: Id) {
        self.queue.push_back(Turn { id, signal: None });
    }

    /// A caller is nearly always at one end of the queue, so the search starts from both.
    fn position(&self, id: Id) -> usize {
        let from_both_ends = (0..self.queue.len()).flat_map(|it| [it, self.queue.len() - 1 - it]);
        from_both_ends.into_iter().find(|&it| self.queue[it].id == id).expect("it has joined")
    }

    /// Begins the turn of `id`, or else returns a wait after which to ask again.
    pub(crate) fn begin(&mut self, id: Id, wait_mode: WaitMode) -> Result<(), Waiter> {
        let Some(before) = self.position(id).checked_sub(1) else {
            self.is_overruled = false;
            return Ok(());
        };
        let Turn { id: leader, signal } = &mut self.queue[before];
        let signal = signal.get_or_insert_with(|| Signal::new(NEVER));
        Err(Waiter::new(Arc::clone(signal), *leader, wait_mode))
    }

    /// Returns what wakes the next in line, if that is waiting.
    pub(super) fn leave(&mut self, id: Id) -> Option<Wakeup> {
        Some(Wakeup(self.queue.remove(self.position(id))?.signal?, Ending::Withdrawn))
    }
}
