//! The adaptive policy: LRU that passes over proven entries, for as long as that beats plain LRU.
//!
//! ```text
//!  oldest                                                   newest
//!  |<---- protected: the front segment ---->|<-- the window: the back -->|
//!  |     overdue      |       passed        |                            |
//!                     ^ where plain LRU would end
//! ```
//!
//! The window is an LRU list, which every new or used entry joins. When an entry reaches its end,
//! it is evicted and leaves a ghost, unless it has a life to spend: then it is passed over, and is
//! protected. While more entries are protected than the [`Quota`] allows, the oldest of them
//! spends a life to go round again, or is evicted. With a quota of zero this is exactly LRU.
//!
//! An entry earns a life by a use while it is protected. A new entry starts with one if its ghost
//! is younger than the oldest protected entry, as in LIRS, or if the cache is still filling.
//!
//! Plain LRU would hold the window, the passed entries, and some ghosts in place of the overdue
//! entries. So a use of an overdue entry is a hit that LRU would have missed, and the return of
//! such a ghost is a miss that LRU would have hit. These gains and losses set the quota.
//!
//! Time is the number of ghosts made so far. Every step of a loop here is paid for by an earlier
//! insertion or use, so each operation is amortized O(1).

mod ghosts;
mod mark;
mod quota;

use ghosts::{Departure, Ghosts};
use mark::{Mark, Place};
use quota::Quota;

use crate::index::{End, Index, List, Segment, ShortHash, resize_column};

#[derive(Clone, Default)]
pub(super) struct Adaptive {
    marks: Box<[Mark]>,
    ghosts: Ghosts,
    quota: Quota,
    /// The length of the front segment.
    protected: usize,
    /// How many of those are overdue.
    overdue: usize,
    /// The next protected entry for the end of LRU to reach. Those before it are overdue or demoted.
    next_due: Option<Index>,
}

impl Adaptive {
    /// Forgets the ghosts, whose room follows the capacity. The cache then counts as filling.
    pub(super) fn set_capacity(&mut self, capacity: usize) {
        resize_column(&mut self.marks, capacity, Mark::UNUSED);
        self.ghosts.close();
    }

    pub(super) fn insert(&mut self, list: &List, index: Index, hash: ShortHash) {
        if !self.ghosts.is_open() {
            self.marks[index as usize] = Mark::UNUSED;
            return;
        }
        let is_proven = self.ghosts.take(hash).is_some_and(|ghost| {
            self.quota.record_return(&ghost);
            // One that was protected in vain must do twice as well. Otherwise the keys of a long
            // loop would push one another out in turn.
            let age = ghost.age << u32::from(ghost.departure == Departure::Outlived);
            let oldest = list.end(Segment::Front, End::Oldest);
            oldest.is_none_or(|oldest| age <= self.age(oldest))
        });
        self.marks[index as usize] = Mark::in_window(u32::from(is_proven));
        self.follow_lru(list);
    }

    /// Must be called before the entry moves to the newest end of the window.
    #[inline]
    pub(super) fn record_use(&mut self, list: &List, index: Index) {
        // Uses in the window come in bursts, and say little about later ones.
        if self.marks[index as usize].place() != Place::Window {
            self.return_to_window(list, index);
        }
    }

    #[inline(never)]
    fn return_to_window(&mut self, list: &List, index: Index) {
        let mark = self.release(list, index);
        let lives = mark.lives() + u32::from(mark.place() != Place::Unused);
        self.marks[index as usize] = Mark::in_window(lives.min(Mark::MOST_LIVES));
        if mark.place() == Place::Overdue {
            self.quota.record_gain();
            self.follow_lru(list);
        }
    }

    /// Must be called before the entry moves to the oldest end of the front segment. Only a demoted
    /// entry is there with no life.
    pub(super) fn demote(&mut self, list: &List, index: Index) {
        self.release(list, index);
        self.protected += 1;
        self.marks[index as usize] = Mark::new(Place::Passed, 0, self.ghosts.now());
    }

    pub(super) fn choose_victim(&mut self, list: &mut List, len: usize) -> Index {
        self.quota.set_len(len);
        if !self.ghosts.is_open() {
            self.finish_filling(list, len);
        }
        let quota = self.quota.get();
        loop {
            #[cfg(test)]
            crate::tests::count_step();
            let oldest = list.end(Segment::Front, End::Oldest);
            let due = oldest.filter(|&it| self.protected > quota || self.lives(it) == 0);
            let (index, cost) = match due {
                Some(index) => (index, 1),
                None => (list.end(Segment::Back, End::Oldest).expect("the quota is below len"), 0),
            };
            if quota == 0 || self.lives(index) <= cost {
                return index;
            }
            self.protect(list, index, self.lives(index) - cost);
        }
    }

    /// Must be called before the entry leaves `list`.
    pub(super) fn remove(&mut self, list: &List, index: Index, hash: ShortHash, is_evicted: bool) {
        let mark = self.release(list, index);
        let departure = match (is_evicted, mark.place()) {
            (true, Place::Window | Place::Unused) => Departure::Early,
            _ if mark.lives() == 0 => return,
            // With none overdue, the cache holds what LRU would, and this is LRU's victim too.
            (true, Place::Passed) if self.overdue > 0 => Departure::Early,
            (true, _) => Departure::Outlived,
            (false, _) => Departure::Removed,
        };
        if self.ghosts.is_open() {
            self.ghosts.push(hash, departure);
        }
    }

    pub(super) fn relocate(&mut self, from: Index, to: Index) {
        self.marks[to as usize] = self.marks[from as usize];
        if self.next_due == Some(from) {
            self.next_due = Some(to);
        }
    }

    fn lives(&self, index: Index) -> u32 {
        self.marks[index as usize].lives()
    }

    /// The time since a protected entry was last passed over.
    fn age(&self, index: Index) -> u32 {
        self.marks[index as usize].age(self.ghosts.now())
    }

    /// If most of the older half has never been used, this may be the first round of a loop, and
    /// only keeping those entries can win the second. If most has been used and then left alone, as
    /// in a recursion, LRU is doing well and nothing is risked.
    #[cold]
    fn finish_filling(&mut self, list: &List, len: usize) {
        self.ghosts.open(self.marks.len());
        let older = list.iter().take(len / 2);
        if older.filter(|&it| self.marks[it as usize].place() == Place::Unused).count() >= len / 4 {
            self.quota.advance_credit();
        }
    }

    /// Makes an entry the newest of the protected ones.
    #[inline]
    fn protect(&mut self, list: &mut List, index: Index, lives: u32) {
        let is_overdue = self.release(list, index).place() == Place::Overdue;
        let place = if is_overdue { Place::Overdue } else { Place::Passed };
        self.marks[index as usize] = Mark::new(place, lives, self.ghosts.now());
        self.protected += 1;
        self.overdue += usize::from(is_overdue);
        self.next_due.get_or_insert(index);
        list.promote(Segment::Front, index);
    }

    /// Takes an entry out of the counts before it leaves its place, and returns its mark.
    #[inline]
    fn release(&mut self, list: &List, index: Index) -> Mark {
        let mark = self.marks[index as usize];
        self.protected -= usize::from(mark.is_protected());
        self.overdue -= usize::from(mark.place() == Place::Overdue);
        if self.next_due == Some(index) {
            self.next_due = list.next_from(End::Oldest, index);
        }
        mark
    }

    /// Moves the end of LRU past the oldest entries and ghosts, until LRU would hold no more than
    /// the cache does.
    #[inline]
    fn follow_lru(&mut self, list: &List) {
        while self.ghosts.held_by_lru() > self.overdue {
            #[cfg(test)]
            crate::tests::count_step();
            let Some(index) = self.next_due else {
                self.ghosts.shorten_reach();
                continue;
            };
            let mark = self.marks[index as usize];
            if mark.place() == Place::Passed {
                if self.age(index) < self.ghosts.reach() {
                    self.ghosts.shorten_reach();
                    continue;
                }
                self.marks[index as usize] = mark.overdue();
                self.overdue += 1;
            }
            self.next_due = list.next_from(End::Oldest, index);
        }
    }

    /// Asserts that the marks, the counts and the list agree.
    #[cfg(test)]
    pub(super) fn check(&self, list: &List) {
        let first = list.end(Segment::Front, End::Oldest);
        let front =
            Vec::from_iter(std::iter::successors(first, |&it| list.next_from(End::Oldest, it)));
        let mark = |index: Index| self.marks[index as usize];
        let is_overdue = |index: Index| mark(index).place() == Place::Overdue;
        assert!(list.iter().filter(|&it| mark(it).is_protected()).eq(front.iter().copied()));
        assert_eq!(self.protected, front.len());
        assert_eq!(self.overdue, front.iter().filter(|&&it| is_overdue(it)).count());
        assert!(front.is_sorted_by_key(|&it| self.lives(it) > 0), "the demoted come first");
        assert!(self.next_due.is_none_or(|it| front.contains(&it)));
        let mut reached = front.iter().take_while(|&&it| Some(it) != self.next_due);
        assert!(reached.all(|&it| is_overdue(it) || self.lives(it) == 0));
        self.ghosts.check();
    }
}
