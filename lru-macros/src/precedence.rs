//! Keeps the precedence of the fragments of a `macro_rules!`.
//!
//! A fragment such as `$e:expr` comes in an invisible group. The compiler ignores that group once a macro
//! has rebuilt the stream that holds it, so `n * $e` would turn into `n * 1 + 1`. A body's stream is
//! passed on whole where that is possible. In whatever is rebuilt, parentheses replace such groups.

use proc_macro2::{Delimiter, Group, Spacing, Span, TokenStream, TokenTree};
use syn::parse::ParseStream;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Signature, Type};

use crate::syntax::{peel, peel_expr};

/// Parses an expression that is to be emitted as a whole, and so needs no parentheses of its own.
pub(crate) fn parse_expr(input: ParseStream<'_>) -> syn::Result<Expr> {
    let mut expr: Expr = input.parse()?;
    let mut inner = &mut expr;
    while let Expr::Group(group) = inner {
        inner = &mut group.expr;
    }
    Parenthesize.visit_expr_mut(inner);
    Ok(expr)
}

pub(crate) fn parse_type(input: ParseStream<'_>) -> syn::Result<Type> {
    let mut ty = input.parse()?;
    Parenthesize.visit_type_mut(&mut ty);
    Ok(ty)
}

pub(crate) fn parse_signature(input: ParseStream<'_>) -> syn::Result<Signature> {
    let mut signature = input.parse()?;
    Parenthesize.visit_signature_mut(&mut signature);
    Ok(signature)
}

struct Parenthesize;

impl VisitMut for Parenthesize {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        visit_mut::visit_expr_mut(self, expr);
        let Expr::Group(group) = expr else { return };
        if !matches!(peel_expr(&group.expr), Expr::Lit(_) | Expr::Path(_) | Expr::Paren(_)) {
            let (inner, span) = (&group.expr, unlinted(group.group_token.span));
            *expr = syn::parse_quote_spanned!(span=> (#inner));
        }
    }

    fn visit_type_mut(&mut self, ty: &mut Type) {
        visit_mut::visit_type_mut(self, ty);
        let Type::Group(group) = ty else { return };
        if matches!(peel(&group.elem), Type::TraitObject(it) if it.bounds.len() > 1) {
            let (inner, span) = (&group.elem, unlinted(group.group_token.span));
            *ty = syn::parse_quote_spanned!(span=> (#inner));
        }
    }
}

/// Builds a stream from tokens that need not be valid Rust, such as the arguments of a macro.
pub(crate) fn rebuild(tokens: &[TokenTree]) -> TokenStream {
    let keep = |(at, token): (usize, &TokenTree)| match token {
        TokenTree::Group(it) if needs_parentheses(it, tokens.get(at + 1)) => {
            let mut group = Group::new(Delimiter::Parenthesis, it.stream());
            group.set_span(unlinted(it.span()));
            group.into()
        }
        other => other.clone(),
    };
    tokens.iter().enumerate().map(keep).collect()
}

/// The group may also be a type, a pattern or a statement, so parentheses go only where they matter.
fn needs_parentheses(group: &Group, next: Option<&TokenTree>) -> bool {
    if group.delimiter() != Delimiter::None {
        return false;
    }
    let Ok(expr) = syn::parse2::<Expr>(group.stream()) else { return false };
    let is_postfix = match next {
        Some(TokenTree::Punct(it)) => {
            it.as_char() == '?' || (it.as_char() == '.' && it.spacing() == Spacing::Alone)
        }
        Some(TokenTree::Group(it)) => {
            matches!(it.delimiter(), Delimiter::Parenthesis | Delimiter::Bracket)
        }
        _ => false,
    };
    match peel_expr(&expr) {
        Expr::Binary(_) | Expr::Cast(_) | Expr::Closure(_) | Expr::Range(_) | Expr::Struct(_) => {
            true
        }
        Expr::Field(_) | Expr::Lit(_) | Expr::Reference(_) | Expr::Unary(_) => is_postfix,
        // At the start of a statement, these would end it.
        Expr::Block(_) | Expr::If(_) | Expr::Loop(_) | Expr::Match(_) | Expr::Unsafe(_) => {
            matches!(next, Some(TokenTree::Punct(it)) if "+-*/%^&|<>=".contains(it.as_char()))
        }
        _ => false,
    }
}

/// The lint `unused_parens` passes over what a macro has written.
fn unlinted(span: Span) -> Span {
    Span::call_site().located_at(span)
}
