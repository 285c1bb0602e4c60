//! The adaptive policy: LRU that passes over proven entries, for as long as that beats plain LRU.
//!
//! ```text
//!  oldest                                                          newest
//!  |<---- protected: the front segment ---->|<-- the window: the back -->|
//!  |     overdue      |                     |                            |
//!                     ^ where plain LRU would end
//! ```
//!
//! The window is an LRU list, which every new or used entry joins. An entry that reaches its end is
//! evicted and leaves a ghost, unless it has a life: then it is passed over, and is protected. While
//! more entries are protected than the [`Quota`] allows, the oldest of them spends a life to go
//! round again, or is evicted with its last. With a quota of zero this is exactly LRU.
//!
//! Each time it is passed over, an entry has earned a life if it was used while protected, or
//! several times in the window.
//! A new entry has one if the cache is still filling, or if its ghost is young enough.
//!
//! Plain LRU would hold the same entries, but with some ghosts in place of the overdue ones. So a
//! use of an overdue entry is a hit that LRU would have missed, and the return of such a ghost is a
//! miss that LRU would have hit. These gains and losses set the quota.
//!
//! Time is the number of ghosts made so far. Every step of a loop here is paid for by an earlier
//! insertion or use, so each operation is amortized O(1).

mod ghosts;
mod mark;
mod quota;

use ghosts::{Departure, Ghosts, Returned};
use mark::Mark;
use quota::Quota;

use crate::index::{End, Index, List, Segment, ShortHash, resize_column};

/// Insertions with no use between them are a scan, once they are this fraction of the cache.
const SCAN_SHARE: usize = 16;
const SHORTEST_SCAN: usize = 8;

/// A key that was protected in vain must come back this many times sooner than another. Otherwise
/// the keys of a long loop would push one another out in turn.
const HANDICAP: u32 = 4;

#[derive(Clone, Default)]
pub(super) struct Adaptive {
    marks: Box<[Mark]>,
    /// Closed while the cache is filling.
    ghosts: Ghosts,
    quota: Quota,
    counts: Counts,
    /// The next protected entry for the end of LRU to reach. Those before it are overdue or demoted.
    next_due: Option<Index>,
    /// The quota is given credit at most once each time the cache fills.
    may_get_credit: bool,
    insertions_since_use: usize,
}

/// How many entries have each kind of mark.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Counts {
    with_life: usize,
    protected: usize,
    overdue: usize,
}

impl Counts {
    #[inline]
    fn add(&mut self, mark: Mark) {
        self.with_life += usize::from(mark.lives() > 0);
        self.protected += usize::from(mark.is_protected());
        self.overdue += usize::from(mark.is_overdue());
    }

    #[inline]
    fn subtract(&mut self, mark: Mark) {
        self.with_life -= usize::from(mark.lives() > 0);
        self.protected -= usize::from(mark.is_protected());
        self.overdue -= usize::from(mark.is_overdue());
    }
}

impl Adaptive {
    /// Forgets the ghosts, whose room follows the capacity. The cache then counts as filling.
    pub(super) fn set_capacity(&mut self, capacity: usize) {
        resize_column(&mut self.marks, capacity, Mark::default());
        self.ghosts.close();
    }

    pub(super) fn insert(&mut self, list: &List, index: Index, hash: ShortHash) {
        self.insertions_since_use = self.insertions_since_use.wrapping_add(1);
        let has_life = !self.ghosts.is_open()
            || self.ghosts.take(hash).is_some_and(|ghost| {
                self.quota.record_return(&ghost);
                self.earns_life(list, &ghost)
            });
        self.attach(index, Mark::inserted(has_life));
        self.follow_lru(list);
    }

    /// Makes an entry the newest.
    #[inline]
    pub(super) fn record_use(&mut self, list: &mut List, index: Index) {
        self.insertions_since_use = 0;
        if self.counts.protected > 0 {
            return self.record_any_use(list, index);
        }
        self.marks[index as usize] = self.mark(index).used_in_window();
        list.promote(Segment::Back, index);
    }

    /// Whether the entry is protected is hard to predict, so no branch asks. It is out of line so that
    /// a hit under LRU need not save registers for it.
    fn record_any_use(&mut self, list: &mut List, index: Index) {
        let mark = self.mark(index);
        self.marks[index as usize] = mark.used();
        self.counts.protected -= usize::from(mark.is_protected());
        self.step_past(list, index);
        list.promote(Segment::Back, index);
        if mark.is_overdue() {
            self.record_gain(list);
        }
    }

    fn record_gain(&mut self, list: &List) {
        self.counts.overdue -= 1;
        self.quota.record_gain();
        self.follow_lru(list);
    }

    /// Only a demoted entry is in the front segment with no life.
    pub(super) fn demote(&mut self, list: &mut List, index: Index) {
        self.detach(list, index);
        self.attach(index, Mark::protected(0, self.ghosts.now(), false));
        list.demote(Segment::Front, index);
    }

    pub(super) fn choose_victim(&mut self, list: &mut List, len: usize) -> Index {
        self.quota.set_len(len);
        if self.may_get_credit || !self.ghosts.is_open() {
            self.consider_credit(list, len);
        }
        let quota = self.quota.get();
        let oldest = list.end(Segment::Front, End::Oldest);
        if let Some(demoted) = oldest.filter(|&it| self.mark(it).lives() == 0) {
            return demoted;
        }
        if self.counts.protected <= quota {
            if let Some(victim) = self.search_window(list, quota) {
                return victim;
            }
        }
        self.search_protected(list, quota)
    }

    /// Passes over the window's oldest entries until one has no life, or the quota is exceeded.
    #[inline]
    fn search_window(&mut self, list: &mut List, quota: usize) -> Option<Index> {
        // The quota is less than the cache's length, so the window does not run out within it.
        let first = list.end(Segment::Back, End::Oldest).expect("the window has an entry");
        if quota == 0 || self.mark(first).lives_on_leaving() == 0 {
            return Some(first);
        }
        self.next_due.get_or_insert(first);
        let (mut counts, now, mut next) = (self.counts, self.ghosts.now(), Some(first));
        while let Some(index) = next.filter(|_| counts.protected <= quota) {
            #[cfg(test)]
            crate::tests::count_step();
            let mark = &mut self.marks[index as usize];
            let lives = mark.lives_on_leaving();
            if lives == 0 {
                break;
            }
            counts.with_life += usize::from(mark.lives() == 0);
            counts.protected += 1;
            *mark = Mark::protected(lives, now, false);
            next = list.next_from(End::Oldest, index);
        }
        self.counts = counts;
        list.start_back_at(next);
        next.filter(|_| counts.protected <= quota)
    }

    /// Sends the oldest protected entries round again, until one has only its last life.
    #[inline]
    fn search_protected(&mut self, list: &mut List, quota: usize) -> Index {
        loop {
            #[cfg(test)]
            crate::tests::count_step();
            let index = list.end(Segment::Front, End::Oldest).expect("the quota is exceeded");
            let mark = self.mark(index);
            if quota == 0 || mark.lives() == 1 {
                return index;
            }
            self.marks[index as usize] =
                Mark::protected(mark.lives() - 1, self.ghosts.now(), mark.is_overdue());
            self.step_past(list, index);
            self.next_due.get_or_insert(index);
            list.promote(Segment::Front, index);
        }
    }

    /// Must be called before the entry leaves `list`.
    pub(super) fn remove(&mut self, list: &List, index: Index, hash: ShortHash, is_evicted: bool) {
        let mark = self.detach(list, index);
        let departure = match is_evicted {
            true if !mark.is_protected() => Departure::Early,
            _ if mark.lives_on_leaving() == 0 => return,
            // With none overdue, the cache holds what LRU would, and this is LRU's victim too.
            true if mark.is_overdue() || self.counts.overdue == 0 => Departure::Outlived,
            true => Departure::Early,
            false => Departure::Removed,
        };
        if self.ghosts.is_open() {
            self.ghosts.push(hash, departure);
        }
    }

    pub(super) fn relocate(&mut self, from: Index, to: Index) {
        self.marks[to as usize] = self.mark(from);
        if self.next_due == Some(from) {
            self.next_due = Some(to);
        }
    }

    #[inline]
    fn mark(&self, index: Index) -> Mark {
        self.marks[index as usize]
    }

    #[inline]
    fn attach(&mut self, index: Index, mark: Mark) {
        self.marks[index as usize] = mark;
        self.counts.add(mark);
    }

    /// Must be called before an entry leaves its place in `list`. Returns its mark.
    #[inline]
    fn detach(&mut self, list: &List, index: Index) -> Mark {
        let mark = self.mark(index);
        self.counts.subtract(mark);
        self.step_past(list, index);
        mark
    }

    /// Keeps `next_due` off an entry that is about to leave its place.
    #[inline]
    fn step_past(&mut self, list: &List, index: Index) {
        if self.next_due == Some(index) {
            self.next_due = list.next_from(End::Oldest, index);
        }
    }

    /// As in LIRS, a key may displace the oldest protected entry if it came back in less time than
    /// that entry has waited. One that was protected in vain is held to a stricter test.
    fn earns_life(&self, list: &List, ghost: &Returned) -> bool {
        let age = ghost.age * if ghost.departure == Departure::Outlived { HANDICAP } else { 1 };
        let oldest = list.end(Segment::Front, End::Oldest);
        self.counts.with_life < self.quota.get()
            || oldest.is_none_or(|oldest| age <= self.mark(oldest).age(self.ghosts.now()))
    }

    /// A new cache has no lead to risk, and yet only protection can win the second round of a loop,
    /// or save a hot set from the first scan. So it gets credit if most of its older half is unused,
    /// or when a scan comes. Most recursions show neither sign, and for them one loss is costly.
    fn consider_credit(&mut self, list: &List, len: usize) {
        let mut is_due = self.insertions_since_use >= SHORTEST_SCAN.max(len / SCAN_SHARE);
        if !self.ghosts.is_open() {
            self.ghosts.open(self.marks.len());
            let older = list.iter().take(len / 2);
            is_due |= older.filter(|&it| self.mark(it).is_unused()).count() >= len / 4;
        }
        self.may_get_credit = !is_due;
        if is_due {
            self.quota.give_credit();
        }
    }

    /// Moves the end of LRU past the oldest entries and ghosts, until LRU would hold no more than
    /// the cache does.
    #[inline]
    fn follow_lru(&mut self, list: &List) {
        while self.ghosts.held_by_lru() > self.counts.overdue {
            #[cfg(test)]
            crate::tests::count_step();
            let is_next = |mark: Mark| {
                mark.is_overdue() | (mark.age(self.ghosts.now()) >= self.ghosts.reach())
            };
            match self.next_due.filter(|&it| is_next(self.mark(it))) {
                Some(index) => {
                    let mark = &mut self.marks[index as usize];
                    self.counts.overdue += usize::from(!mark.is_overdue());
                    *mark = mark.overdue();
                    self.next_due = list.next_from(End::Oldest, index);
                }
                None => self.ghosts.shorten_reach(),
            }
        }
    }

    /// Asserts that the marks, the counts and the list agree.
    #[cfg(test)]
    pub(super) fn check(&self, list: &List) {
        let mut counts = Counts::default();
        list.iter().for_each(|it| counts.add(self.mark(it)));
        assert_eq!(counts, self.counts);
        let first = list.end(Segment::Front, End::Oldest);
        let front: Vec<_> =
            std::iter::successors(first, |&it| list.next_from(End::Oldest, it)).collect();
        assert!(list.iter().filter(|&it| self.mark(it).is_protected()).eq(front.iter().copied()));
        assert!(front.is_sorted_by_key(|&it| self.mark(it).lives() > 0), "the demoted come first");
        assert!(self.next_due.is_none_or(|it| front.contains(&it)));
        let reached = front.iter().take_while(|&&it| Some(it) != self.next_due);
        assert!(reached.map(|&it| self.mark(it)).all(|it| it.is_overdue() || it.lives() == 0));
        self.ghosts.check();
    }
}
