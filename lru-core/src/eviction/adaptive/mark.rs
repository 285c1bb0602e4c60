//! What the adaptive policy knows of an entry, in four bytes.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Window = 0,
    /// In the window, and not used since it was inserted into a cache that was filling.
    Unused = 1,
    /// Protected, and plain LRU would hold it too.
    Passed = 2,
    /// Protected, and plain LRU would have evicted it.
    Overdue = 3,
}

const PLACE_BITS: u32 = 2;
const LIFE_BITS: u32 = 3;
const TIME_SHIFT: u32 = PLACE_BITS + LIFE_BITS;

/// From the lowest bit up: the place, the lives, and the time at which it was last passed over.
#[derive(Clone, Copy)]
pub(super) struct Mark(u32);

impl Mark {
    pub(super) const MOST_LIVES: u32 = (1 << LIFE_BITS) - 1;
    /// An age wraps around after this. The entry then seems young, which can only cost hits.
    pub(super) const MOST_AGE: u32 = u32::MAX >> TIME_SHIFT;
    pub(super) const UNUSED: Self = Self::new(Place::Unused, 1, 0);

    pub(super) const fn new(place: Place, lives: u32, now: u32) -> Self {
        Self(now << TIME_SHIFT | lives << PLACE_BITS | place as u32)
    }

    pub(super) fn in_window(lives: u32) -> Self {
        Self::new(Place::Window, lives, 0)
    }

    pub(super) fn overdue(self) -> Self {
        Self(self.0 | Place::Overdue as u32)
    }

    #[inline]
    pub(super) fn place(self) -> Place {
        match self.0 % (1 << PLACE_BITS) {
            0 => Place::Window,
            1 => Place::Unused,
            2 => Place::Passed,
            _ => Place::Overdue,
        }
    }

    pub(super) fn is_protected(self) -> bool {
        matches!(self.place(), Place::Passed | Place::Overdue)
    }

    pub(super) fn lives(self) -> u32 {
        self.0 >> PLACE_BITS & Self::MOST_LIVES
    }

    pub(super) fn age(self, now: u32) -> u32 {
        now.wrapping_sub(self.0 >> TIME_SHIFT) & Self::MOST_AGE
    }
}
