//! The owned form of a key's type, and the look-up that stands for it without allocating.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{Expr, Generics, Ident, Index, Type, parse_quote};

use crate::syntax::{Transient, last_segment, mentions, peel, wrapped};

/// The longest tuple that the standard library can hash. Longer keys are tuples of tuples.
const LONGEST_TUPLE: usize = 12;

pub(crate) enum Shape {
    /// Its own owned form.
    Plain(Type),
    /// Owned through `ToOwned`, as `str` is, with the type that must be fit for a key.
    Unsized {
        owned: TokenStream,
        checked: Type,
    },
    /// A float, with the integer that holds its bits.
    Float(TokenStream),
    /// A reference or a `Cow`.
    Deref(Box<Shape>),
    Option(Box<Shape>),
    Tuple(Vec<Shape>),
    /// A slice or `Vec`, or an array of the given length.
    Each(Box<Shape>, Option<Expr>),
}

/// Tokens that cannot be in a key, and why.
pub(crate) struct Unfit(pub(crate) TokenStream, pub(crate) &'static str);

impl Shape {
    pub(crate) fn of(ty: &Type, generics: &Generics) -> Result<Self, Unfit> {
        let inner = |ty| Self::of(ty, generics).map(Box::new);
        let shape = match peel(ty) {
            Type::Reference(it) => {
                Self::Deref(Box::new(Self::behind_reference(&it.elem, generics)?))
            }
            Type::TraitObject(it) => {
                return Err(Unfit(it.to_token_stream(), "a trait object has no owned form"));
            }
            Type::Tuple(it) => Self::Tuple(
                it.elems.iter().map(|it| Self::of(it, generics)).collect::<Result<_, _>>()?,
            ),
            Type::Array(it) => Self::Each(inner(&it.elem)?, Some(it.len.clone())),
            _ if is_named(ty, "f32") => Self::Float(quote!(::core::primitive::u32)),
            _ if is_named(ty, "f64") => Self::Float(quote!(::core::primitive::u64)),
            _ => match (wrapped(ty, "Cow"), wrapped(ty, "Option"), wrapped(ty, "Vec")) {
                (Some(it), ..) => Self::Deref(Box::new(Self::behind_reference(it, generics)?)),
                (_, Some(it), _) => Self::Option(inner(it)?),
                (.., Some(it)) => Self::Each(inner(it)?, None),
                // A pointer is keyed as itself, unless it points to what cannot be.
                _ => match ["Box", "Arc", "Rc"].into_iter().find_map(|name| wrapped(ty, name)) {
                    Some(it)
                        if ["f32", "f64"]
                            .iter()
                            .any(|float| mentions(it.to_token_stream(), float)) =>
                    {
                        match Self::behind_reference(it, generics) {
                            Ok(Self::Plain(_) | Self::Unsized { .. }) | Err(_) => {
                                return Self::plain(ty);
                            }
                            Ok(shape) => Self::Deref(Box::new(shape)),
                        }
                    }
                    _ => return Self::plain(ty),
                },
            },
        };
        let is_plain = match &shape {
            Self::Option(it) | Self::Each(it, _) => matches!(**it, Self::Plain(_)),
            Self::Tuple(parts) => parts.iter().all(|it| matches!(it, Self::Plain(_))),
            _ => false,
        };
        Ok(if is_plain { Self::Plain(ty.clone()) } else { shape })
    }

    fn plain(ty: &Type) -> Result<Self, Unfit> {
        match Transient::of(ty) {
            Transient { opaque: Some(it), .. } => {
                Err(Unfit(it, "`impl Trait` has no name to store it under"))
            }
            Transient { borrow: Some(_), .. } => {
                Err(Unfit(ty.to_token_stream(), "it borrows, and a key outlives the call"))
            }
            _ => Ok(Self::Plain(ty.clone())),
        }
    }

    fn behind_reference(ty: &Type, generics: &Generics) -> Result<Self, Unfit> {
        if let Type::Slice(slice) = peel(ty) {
            return Ok(match Self::of(&slice.elem, generics)? {
                Self::Plain(checked) => {
                    Self::Unsized { owned: quote!(::std::vec::Vec<#checked>), checked }
                }
                element => Self::Each(Box::new(element), None),
            });
        }
        let shape = Self::of(ty, generics)?;
        // Any other type is taken to be sized. Asking `ToOwned` of all of them would turn one
        // missing `Clone` into an error in every signature that names the key.
        let owned: Type = match last_segment(ty).map(|it| it.ident.to_string()) {
            Some(name) if name == "str" => parse_quote!(::std::string::String),
            Some(name)
                if name.ends_with("Path")
                    || name.ends_with("Str")
                    || may_be_unsized(&name, generics) =>
            {
                parse_quote!(<#ty as ::std::borrow::ToOwned>::Owned)
            }
            _ => return Ok(shape),
        };
        Ok(Self::Unsized { owned: owned.to_token_stream(), checked: owned })
    }

    pub(crate) fn owned(&self) -> TokenStream {
        match self {
            Self::Plain(owned) => owned.to_token_stream(),
            Self::Unsized { owned, .. } | Self::Float(owned) => owned.clone(),
            Self::Deref(inner) => inner.owned(),
            Self::Tuple(parts) => tuple(parts.iter().map(Self::owned).collect()),
            Self::Option(inner) | Self::Each(inner, _) => {
                let inner = inner.owned();
                match self {
                    Self::Each(_, Some(length)) => quote!([#inner; #length]),
                    Self::Each(_, None) => quote!(::std::vec::Vec<#inner>),
                    _ => quote!(::core::option::Option<#inner>),
                }
            }
        }
    }

    /// The user's types within it, which must each be fit for a key.
    pub(crate) fn leaves(&self) -> Vec<&Type> {
        match self {
            Self::Plain(checked) | Self::Unsized { checked, .. } => vec![checked],
            Self::Float(_) => Vec::new(),
            Self::Deref(inner) | Self::Option(inner) | Self::Each(inner, _) => inner.leaves(),
            Self::Tuple(parts) => parts.iter().flat_map(Self::leaves).collect(),
        }
    }

    /// The look-up for the value at `place`.
    pub(crate) fn query(&self, place: &TokenStream, support: &TokenStream) -> TokenStream {
        let element = Ident::new("__lru_element", Span::mixed_site());
        let for_element = |inner: &Self| {
            let query = inner.query(&quote!((*#element)), support);
            quote!(|#element| #query)
        };
        match self {
            Self::Plain(_) | Self::Unsized { .. } => quote!(&#place),
            Self::Float(_) => quote!(#support::Owned(#place.to_bits())),
            Self::Deref(inner) => inner.query(&quote!((*#place)), support),
            Self::Option(inner) => {
                let query = for_element(inner);
                quote!(#place.as_ref().map(#query))
            }
            Self::Each(inner, _) => {
                let query = for_element(inner);
                quote!(#support::each(&#place[..], #query))
            }
            Self::Tuple(parts) => {
                let fields = parts.iter().zip((0..).map(Index::from));
                tuple(
                    fields
                        .map(|(part, field)| part.query(&quote!(#place.#field), support))
                        .collect(),
                )
            }
        }
    }
}

pub(crate) fn tuple(parts: Vec<TokenStream>) -> TokenStream {
    if parts.len() > LONGEST_TUPLE {
        return tuple(parts.chunks(LONGEST_TUPLE).map(|it| tuple(it.to_vec())).collect());
    }
    quote!((#(#parts,)*))
}

fn is_named(ty: &Type, name: &str) -> bool {
    last_segment(ty).is_some_and(|it| it.ident == name)
}

fn may_be_unsized(name: &str, generics: &Generics) -> bool {
    let inline =
        generics.type_params().filter(|it| it.ident == name).map(|it| it.bounds.to_token_stream());
    let predicates =
        generics.where_clause.iter().flat_map(|it| &it.predicates).filter_map(|it| match it {
            syn::WherePredicate::Type(it) if is_named(&it.bounded_ty, name) => {
                Some(it.bounds.to_token_stream())
            }
            _ => None,
        });
    inline.chain(predicates).any(|bounds| mentions(bounds, "Sized"))
}
