//! Structures over entry indices. They hold no key or value, and so are compiled once.
//!
//! Each keeps a column: a boxed slice with one cell for each index below the owner's capacity.

mod hash_index;
mod hasher;
mod list;

use std::mem;

pub(crate) use hash_index::{HashIndex, ShortHash};
pub use hasher::DefaultHashBuilder;
pub(crate) use list::{End, List, Segment, Walk};

/// The position of an entry, in its table and in every column beside it.
pub(crate) type Index = u32;

/// No entry. It is out of bounds for every column.
pub(crate) const NIL: Index = Index::MAX;

/// Grows or shrinks a column to exactly `capacity` cells.
pub(crate) fn resize_column<T: Copy>(column: &mut Box<[T]>, capacity: usize, fill: T) {
    let mut cells = mem::take(column).into_vec();
    cells.reserve_exact(capacity.saturating_sub(cells.len()));
    cells.resize(capacity, fill);
    *column = cells.into_boxed_slice();
}
