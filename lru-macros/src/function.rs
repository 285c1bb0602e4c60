//! The annotated function. Its body stays raw tokens, so that half-typed code still expands.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::{
    Attribute, FnArg, Ident, Meta, ReceiverKind, Signature, Token, Type, Visibility, parse_quote,
};

use crate::syntax::{bindings, error, mentions};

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
        let Ok(signature) = input.parse::<Signature>() else {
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
        let split =
            |input: ParseStream<'_>| Ok((input.call(Attribute::parse_inner)?, input.parse()?));
        let (inner_attributes, statements) = split.parse2(braces.stream())?;
        let mut body = Group::new(Delimiter::Brace, statements);
        body.set_span(braces.span());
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
            if attributes(input).extract_if(.., |it| is_guard(it)).count() == 0 {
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

fn braces(token: TokenTree) -> Option<Group> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group),
        TokenTree::Group(group) if group.delimiter() == Delimiter::None => {
            braces(group.stream().into_iter().next()?)
        }
        _ => None,
    }
}

pub(crate) fn attributes(input: &mut FnArg) -> &mut Vec<Attribute> {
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
