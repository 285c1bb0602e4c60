//! The option `tags`.

use std::fmt::Display;

/// The attribute cannot see the features of this crate, so it passes `()` for the compiler to check.
#[diagnostic::on_unimplemented(
    message = "the option `tags` needs the feature `tags` of `lru-core`",
    label = "add `features = [\"tags\"]` to the dependency in `Cargo.toml`"
)]
pub trait TagsAreOn {}

#[cfg(feature = "tags")]
impl TagsAreOn for () {}

#[cfg_attr(not(feature = "tags"), allow(unused_variables))]
#[inline(never)]
pub fn add_tags(_: impl TagsAreOn, tags: &[&dyn Display]) {
    #[cfg(feature = "tags")]
    tags.iter().for_each(crate::tags::add);
}
