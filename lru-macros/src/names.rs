//! Tells apart variables of one name, which a `macro_rules!` and its caller can each declare.

use syn::Ident;
use syn::ext::IdentExt;

pub(crate) fn same_name(one: &Ident, other: &Ident) -> bool {
    one.unraw() == other.unraw()
}

/// Whether the two have the same name and the same hygiene.
pub(crate) fn same_variable(one: &Ident, other: &Ident) -> bool {
    // Stable Rust cannot compare spans. Two spans at one place differ only in hygiene, which `Debug` shows.
    let moved = one.span().located_at(other.span());
    same_name(one, other) && format!("{moved:?}") == format!("{:?}", other.span())
}

/// Whether `name`, in an option, stands for `argument`. Hygiene decides only among namesakes in `all`.
pub(crate) fn refers_to(name: &Ident, argument: &Ident, all: &[Ident]) -> bool {
    same_variable(name, argument)
        || (same_name(name, argument) && !all.iter().any(|it| same_variable(name, it)))
}
