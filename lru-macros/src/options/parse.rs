//! Reads the list of options, and reads on after a mistake, so that one build reports them all.

use proc_macro2::{TokenStream, TokenTree};
use syn::ext::IdentExt;
use syn::parse::discouraged::Speculative;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Expr, Ident, Token, Type};

use super::value::Value;
use super::{EXAMPLES, Given, Options, keyword};
use crate::suggest;
use crate::syntax::error;

enum Mistake {
    /// Its advice depends on the other options, so it is worded last.
    Unknown(Ident),
    Other(syn::Error),
}

impl Options {
    /// Returns what it could read even after a mistake, since the stand-in for the accessor depends
    /// on `handle`.
    pub(crate) fn parse(tokens: TokenStream) -> (Self, Option<syn::Error>) {
        let (mut options, mut mistakes, mut names) = (Self::default(), Vec::new(), Vec::new());
        let parser = |input: ParseStream<'_>| {
            // Once the end of an option is a guess, what looks like a mistake may be the rest of it.
            let mut in_step = true;
            while !input.is_empty() {
                names.extend(input.cursor().ident().map(|it| it.0.unraw().to_string()));
                let attempt = input.fork();
                match options.parse_next(&attempt, names.len()) {
                    Ok(()) => input.advance_to(&attempt),
                    Err(mistake) => {
                        mistakes.extend(in_step.then_some(mistake));
                        in_step &= skip_option(input)?;
                    }
                }
                input.parse::<Option<Token![,]>>()?;
            }
            Ok(())
        };
        let leftover = parser.parse2(tokens).err();
        let known: Vec<&str> = EXAMPLES.iter().map(|it| keyword(it)).collect();
        let errors = mistakes.into_iter().map(|mistake| match mistake {
            Mistake::Unknown(name) => {
                let advice = suggest::option(&name.unraw().to_string(), &names, &known);
                syn::Error::new(name.span(), format!("unknown option `{name}`; {advice}"))
            }
            Mistake::Other(error) => error,
        });
        let all = errors.reduce(|mut all, next| {
            all.combine(next);
            all
        });
        (options, all.or(leftover))
    }

    fn parse_next(&mut self, input: ParseStream<'_>, position: usize) -> Result<(), Mistake> {
        let name = input.call(Ident::parse_any).map_err(|error| {
            let message = "expected an option, such as `limit = 1000`";
            Mistake::Other(syn::Error::new(error.span(), message))
        })?;
        match self.parse_field(&name, position, input) {
            Some(outcome) => outcome.map_err(Mistake::Other),
            None => Err(Mistake::Unknown(name)),
        }
    }
}

/// Reads what follows `name` into its field.
pub(super) fn field<T: Value>(
    field: &mut Option<Given<T>>,
    name: &Ident,
    position: usize,
    example: &str,
    input: ParseStream<'_>,
) -> syn::Result<()> {
    if field.is_some() {
        return error(name, format!("`{name}` is given twice; keep one"));
    }
    if !T::open(input) {
        return error(name, format!("`{name}` is not written this way; write `{example}`"));
    }
    let advise = |it: syn::Error| syn::Error::new(it.span(), format!("{it}; write `{example}`"));
    let value = T::parse(input).map_err(|it| if T::ADVISES { it } else { advise(it) })?;
    *field = Some(Given { name: name.clone(), position, value });
    if at_end(input) {
        Ok(())
    } else {
        Err(advise(input.error("expected a comma before the next option")))
    }
}

fn at_end(input: ParseStream<'_>) -> bool {
    input.is_empty() || input.peek(Token![,])
}

/// Moves to the end of an option, ours or another crate's. Returns whether that end is certain,
/// since a closure or a type may hold commas.
fn skip_option(input: ParseStream<'_>) -> syn::Result<bool> {
    fn skip<T: Parse>(input: ParseStream<'_>) -> bool {
        // A copy of the tokens, since a fork would pass on what it finds unexpected in a group.
        let rest = |it: ParseStream<'_>| {
            it.parse::<T>()?;
            let ends = at_end(it);
            Ok(ends.then_some(it.parse::<TokenStream>()?.into_iter().count()))
        };
        let tokens = input.cursor().token_stream();
        let Ok(Some(left)) = rest.parse2(tokens.clone()) else { return false };
        (left..tokens.into_iter().count()).all(|_| input.parse::<TokenTree>().is_ok())
    }
    if input.peek(Ident::peek_any) && (input.peek2(Token![=]) || input.peek2(Token![:])) {
        input.parse::<TokenTree>()?;
        input.parse::<TokenTree>()?;
    }
    // A type first, since the `Map<K` of `Map<K, V>` is an expression too.
    if at_end(input) || skip::<Type>(input) || skip::<Expr>(input) {
        return Ok(true);
    }
    while !at_end(input) {
        input.parse::<TokenTree>()?;
    }
    Ok(false)
}
