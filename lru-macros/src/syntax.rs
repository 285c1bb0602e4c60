//! Small questions about syntax trees and tokens.

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, GenericArgument, Ident, Lifetime, Pat, PathArguments, PathSegment, Type};

use crate::names::same_name;

/// Like `quote!`, with local names that the user's code can neither see nor shadow.
macro_rules! hygienic {
    ($($tokens:tt)*) => { ::quote::quote_spanned!(::proc_macro2::Span::mixed_site()=> $($tokens)*) };
}
pub(crate) use hygienic;

pub(crate) fn error<T>(tokens: impl ToTokens, message: impl std::fmt::Display) -> syn::Result<T> {
    Err(syn::Error::new_spanned(tokens, message))
}

/// Looks through parentheses, and the invisible groups that `macro_rules!` puts around a type.
pub(crate) fn peel(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => peel(&group.elem),
        Type::Paren(paren) => peel(&paren.elem),
        ty => ty,
    }
}

pub(crate) fn peel_expr(expr: &Expr) -> &Expr {
    match expr {
        Expr::Group(group) => peel_expr(&group.expr),
        Expr::Paren(paren) => peel_expr(&paren.expr),
        expr => expr,
    }
}

/// The last segment of a type that is a plain path.
pub(crate) fn last_segment(ty: &Type) -> Option<&PathSegment> {
    match peel(ty) {
        Type::Path(path) if path.qself.is_none() => path.path.segments.last(),
        _ => None,
    }
}

pub(crate) fn arguments(segment: &PathSegment) -> impl Iterator<Item = &GenericArgument> {
    let list = match &segment.arguments {
        PathArguments::AngleBracketed(list) => Some(&list.args),
        _ => None,
    };
    list.into_iter().flatten()
}

pub(crate) fn type_arguments(segment: &PathSegment) -> Vec<&Type> {
    let types = arguments(segment).filter_map(|argument| match argument {
        GenericArgument::Type(ty) => Some(ty),
        _ => None,
    });
    types.collect()
}

/// The `T` of a type spelled `name<T>`, with any path before it and any lifetimes.
pub(crate) fn wrapped<'a>(ty: &'a Type, name: &str) -> Option<&'a Type> {
    match type_arguments(last_segment(ty).filter(|it| it.ident == name)?)[..] {
        [inner] => Some(inner),
        _ => None,
    }
}

pub(crate) fn is_reference(ty: &Type) -> bool {
    matches!(peel(ty), Type::Reference(_))
}

/// Whether `name` occurs, outside any nested item that would have a `Self` of its own.
pub(crate) fn mentions(tokens: TokenStream, name: &str) -> bool {
    let mut in_item = false;
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => {
            in_item |=
                name == "Self" && ["impl", "trait", "struct", "enum"].iter().any(|it| ident == it);
            !in_item && ident.unraw() == name
        }
        TokenTree::Group(group) if in_item => {
            in_item = group.delimiter() != Delimiter::Brace;
            false
        }
        TokenTree::Group(group) => mentions(group.stream(), name),
        TokenTree::Punct(punct) => {
            in_item &= punct.as_char() != ';';
            false
        }
        TokenTree::Literal(_) => false,
    })
}

/// Whether `name` occurs at all, even as `{name}` in a string.
pub(crate) fn may_use(tokens: TokenStream, name: &Ident) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => same_name(&ident, name),
        TokenTree::Group(group) => may_use(group.stream(), name),
        TokenTree::Literal(text) => {
            let (text, name) = (text.to_string(), name.unraw());
            text.contains(&format!("{{{name}")) || text.contains(&format!("{name}$"))
        }
        TokenTree::Punct(_) => false,
    })
}

/// The names that a pattern binds.
pub(crate) fn bindings(pattern: &Pat) -> Vec<Ident> {
    pattern_bindings(pattern).into_iter().map(|it| it.ident).collect()
}

/// The same, each with its `ref` and `mut`.
pub(crate) fn pattern_bindings(pattern: &Pat) -> Vec<syn::PatIdent> {
    struct Names(Vec<syn::PatIdent>);

    impl VisitMut for Names {
        fn visit_pat_ident_mut(&mut self, pattern: &mut syn::PatIdent) {
            self.0.push(pattern.clone());
            visit_mut::visit_pat_ident_mut(self, pattern);
        }
    }
    let mut names = Names(Vec::new());
    names.visit_pat_mut(&mut pattern.clone());
    names.0
}

/// What keeps a type out of a `static`, and the type with those parts replaced.
pub(crate) struct Transient {
    /// The first reference or lifetime that is not `'static`.
    pub(crate) borrow: Option<TokenStream>,
    /// The first `impl Trait`.
    pub(crate) opaque: Option<TokenStream>,
    /// The type with every lifetime `'static`.
    pub(crate) lasting: Type,
}

impl Transient {
    pub(crate) fn of(ty: &Type) -> Self {
        let mut found = Self { borrow: None, opaque: None, lasting: ty.clone() };
        let mut lasting = ty.clone();
        found.visit_type_mut(&mut lasting);
        Self { lasting, ..found }
    }
}

impl VisitMut for Transient {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        match ty {
            Type::Reference(it) if it.lifetime.as_ref().is_none_or(|it| it.ident != "static") => {
                self.borrow.get_or_insert_with(|| it.to_token_stream());
                it.lifetime = Some(Lifetime::new("'static", it.and_token.span));
            }
            Type::ImplTrait(it) => _ = self.opaque.get_or_insert_with(|| it.to_token_stream()),
            Type::Path(it)
                if it
                    .path
                    .segments
                    .last()
                    .is_some_and(|it| it.ident == "Cow" && arguments(it).count() == 1) =>
            {
                self.borrow.get_or_insert_with(|| it.to_token_stream());
            }
            // Its lifetimes are its own.
            Type::FnPtr(_) => return,
            _ => {}
        }
        visit_mut::visit_type_mut(self, ty);
    }

    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if lifetime.ident != "static" {
            self.borrow.get_or_insert_with(|| lifetime.to_token_stream());
            *lifetime = Lifetime::new("'static", lifetime.span());
        }
    }

    fn visit_trait_bound_mut(&mut self, bound: &mut syn::TraitBound) {
        let callable = bound
            .path
            .segments
            .iter()
            .any(|it| matches!(it.arguments, PathArguments::Parenthesized(_)));
        if bound.lifetimes.is_none() && !callable {
            visit_mut::visit_trait_bound_mut(self, bound);
        }
    }
}

/// Whether these types name anything that we do not know to be free of lifetimes.
pub(crate) fn may_hide_lifetime(types: TokenStream) -> bool {
    const KNOWN: &str = "bool char str u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize f32 f64 \
        std string String Vec Option Result Box Arc Rc Self static";
    types.into_iter().any(|token| match token {
        TokenTree::Ident(name) => !KNOWN.split(' ').any(|it| name == it),
        TokenTree::Group(group) => may_hide_lifetime(group.stream()),
        _ => false,
    })
}

/// The type as a body can spell it, which is with `_` for each `impl Trait`.
pub(crate) fn inferring(ty: &Type) -> Type {
    struct Infer;

    impl VisitMut for Infer {
        fn visit_type_mut(&mut self, ty: &mut Type) {
            match ty {
                Type::ImplTrait(_) => *ty = syn::parse_quote!(_),
                ty => visit_mut::visit_type_mut(self, ty),
            }
        }
    }
    let mut ty = ty.clone();
    Infer.visit_type_mut(&mut ty);
    ty
}

/// The type with `'_` for each lifetime that it names, except `'static` and those that a `for` binds.
pub(crate) fn eliding(ty: &Type) -> Type {
    /// Holds the names of the lifetimes that stay.
    struct Elide(Vec<String>);

    impl VisitMut for Elide {
        fn visit_bound_lifetimes_mut(&mut self, bound: &mut syn::BoundLifetimes) {
            self.0.extend(bound.lifetimes.iter().map(|it| it.to_token_stream().to_string()));
        }

        fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
            if !self.0.contains(&lifetime.to_string()) {
                *lifetime = Lifetime::new("'_", lifetime.span());
            }
        }
    }
    let mut ty = ty.clone();
    Elide(vec!["'static".to_owned()]).visit_type_mut(&mut ty);
    ty
}
