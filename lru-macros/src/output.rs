//! What the function returns, how it delivers it, and which part of it is stored.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{GenericArgument, Ident, ReturnType, Type, TypeParamBound, parse_quote};

use crate::function::Function;
use crate::options::Options;
use crate::syntax::{
    Transient, arguments, error, hygienic, inferring, last_segment, mentions, peel, type_arguments,
    wrapped,
};

pub(crate) enum Delivery {
    Direct,
    Async,
    /// A plain `fn` that returns a future, as `#[async_trait]` leaves it.
    Future {
        ty: Box<Type>,
        boxed: bool,
        /// The body does more than make a future, and must do it during the call as before.
        eager: bool,
    },
}

#[derive(Clone, Copy)]
pub(crate) enum Errors {
    /// The type is known for a `Result`, and only its `Ok` is stored.
    Split,
    /// The whole value is stored, unless it turns out to be an `Err`.
    Detected,
    Stored,
}

pub(crate) struct Output {
    pub(crate) delivery: Delivery,
    /// What a call gives, once awaited.
    pub(crate) ty: Type,
    pub(crate) errors: Errors,
    /// The cache's value type.
    pub(crate) value: Type,
    /// The error type, if errors outlive their call: under `error_ttl` or `spawn`.
    pub(crate) error: Option<Type>,
}

impl Output {
    pub(crate) fn new(options: &Options, function: &Function) -> syn::Result<Self> {
        let signature = &function.signature;
        let declared: Type = match &signature.output {
            ReturnType::Default => parse_quote!(()),
            ReturnType::Type(_, ty) => (**ty).clone(),
        };
        let (delivery, ty) = match future_output(&declared) {
            _ if signature.asyncness.is_some() => (Delivery::Async, declared),
            None => (Delivery::Direct, declared),
            Some(output) => {
                let boxed = !matches!(peel(&declared), Type::ImplTrait(it) if !mentions(it.to_token_stream(), "Unpin"));
                let eager = !is_only_a_future(function.body.stream());
                (Delivery::Future { ty: Box::new(declared.clone()), boxed, eager }, output.clone())
            }
        };
        let is_result = last_segment(&ty).is_some_and(|it| it.ident == "Result");
        let errors = match (options.cache_errors.is_some(), is_result || options.fallible.is_some())
        {
            (true, _) => Errors::Stored,
            (false, true) => Errors::Split,
            (false, false) => Errors::Detected,
        };
        let about_errors = options.error_ttl.as_ref().map(|it| &it.name);
        let about_errors = about_errors.or(options.transient.as_ref().map(|it| &it.name));
        if let (Some(option), Errors::Detected) = (about_errors, errors) {
            return error(
                option,
                format!(
                    "`{option}` needs a function that can fail, and this one returns no `Result`; remove it, or add `fallible` if the type is a `Result` under another name"
                ),
            );
        }
        let value = match errors {
            Errors::Split => ok_type(&ty, is_result, &options.root())?,
            Errors::Detected | Errors::Stored => storable(&ty)?,
        };
        let keeper = options
            .error_ttl
            .as_ref()
            .map(|it| &it.name)
            .or(options.spawn.as_ref().map(|it| &it.name));
        let error = match (keeper, errors) {
            (Some(option), Errors::Split) => {
                Some(error_type(&ty, is_result, option, &options.root())?)
            }
            _ => None,
        };
        Ok(Self { delivery, ty, errors, value, error })
    }

    /// A first statement for an `async` block. Its `return` fixes the block's type, so that `?` and
    /// coercions infer as they do in an `async fn`.
    pub(crate) fn type_hint(&self) -> TokenStream {
        let ty = inferring(&self.ty);
        hygienic! {
            if let ::core::option::Option::Some(__lru_never) = ::core::option::Option::None::<#ty> {
                return __lru_never;
            }
        }
    }

    /// A function from the cache's value to the function's, and an expression that turns
    /// `__lru_output` into `Ok` of the cache's value or else `Err` of itself.
    pub(crate) fn conversions(&self, support: &TokenStream) -> (TokenStream, TokenStream) {
        let identity = quote!(::core::convert::identity);
        match self.errors {
            Errors::Split => (
                quote!(#support::Fallible::wrap),
                hygienic!(#support::Fallible::split(__lru_output)),
            ),
            Errors::Stored => (
                identity,
                hygienic!(::core::result::Result::<_, ::core::convert::Infallible>::Ok(
                    __lru_output
                )),
            ),
            Errors::Detected => (
                identity,
                hygienic!({
                    #[allow(unused_imports)]
                    use #support::NotResult as _;
                    #support::Output(__lru_output).__lru_split()
                }),
            ),
        }
    }
}

fn storable(ty: &Type) -> syn::Result<Type> {
    match Transient::of(ty) {
        Transient { opaque: Some(tokens), .. } => error(
            tokens,
            "`impl Trait` has no name to store it under; return an owned type, such as a `Vec` or an `Arc<dyn Trait>`",
        ),
        Transient { borrow: Some(tokens), .. } => error(
            tokens,
            "a cached value outlives the call, so it cannot borrow; return an owned type, such as a `String` or an `Arc<str>`",
        ),
        _ => Ok(ty.clone()),
    }
}

fn ok_type(ty: &Type, is_result: bool, root: &TokenStream) -> syn::Result<Type> {
    let parameters = last_segment(ty).map(type_arguments).unwrap_or_default();
    let first = parameters.first().map(|it| storable(it)).transpose()?;
    match first {
        Some(ok) if is_result && parameters.len() == 2 => Ok(ok),
        // An alias may do anything with its parameters, so the compiler is asked.
        _ if last_segment(ty).is_none_or(|it| it.ident == "Option")
            && !matches!(peel(ty), Type::Path(it) if it.qself.is_some()) =>
        {
            error(
                ty,
                "this is not a `Result`; remove `fallible`, or choose what to store with `cache_if`",
            )
        }
        _ => {
            let lasting = Transient::of(ty).lasting;
            syn::parse2(quote_spanned!(ty.span()=> <#lasting as #root::__private::Fallible>::Value))
        }
    }
}

fn error_type(ty: &Type, is_result: bool, option: &Ident, root: &TokenStream) -> syn::Result<Type> {
    if let Some(tokens) = Transient::of(ty).borrow {
        return error(
            tokens,
            format!(
                "under `{option}` an error outlives the call, so it cannot borrow; return an owned error"
            ),
        );
    }
    match last_segment(ty).map(type_arguments).as_deref() {
        Some([_, error]) if is_result => Ok(inferring(error)),
        _ => syn::parse2(quote_spanned!(ty.span()=> <#ty as #root::__private::Fallible>::Error)),
    }
}

/// The `T` of `impl Future<Output = T>`, `Pin<Box<dyn Future<Output = T>>>` or `BoxFuture<T>`.
fn future_output(ty: &Type) -> Option<&Type> {
    if let Some(output) = wrapped(ty, "BoxFuture").or_else(|| wrapped(ty, "LocalBoxFuture")) {
        return Some(output);
    }
    let bounds = match (peel(ty), wrapped(ty, "Pin").and_then(|it| wrapped(it, "Box")).map(peel)) {
        (Type::ImplTrait(it), _) => &it.bounds,
        (_, Some(Type::TraitObject(it))) => &it.bounds,
        _ => return None,
    };
    let future = bounds.iter().find_map(|bound| match bound {
        TypeParamBound::Trait(it) => it.path.segments.last().filter(|it| it.ident == "Future"),
        _ => None,
    })?;
    arguments(future).find_map(|argument| match argument {
        GenericArgument::AssocType(output) => Some(&output.ty),
        _ => None,
    })
}

/// Whether a body is just `async move { .. }`, bare, in `Box::pin` or before `.boxed()`.
fn is_only_a_future(body: TokenStream) -> bool {
    let is_path = |it: &TokenTree| match it {
        TokenTree::Ident(name) => {
            ["std", "alloc", "boxed", "Box", "pin"].iter().any(|it| name == it)
        }
        TokenTree::Punct(it) => it.as_char() == ':',
        _ => false,
    };
    match &body.into_iter().skip_while(is_path).collect::<Vec<_>>()[..] {
        [TokenTree::Group(argument)] => is_only_a_future(argument.stream()),
        [TokenTree::Ident(first), rest @ ..] => {
            first == "async" && !rest.iter().any(|it| it.to_string() == ";")
        }
        _ => false,
    }
}
