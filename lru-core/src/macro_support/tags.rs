//! The option `tags`.

#[cfg(feature = "tags")]
#[inline(never)]
pub fn add_tags(tags: &[&dyn std::fmt::Display]) {
    tags.iter().for_each(crate::tags::add);
}

#[cfg(not(feature = "tags"))]
pub fn add_tags(_: impl NeedsFeature) {}

/// Nothing implements it. The attribute cannot see the features of this crate, so the compiler has to tell.
#[cfg(not(feature = "tags"))]
#[diagnostic::on_unimplemented(
    message = "the option `tags` needs the feature `tags` of `lru-core`",
    label = "add `features = [\"tags\"]` to the dependency in `Cargo.toml`"
)]
pub trait NeedsFeature {}
