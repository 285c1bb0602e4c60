//! Structures over entry indices. They hold no key or value, and so are compiled once.
//!
//! Each keeps a column: a boxed slice with one cell for each index below the owner's capacity.

mod hash_index;
mod list;

use std::mem;

pub(crate) use hash_index::{HashIndex, ShortHash};
pub(crate) use list::{End, List, Segment, Walk};

/// The position of an entry, in its table and in every column beside it.
pub(crate) type Index = u32;

/// No entry. It is out of bounds for every column.
pub(crate) const NIL: Index = Index::MAX;

/// Grows or shrinks a column to exactly `capacity` cells.
pub(crate) fn resize_column<T: Copy>(column: &mut Box<[T]>, capacity: usize, fill: T) {
    let mut cells = mem::take(column).into_vec();
    cells.reserve_exact(capacity.saturating_sub(cells.len()));
    // It doubles what it has filled, since `resize` is slow in a debug build.
    let start = cells.len();
    if start < capacity {
        cells.push(fill);
    }
    while cells.len() < capacity {
        cells.extend_from_within(start..cells.len().min(start + capacity - cells.len()));
    }
    cells.truncate(capacity);
    *column = cells.into_boxed_slice();
}
