//! The hit ratio that every limit would have had, recorded in one pass.

mod chart;
mod curve;
mod recorder;

pub use curve::Profile;
