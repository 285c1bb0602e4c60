//! The kinds of value that an option takes, and how each is written.

use proc_macro2::{Literal, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::spanned::Spanned;
use syn::{Expr, ExprLit, Ident, Lit, LitBool, Path, Token, Type, UnOp, parenthesized, token};

use super::duration;
use crate::precedence::{parse_expr, parse_type};
use crate::syntax::{error, peel_expr};

/// What follows an option's name.
pub(super) trait Value: Sized {
    /// Whether its errors already say what to write.
    const ADVISES: bool = false;

    /// Takes what comes between the name and the value, and returns whether it was right.
    fn open(input: ParseStream<'_>) -> bool {
        input.parse::<Token![=]>().is_ok() && !input.is_empty()
    }

    fn parse(input: ParseStream<'_>) -> syn::Result<Self>;
}

/// The value of an option that configures the cache.
pub(super) trait Configure {
    /// The user's expression, if the value is one.
    fn expr(&self) -> Option<&Expr>;

    /// The call on the cache's builder. `support` is the path of `lru_core::__private`.
    fn call(&self, name: &Ident, _support: &TokenStream) -> TokenStream {
        method(name, self.expr())
    }
}

fn method(name: &Ident, argument: impl ToTokens) -> TokenStream {
    quote_spanned!(Span::call_site().located_at(name.span())=> .#name(#argument))
}

/// An option that is only a name.
#[derive(Clone)]
pub(crate) struct Flag;

impl Value for Flag {
    fn open(input: ParseStream<'_>) -> bool {
        input.is_empty() || input.peek(Token![,])
    }

    fn parse(_: ParseStream<'_>) -> syn::Result<Self> {
        Ok(Self)
    }
}

impl Configure for Flag {
    fn expr(&self) -> Option<&Expr> {
        None
    }
}

impl Value for Expr {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let expr = parse_expr(input)?;
        if matches!(peel_expr(&expr), Expr::Lit(ExprLit { lit: Lit::Str(_), .. })) {
            return error(expr, "code does not go in a string");
        }
        Ok(expr)
    }
}

impl Configure for Expr {
    fn expr(&self) -> Option<&Expr> {
        Some(self)
    }
}

/// A number of shards. Without one the cache chooses, as it does for zero.
#[derive(Clone)]
pub(crate) struct Shards(Expr);

impl Value for Shards {
    fn open(input: ParseStream<'_>) -> bool {
        Flag::open(input) || input.peek(Token![=])
    }

    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        match input.parse::<Option<Token![=]>>()? {
            Some(_) => Value::parse(input).map(Self),
            None => Ok(Self(syn::parse_quote!(0))),
        }
    }
}

impl Configure for Shards {
    fn expr(&self) -> Option<&Expr> {
        Some(&self.0)
    }
}

/// An expression that may be a string.
#[derive(Clone)]
pub(crate) struct Label(Expr);

impl Value for Label {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        parse_expr(input).map(Self)
    }
}

impl Configure for Label {
    fn expr(&self) -> Option<&Expr> {
        Some(&self.0)
    }
}

/// A `bool` expression over the arguments.
#[derive(Clone)]
pub(crate) struct Condition(pub(crate) Expr);

impl Value for Condition {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        match Value::parse(input)? {
            expr @ Expr::Closure(_) => {
                error(expr, "this is a condition over the arguments, and not a closure")
            }
            expr => Ok(Self(expr)),
        }
    }
}

/// A list of expressions over the arguments, each of its own type.
#[derive(Clone)]
pub(crate) struct Tags(pub(crate) Vec<Expr>);

impl Value for Tags {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let list = parse_expr(input)?;
        match peel_expr(&list) {
            Expr::Array(array) => Ok(Self(array.elems.iter().cloned().collect())),
            _ => error(list, "expected a list in square brackets"),
        }
    }
}

/// An expression for a store. It is evaluated only if it is needed, which in a sandbox it is not.
#[derive(Clone)]
pub(crate) struct Store(Expr);

impl Value for Store {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        Value::parse(input).map(Self)
    }
}

impl Configure for Store {
    fn expr(&self) -> Option<&Expr> {
        Some(&self.0)
    }

    fn call(&self, name: &Ident, _: &TokenStream) -> TokenStream {
        let store = &self.0;
        quote_spanned!(Span::call_site().located_at(name.span())=> .__store_with(|| #store))
    }
}

/// A literal such as `"5m"` or `300`, or an expression of type `Duration`.
#[derive(Clone)]
pub(crate) struct Duration {
    written: Expr,
    literal: Option<std::time::Duration>,
}

impl Duration {
    /// Whether it is a literal zero, for which no clock is needed.
    pub(super) fn is_zero(&self) -> bool {
        self.literal.is_some_and(|it| it.is_zero())
    }
}

impl Value for Duration {
    const ADVISES: bool = true;

    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let written = parse_expr(input)
            .map_err(|it| syn::Error::new(it.span(), format!("{it}; {}", duration::FORMS)))?;
        let literal = duration::literal(&written)?;
        Ok(Self { written, literal })
    }
}

impl Configure for Duration {
    fn expr(&self) -> Option<&Expr> {
        Some(&self.written)
    }

    fn call(&self, name: &Ident, support: &TokenStream) -> TokenStream {
        let Some(literal) = self.literal else {
            let written = &self.written;
            let span = Span::call_site().located_at(written.span());
            return method(name, quote_spanned!(span=> #support::DurationOption(#written).get()));
        };
        let (seconds, nanos) = (literal.as_secs(), literal.subsec_nanos());
        method(name, quote!(::core::time::Duration::new(#seconds, #nanos)))
    }
}

/// An `f64` from 0 to 1. The builder checks what is not a literal.
#[derive(Clone)]
pub(crate) struct Fraction(Expr);

impl Value for Fraction {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let expr = parse_expr(input)?;
        let (sign, unsigned) = match peel_expr(&expr) {
            Expr::Unary(it) if matches!(it.op, UnOp::Neg(_)) => (-1.0, peel_expr(&it.expr)),
            other => (1.0, other),
        };
        let number = match unsigned {
            Expr::Lit(ExprLit { lit: Lit::Int(it), .. }) => it.base10_parse::<f64>().ok(),
            Expr::Lit(ExprLit { lit: Lit::Float(it), .. }) => it.base10_parse::<f64>().ok(),
            Expr::Lit(_) => None,
            _ => return Ok(Self(expr)),
        };
        match number.filter(|it| (0.0..=1.0).contains(&(sign * it))) {
            Some(it) => syn::parse2(Literal::f64_suffixed(it).into_token_stream()).map(Self),
            None => error(expr, "this must be a fraction from 0 to 1, where 0.1 is 10%"),
        }
    }
}

impl Configure for Fraction {
    fn expr(&self) -> Option<&Expr> {
        Some(&self.0)
    }
}

/// A type that is `BuildHasher + Default`.
#[derive(Clone)]
pub(crate) struct Hasher(pub(crate) Type);

impl Value for Hasher {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        parse_type(input).map(Self)
    }
}

impl Configure for Hasher {
    fn expr(&self) -> Option<&Expr> {
        None
    }

    fn call(&self, name: &Ident, _: &TokenStream) -> TokenStream {
        let (ty, span) = (&self.0, Span::call_site().located_at(name.span()));
        method(name, quote_spanned!(span=> <#ty as ::core::default::Default>::default()))
    }
}

impl Value for Path {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        input.call(Path::parse_mod_style)
    }
}

impl Value for Ident {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        input.parse()
    }
}

/// What the accessor is called.
#[derive(Clone)]
pub(crate) enum Handle {
    Default,
    Named(Ident),
    /// `Self::name`, which also says that the function is in an `impl`.
    Associated(Ident),
    None,
}

impl Value for Handle {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        if input.peek(LitBool) {
            return Ok(if input.parse::<LitBool>()?.value { Self::Default } else { Self::None });
        }
        if input.parse::<Option<Token![Self]>>()?.is_none() {
            return input.parse().map(Self::Named);
        }
        input.parse::<Token![::]>()?;
        input.parse().map(Self::Associated)
    }
}

/// An argument by name, or `name: Type = expression`.
#[derive(Clone)]
pub(crate) struct Part {
    pub(crate) name: Ident,
    pub(crate) derived: Option<(Type, Expr)>,
}

impl Parse for Part {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let name = input.call(Ident::parse_any)?;
        if input.parse::<Option<Token![:]>>()?.is_none() {
            return Ok(Self { name, derived: None });
        }
        let ty = parse_type(input)?;
        input.parse::<Token![=]>()?;
        Ok(Self { name, derived: Some((ty, parse_expr(input)?)) })
    }
}

impl Value for Vec<Part> {
    fn open(input: ParseStream<'_>) -> bool {
        input.peek(token::Paren)
    }

    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let list;
        parenthesized!(list in input);
        // Parsed apart, or what a mistake leaves in the parentheses would be a second error.
        let parts = |list: ParseStream<'_>| list.parse_terminated(Part::parse, Token![,]);
        Ok(parts.parse2(list.parse()?)?.into_iter().collect())
    }
}
