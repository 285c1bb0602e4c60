//! The annotated function. Its body stays raw tokens, so that half-typed code still expands.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::{
    Attribute, FnArg, Ident, Meta, Pat, ReceiverKind, Signature, Token, Type, Visibility,
    parse_quote,
};

use crate::precedence;
use crate::syntax::{bindings, error, may_use, mentions};

#[derive(Clone)]
pub(crate) struct Function {
    pub(crate) attributes: Vec<Attribute>,
    pub(crate) visibility: Visibility,
    pub(crate) signature: Signature,
    pub(crate) inner_attributes: Vec<Attribute>,
    /// The braces and the statements, without the inner attributes.
    pub(crate) body: Group,
}

/// A function with and without the parameters that one `#[cfg]` guards.
pub(crate) struct Split {
    pub(crate) with: Function,
    pub(crate) without: Function,
    pub(crate) removed: Vec<Ident>,
}

impl Function {
    pub(crate) fn parse(item: TokenStream) -> syn::Result<Self> {
        Self::parse_item.parse2(item)
    }

    fn parse_item(input: ParseStream<'_>) -> syn::Result<Self> {
        let attributes = input.call(Attribute::parse_outer)?;
        let visibility = input.parse()?;
        let start = input.span();
        let Ok(signature) = precedence::parse_signature(input) else {
            return Err(syn::Error::new(
                start,
                "`#[lru_cached]` goes on a function or a method; move it to one",
            ));
        };
        if input.peek(Token![;]) {
            let message = "`#[lru_cached]` needs a body; give this one a default, or move the attribute to each implementation";
            return error(&signature.ident, message);
        }
        let braces = braces(input.parse()?).ok_or_else(|| input.error("expected a body"))?;
        let split = |input: ParseStream<'_>| {
            Ok((input.call(Attribute::parse_inner)?, input.parse::<TokenStream>()?))
        };
        let (inner_attributes, statements) = split.parse2(braces.stream())?;
        let body = if inner_attributes.is_empty() {
            braces
        } else {
            braced(&braces, precedence::rebuild(&Vec::from_iter(statements)))
        };
        Ok(Self { attributes, visibility, signature, inner_attributes, body })
    }

    /// Whether it shows itself to be in an `impl` or a trait.
    pub(crate) fn is_associated(&self) -> bool {
        let Signature { inputs, output, generics, .. } = &self.signature;
        // Each by itself, since the `impl` of an `impl Trait` would hide what follows it.
        let parts = inputs.iter().map(ToTokens::to_token_stream).chain([
            quote!(#output),
            quote!(#generics),
            generics.where_clause.to_token_stream(),
            self.body.stream(),
        ]);
        self.signature.receiver().is_some() || parts.into_iter().any(|it| mentions(it, "Self"))
    }

    /// The attributes that its siblings need too.
    pub(crate) fn conditions(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes.iter().filter(|it| it.path().is_ident("cfg"))
    }

    /// The attributes, outer or inner, that a sibling with the same body needs too.
    pub(crate) fn shared_attributes(&self) -> Vec<TokenStream> {
        const SHARED: [&str; 6] = ["cfg", "allow", "warn", "deny", "forbid", "target_feature"];
        let all = self.attributes.iter().chain(&self.inner_attributes);
        let shared = all.filter_map(|Attribute { meta, .. }| match meta {
            // The lint need not fire in each of them.
            Meta::List(syn::MetaList { path, tokens, .. }) if path.is_ident("expect") => {
                Some(quote!(#[allow(#tokens)]))
            }
            _ => SHARED.iter().any(|it| meta.path().is_ident(it)).then(|| quote!(#[#meta])),
        });
        shared.collect()
    }

    /// Whether the body names the function.
    pub(crate) fn recurses(&self) -> bool {
        mentions(self.body.stream(), &self.signature.ident.unraw().to_string())
    }

    /// Whether the body may use this variable.
    pub(crate) fn uses(&self, name: &Ident) -> bool {
        may_use(self.body.stream(), name)
    }

    /// Puts `statements` in braces that have the place of the body's.
    pub(crate) fn braced(&self, statements: TokenStream) -> Group {
        braced(&self.body, statements)
    }

    pub(crate) fn split_on_cfg(&self) -> Option<Split> {
        let mut with = self.clone();
        let guard = with
            .signature
            .inputs
            .iter_mut()
            .find_map(|it| attributes(it).iter().find_map(predicate))?;
        let is_guard =
            |it: &Attribute| predicate(it).is_some_and(|it| it.to_string() == guard.to_string());
        let mut without = self.clone();
        without.signature.inputs.clear();
        let mut removed = Vec::new();
        for input in &mut with.signature.inputs {
            let is_guarded = attributes(input).iter().any(is_guard);
            attributes(input).retain(|it| !is_guard(it));
            if !is_guarded {
                without.signature.inputs.push(input.clone());
            } else {
                removed.extend(names(input));
            }
        }
        with.attributes.insert(0, parse_quote!(#[cfg(#guard)]));
        without.attributes.insert(0, parse_quote!(#[cfg(not(#guard))]));
        // Under the opposite condition, another parameter may go by the same name.
        let kept: Vec<Ident> = without.signature.inputs.iter().flat_map(names).collect();
        removed.retain(|name| !kept.contains(name));
        Some(Split { with, without, removed })
    }
}

/// The names that a parameter binds.
pub(crate) fn names(input: &FnArg) -> Vec<Ident> {
    match input {
        FnArg::Receiver(receiver) => vec![Ident::from(receiver.self_token)],
        FnArg::Typed(typed) => bindings(&typed.pat),
    }
}

/// The name of a parameter that is one variable, and no other pattern.
pub(crate) fn plain_name(input: &FnArg) -> Option<Ident> {
    match input {
        FnArg::Receiver(receiver) => Some(Ident::from(receiver.self_token)),
        FnArg::Typed(typed) => match &*typed.pat {
            Pat::Ident(it) if it.by_ref.is_none() && it.subpat.is_none() => Some(it.ident.clone()),
            _ => None,
        },
    }
}

/// Turns off these lints for a parameter.
pub(crate) fn allow(input: &mut FnArg, lints: &TokenStream) {
    attributes(input).push(parse_quote!(#[allow(#lints)]));
}

/// A parameter's type, which for a receiver such as `&self` is not written.
pub(crate) fn declared_type(input: &FnArg) -> Type {
    match input {
        FnArg::Typed(typed) => (*typed.ty).clone(),
        FnArg::Receiver(receiver) => match &receiver.kind {
            ReceiverKind::Typed(_, ty) => (**ty).clone(),
            ReceiverKind::Reference(and, lifetime, mutability) => {
                parse_quote!(#and #lifetime #mutability Self)
            }
            _ => parse_quote!(Self),
        },
    }
}

fn braced(model: &Group, statements: TokenStream) -> Group {
    let mut group = Group::new(Delimiter::Brace, statements);
    group.set_span(model.span());
    group
}

fn braces(token: TokenTree) -> Option<Group> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group),
        TokenTree::Group(group) if group.delimiter() == Delimiter::None => {
            braces(group.stream().into_iter().next()?)
        }
        _ => None,
    }
}

fn attributes(input: &mut FnArg) -> &mut Vec<Attribute> {
    match input {
        FnArg::Receiver(receiver) => &mut receiver.attrs,
        FnArg::Typed(typed) => &mut typed.attrs,
    }
}

fn predicate(attribute: &Attribute) -> Option<TokenStream> {
    match &attribute.meta {
        Meta::List(list) if list.path.is_ident("cfg") => Some(list.tokens.clone()),
        _ => None,
    }
}
