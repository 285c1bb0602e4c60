//! Another name for `self`, which Rust does not let a job bind to its own copy.

use proc_macro2::{Delimiter, Group, Literal, TokenStream, TokenTree};
use syn::Ident;

const NAME: &str = "__lru_self";

/// The macros that take a format, in which `{self}` is a use, by the fewest arguments before it.
const FORMATTING: [&str; 3] = [
    "format format_args print println eprint eprintln panic todo unimplemented unreachable anyhow \
        bail eyre trace debug info warn error",
    "write writeln assert debug_assert ensure",
    "assert_eq assert_ne debug_assert_eq debug_assert_ne",
];

/// Returns any name but `self` as it is.
pub(crate) fn rename(name: &Ident) -> Ident {
    if name == "self" { Ident::new(NAME, name.span()) } else { name.clone() }
}

/// Renames each `self` that is this function's receiver.
pub(crate) fn rename_all(tokens: TokenStream) -> TokenStream {
    rename_in(tokens, None)
}

/// While a format is still to come, `until_format` counts the arguments that must precede it.
fn rename_in(tokens: TokenStream, mut until_format: Option<usize>) -> TokenStream {
    let tokens: Vec<TokenTree> = tokens.into_iter().collect();
    let text = |at: Option<usize>| match at.and_then(|it| tokens.get(it)) {
        Some(TokenTree::Ident(it)) => it.to_string(),
        Some(TokenTree::Punct(it)) => it.to_string(),
        _ => String::new(),
    };
    // Within a nested function or a `use`, `self` is something else.
    let (mut in_function, mut in_use) = (false, false);
    let renamed = tokens.iter().enumerate().map(|(at, token)| {
        let (before, after) = (|n| text(at.checked_sub(n)), |n: usize| text(Some(at + n)));
        match token {
            TokenTree::Punct(it) if it.as_char() == ';' => (in_function, in_use) = (false, false),
            TokenTree::Punct(it) if it.as_char() == ',' => {
                until_format = until_format.map(|it| it.saturating_sub(1))
            }
            TokenTree::Group(it) if in_function => in_function = it.delimiter() != Delimiter::Brace,
            _ if in_function || in_use => {}
            TokenTree::Ident(it) if it == "fn" => in_function = !after(1).is_empty(),
            TokenTree::Ident(it) if it == "use" => in_use = true,
            TokenTree::Ident(it) if after(1) + &after(2) != "::" => return rename(it).into(),
            TokenTree::Group(it) => {
                let is_called =
                    |names: &&str| before(1) == "!" && names.split(' ').any(|it| it == before(2));
                let formats = FORMATTING.iter().position(is_called);
                let mut group = Group::new(it.delimiter(), rename_in(it.stream(), formats));
                group.set_span(it.span());
                return group.into();
            }
            TokenTree::Literal(it) if until_format == Some(0) && (at == 0 || before(1) == ",") => {
                until_format = None;
                return rename_in_format(it).into();
            }
            _ => {}
        }
        token.clone()
    });
    renamed.collect()
}

fn rename_in_format(literal: &Literal) -> Literal {
    let syn::Lit::Str(format) = syn::Lit::new(literal.clone()) else { return literal.clone() };
    let (old, rename) = (format.value(), |part: &str| {
        part.replace("{self}", &format!("{{{NAME}}}")).replace("{self:", &format!("{{{NAME}:"))
    });
    let new = old.split("{{").map(rename).collect::<Vec<_>>().join("{{");
    if new == old {
        return literal.clone();
    }
    let mut renamed = Literal::string(&new);
    renamed.set_span(literal.span());
    renamed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_receiver_is_renamed() {
        // `this` marks what must be renamed.
        for text in [
            "this.a + self::b(this) + Self::c(&*this)",
            "use std::io::{self, Read}; this",
            "impl A for B { fn a(&self) -> u8 { self.0 } } this",
            "trait A { fn a(self); } let f: fn(u8) = |_| this.a(); this",
            "vec![this.0; 2]; S { a: this }",
            r#"format!("{this} {this:?} {{self}} {{{this}}} {}", "{self}")"#,
            r#"info!(target: "{self}", a = "{self}", "{this}"); write!(out, "{this}")"#,
            r#"assert!(a, "{this}"); assert_eq!("{self}", "{self}", "{this}")"#,
            r#"vec!["{self}"]; "{self}""#,
        ] {
            let tokens = |name: &str| text.replace("this", name).parse::<TokenStream>().unwrap();
            assert_eq!(rename_all(tokens("self")).to_string(), tokens(NAME).to_string());
        }
    }
}
