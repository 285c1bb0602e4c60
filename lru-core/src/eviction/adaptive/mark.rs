//! What the adaptive policy knows of an entry, in four bytes.

const PROTECTED: u32 = 1;
/// Protected, where plain LRU would have evicted it.
const OVERDUE: u32 = 2;
const LIVES_SHIFT: u32 = 2;
const MOST_LIVES: u32 = 7;
const COUNT_SHIFT: u32 = 5;

/// Uses in the window come in bursts, and fewer than this say little about later ones.
const USES_FOR_A_LIFE: u32 = 4;

/// From the lowest bit up: two flags, the lives, and a count. For an entry in the window the count is
/// of its uses there, and for a protected one it is the time at which it was last passed over.
///
/// The count wraps around. The entry then seems unused or young, which can only cost hits.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark(u32);

impl Mark {
    pub(super) const MOST_AGE: u32 = u32::MAX >> COUNT_SHIFT;

    pub(super) fn inserted(has_life: bool) -> Self {
        Self(u32::from(has_life) << LIVES_SHIFT)
    }

    pub(super) fn protected(lives: u32, now: u32, is_overdue: bool) -> Self {
        let flags = if is_overdue { PROTECTED | OVERDUE } else { PROTECTED };
        Self(now << COUNT_SHIFT | lives << LIVES_SHIFT | flags)
    }

    /// After a use, which puts the entry in the window. One use of a protected entry earns a life.
    #[inline]
    pub(super) fn used(self) -> Self {
        let rewarded = self.lives() << LIVES_SHIFT | USES_FOR_A_LIFE << COUNT_SHIFT;
        // An index in place of an `if`, because the processor cannot predict this choice.
        [self.used_in_window(), Self(rewarded)][usize::from(self.is_protected())]
    }

    #[inline]
    pub(super) fn used_in_window(self) -> Self {
        Self(self.0.wrapping_add(1 << COUNT_SHIFT))
    }

    pub(super) fn overdue(self) -> Self {
        Self(self.0 | OVERDUE)
    }

    #[inline]
    pub(super) fn is_protected(self) -> bool {
        self.0 & PROTECTED != 0
    }

    pub(super) fn is_overdue(self) -> bool {
        self.0 & OVERDUE != 0
    }

    pub(super) fn is_unused(self) -> bool {
        !self.is_protected() && self.count() == 0
    }

    pub(super) fn lives(self) -> u32 {
        self.0 >> LIVES_SHIFT & MOST_LIVES
    }

    /// The lives, with the one that uses in the window may have earned.
    pub(super) fn lives_on_leaving(self) -> u32 {
        let has_earned = !self.is_protected() & (self.count() >= USES_FOR_A_LIFE);
        (self.lives() + u32::from(has_earned)).min(MOST_LIVES)
    }

    /// The time since a protected entry was last passed over.
    pub(super) fn age(self, now: u32) -> u32 {
        now.wrapping_sub(self.count()) & Self::MOST_AGE
    }

    fn count(self) -> u32 {
        self.0 >> COUNT_SHIFT
    }
}
