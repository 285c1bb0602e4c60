//! Another name for `self`, which Rust does not let a job bind to its own copy.
//!
//! This reaches the user's body only where that cannot be a method of its own; see [`crate::body`].

use proc_macro2::{Delimiter, Group, Literal, TokenStream, TokenTree};
use syn::Ident;

use crate::precedence;
use crate::syntax::may_use;

const NAME: &str = "__lru_self";

/// The macros that take a format, in which `{self}` is a use, by the fewest arguments before it.
const FORMATTING: [&str; 3] = [
    "format format_args print println eprint eprintln panic todo unimplemented unreachable anyhow \
        bail eyre trace debug info warn error",
    "write writeln assert debug_assert ensure event log",
    "assert_eq assert_ne debug_assert_eq debug_assert_ne",
];

/// The macros of `tracing`, in which `self.id` can be the name of a field as well as its value.
const TRACING: &str =
    "trace debug info warn error event span trace_span debug_span info_span warn_span error_span";

/// Returns any name but `self` as it is.
pub(crate) fn rename(name: &Ident) -> Ident {
    if name == "self" { Ident::new(NAME, name.span()) } else { name.clone() }
}

/// Renames each `self` that is this function's receiver.
pub(crate) fn rename_all(tokens: TokenStream) -> TokenStream {
    rename_in(Vec::from_iter(tokens), None, None)
}

fn is_punct(token: Option<&TokenTree>, marks: &str) -> bool {
    matches!(token, Some(TokenTree::Punct(it)) if marks.contains(it.as_char()))
}

/// Writes out each field such as `?self.id` as `self.id = ?self.id`, up to the message. `log` and `slog`
/// have macros of the same names, so a bare `self.id` counts as the first argument only if `is_certain`.
/// Also returns where the names of fields begin.
fn name_fields(arguments: &[TokenTree], is_certain: bool) -> (Vec<TokenTree>, Vec<usize>) {
    let (mut tokens, mut names, mut in_message) = (Vec::new(), Vec::new(), false);
    for (at, whole) in arguments.split_inclusive(|it| is_punct(Some(it), ",")).enumerate() {
        let argument = &whole[..whole.len() - usize::from(is_punct(whole.last(), ","))];
        let has_sigil = is_punct(argument.first(), "?%");
        let rest = &argument[usize::from(has_sigil)..];
        let is_path =
            |it: &&TokenTree| matches!(it, TokenTree::Ident(_)) || is_punct(Some(it), ".");
        let (path, after) = rest.split_at(rest.iter().take_while(is_path).count());
        if !in_message && path.first().is_some_and(|it| it.to_string() == "self") {
            if is_punct(after.first(), "=") {
                names.push(tokens.len());
            } else if after.is_empty() && (has_sigil || is_certain || at > 0) {
                names.push(tokens.len());
                tokens.extend(quote::quote!(#(#path)* =));
            }
        }
        in_message |= matches!(argument, [TokenTree::Literal(it)] if it.to_string().contains('{'));
        tokens.extend_from_slice(whole);
    }
    (tokens, names)
}

/// While a format is still to come, `until_format` counts the arguments that must precede it. In a macro
/// that may be of `tracing`, `is_tracing` says whether it is so for certain.
fn rename_in(
    tokens: Vec<TokenTree>,
    mut until_format: Option<usize>,
    is_tracing: Option<bool>,
) -> TokenStream {
    let (tokens, field_names) = match is_tracing {
        Some(is_certain) => name_fields(&tokens, is_certain),
        None => (tokens, Vec::new()),
    };
    let receiver = Ident::new("self", proc_macro2::Span::call_site());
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
            _ if in_function || in_use || field_names.contains(&at) => {}
            TokenTree::Ident(it) if it == "fn" => in_function = !after(1).is_empty(),
            TokenTree::Ident(it) if it == "use" => in_use = true,
            TokenTree::Ident(it) if after(1) + &after(2) != "::" => return rename(it).into(),
            TokenTree::Group(it) if may_use(it.stream(), &receiver) => {
                let is_called =
                    |names: &&str| before(1) == "!" && names.split(' ').any(|it| it == before(2));
                let formats = FORMATTING.iter().position(is_called);
                let is_tracing = is_called(&TRACING).then(|| before(5) == "tracing");
                let stream = if is_called(&"stringify") {
                    it.stream()
                } else {
                    rename_in(Vec::from_iter(it.stream()), formats, is_tracing)
                };
                let mut group = Group::new(it.delimiter(), stream);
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
    precedence::rebuild(&Vec::from_iter(renamed))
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
            r#"vec!["{self}"]; "{self}"; stringify!(self.a)"#,
            r#"event!(INFO, self.a = this.a, "{this:?} {}", this.a); info!(this.logger, "text")"#,
        ] {
            let tokens = |name: &str| text.replace("this", name).parse::<TokenStream>().unwrap();
            assert_eq!(rename_all(tokens("self")).to_string(), tokens(NAME).to_string());
        }
    }
}
