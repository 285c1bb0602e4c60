//! The code that finds a function's cache, and the sibling that gives it to users.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{GenericParam, Ident, TypeParam, Visibility};

use crate::function::Function;
use crate::options::{Handle, Options};
use crate::plan::Plan;

pub(crate) struct Access {
    /// An expression for the cache, within the function.
    pub(crate) cache: TokenStream,
    pub(crate) siblings: TokenStream,
}

pub(crate) fn access(plan: &Plan<'_>) -> Access {
    let Plan { options, function, .. } = plan;
    let name = &function.signature.ident;
    let Some(accessor) = options.accessor(&function.signature.ident) else {
        let cache = options
            .cache
            .as_ref()
            .map_or_else(|| site(plan, name), |it| it.value.to_token_stream());
        return Access { cache, siblings: TokenStream::new() };
    };
    let parameters = function.signature.generics.params.iter().filter_map(|it| match it {
        GenericParam::Type(it) => Some(&it.ident),
        GenericParam::Const(it) => Some(&it.ident),
        GenericParam::Lifetime(_) => None,
    });
    let call = quote!(::<#(#parameters),*>());
    let (visibility, ty) = (&function.visibility, cache_type(plan));
    let doc = format!(" The cache of `{}`.", name.unraw());
    let public = quote!(#[doc = #doc] #[must_use] #visibility);
    let names_self = options.mention_self();
    if matches!(options.handle(), Handle::Associated(_)) || function.is_associated() || names_self {
        let siblings = sibling(function, &public, &accessor, &ty, &site(plan, &accessor));
        let advice = trait_impl_advice(plan, &accessor);
        return Access { cache: quote!({ #advice Self::#accessor #call }), siblings };
    }
    let holder = holder_name(name, &accessor);
    let cache = quote!(#holder #call);
    let is_concrete =
        function.signature.generics.params.iter().all(|it| matches!(it, GenericParam::Lifetime(_)));
    let site = if is_concrete { shortcut(plan, &site(plan, &holder)) } else { site(plan, &holder) };
    let hidden = sibling(function, &quote!(#[doc(hidden)]), &holder, &ty, &site);
    let public = sibling(function, &public, &accessor, &ty, &cache);
    Access { cache, siblings: quote!(#hidden #public) }
}

/// A trait impl cannot hold the accessor, and the compiler's error for that names no remedy. The
/// call then finds this method in place of the inherent one, and its bound does.
fn trait_impl_advice(plan: &Plan<'_>, accessor: &Ident) -> Option<TokenStream> {
    let support = plan.options.root();
    let parameters = plan.signature.generics.params.iter().filter_map(|it| match it {
        GenericParam::Type(TypeParam { ident, .. }) => Some(quote!(#ident: ?::core::marker::Sized)),
        GenericParam::Const(it) => Some(quote!(#it)),
        GenericParam::Lifetime(_) => None,
    });
    matches!(plan.function.visibility, Visibility::Inherited).then(|| quote! {
        #[allow(dead_code, non_snake_case)]
        trait __LruMissing {
            fn #accessor<#(#parameters),*>() -> Self::Cache where Self: #support::__private::Accessor {
                ::core::unreachable!()
            }
        }
        impl<__LruAny: ?::core::marker::Sized> __LruMissing for __LruAny {}
    })
}

/// An associated function that never names `Self` looks just like a free one. It would find no
/// sibling by a bare name, or worse, that of a free function of the same name. So the name is
/// unique in the crate, and is itself the advice that the compiler's error will then show.
fn holder_name(function: &Ident, accessor: &Ident) -> Ident {
    static SEEN: Mutex<BTreeMap<String, u32>> = Mutex::new(BTreeMap::new());
    let mut seen = SEEN.lock().unwrap_or_else(PoisonError::into_inner);
    let count = seen.entry(function.to_string()).and_modify(|it| *it += 1).or_default();
    let (function, accessor) = (function.unraw(), accessor.unraw());
    format_ident!(
        "__{function}_{count}__in_an_impl_add_the_option__handle_eq_Self__{accessor}__or_in_a_trait_impl__handle_eq_false"
    )
}

fn sibling(
    function: &Function,
    prefix: &TokenStream,
    name: &Ident,
    ty: &TokenStream,
    body: &TokenStream,
) -> TokenStream {
    let conditions = function.conditions();
    let generics = &function.signature.generics;
    let predicates = &generics.where_clause;
    quote! {
        #(#conditions)*
        #[allow(dead_code, deprecated, non_snake_case, private_interfaces, unused_lifetimes, single_use_lifetimes)]
        #[allow(clippy::all, clippy::pedantic, clippy::nursery)]
        #[inline]
        #prefix fn #name #generics() -> #ty #predicates { #body }
    }
}

/// Reports a mistake within the accessor's return type, so that its callers add no errors either.
pub(crate) fn stand_in(options: &Options, function: &Function, error: syn::Error) -> TokenStream {
    let error = error.into_compile_error();
    let Some(accessor) = options.accessor(&function.signature.ident) else { return error };
    let visibility = &function.visibility;
    sibling(
        function,
        &quote!(#[doc(hidden)] #visibility),
        &accessor,
        &quote!([(); { #error }]),
        &quote!(loop {}),
    )
}

fn cache_type(plan: &Plan<'_>) -> TokenStream {
    let (root, key, value) = (plan.options.root(), plan.key.owned(), &plan.output.value);
    let hasher = plan.options.hasher.as_ref().map(|it| &it.value.0);
    if plan.options.local.is_some() {
        quote!(#root::LocalCache<#key, #value, #hasher>)
    } else {
        quote!(&'static #root::SharedCache<#key, #value, #hasher>)
    }
}

/// Passes `subject` through the checks of the key and value types.
pub(crate) fn checked(plan: &Plan<'_>, subject: TokenStream) -> TokenStream {
    let root = plan.options.root();
    let shared = plan.options.is_global();
    let keys =
        plan.key.leaves().map(|ty| (if shared { quote!(key) } else { quote!(local_key) }, ty));
    let values = [Some(quote!(clone)), shared.then(|| quote!(send))].into_iter().flatten();
    let checks = keys.chain(values.map(|check| (check, &plan.output.value)));
    checks.fold(
        subject,
        |subject, (check, ty)| quote!(#root::__private::#check::<#ty, _, _>(#subject)),
    )
}

/// A block that holds the static and gives the cache, for use in the function named `holder`.
fn site(plan: &Plan<'_>, holder: &Ident) -> TokenStream {
    let (root, key, value) = (plan.options.root(), plan.key.owned(), &plan.output.value);
    let names = [holder, &plan.signature.ident].map(|it| it.unraw().to_string());
    let settings = plan.options.builder_calls();
    let arguments =
        quote!(&[#(#names),*], || #root::__private::builder::<#key, #value, _>() #settings);
    if plan.options.local.is_some() {
        let site = checked(plan, quote!(#root::__private::LocalKey(&__LRU_SITE)));
        return quote!({
            ::std::thread_local!(static __LRU_SITE: #root::__private::LocalSite = const { #root::__private::LocalSite::new() });
            #site.get(#arguments)
        });
    }
    let site = checked(plan, quote!(&__LRU_SITE));
    quote!({
        static __LRU_SITE: #root::__private::Site = #root::__private::Site::new();
        #site.get(#arguments)
    })
}

/// Where the types are known to be concrete, each thread remembers the cache under its own type,
/// which spares a hit the search and the downcast. A debug build does without, and compiles sooner.
fn shortcut(plan: &Plan<'_>, site: &TokenStream) -> TokenStream {
    let (root, ty) = (plan.options.root(), cache_type(plan));
    quote! {
        #[cfg(debug_assertions)]
        return #site;
        #[cfg(not(debug_assertions))]
        {
            ::std::thread_local! {
                static __LRU_NEAR: ::core::cell::OnceCell<#ty> = const { ::core::cell::OnceCell::new() };
            }
            #root::__private::near(&__LRU_NEAR, || #site)
        }
    }
}
