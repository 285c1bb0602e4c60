//! The code that finds a function's cache, and the sibling that gives it to users.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Mutex, PoisonError};

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{GenericParam, Ident, Signature, TypeParam, Visibility};

use crate::bounds::checked;
use crate::function::Function;
use crate::options::Options;
use crate::plan::Plan;
use crate::rayon;
use crate::syntax::may_hide_lifetime;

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
    let generics = turbofish(&function.signature);
    let call = quote!(#generics ());
    if options.is_associated(function) {
        let mut siblings = documented(plan, &accessor, &site(plan, &accessor));
        siblings.extend(trait_impl_guard(function));
        let advice = trait_impl_advice(plan, &accessor);
        return Access { cache: quote!({ #advice Self::#accessor #call }), siblings };
    }
    let holder = holder_name(name, &accessor);
    let cache = quote!(#holder #call);
    let site = site(plan, &holder);
    let hidden =
        sibling(function, &quote!(#[doc(hidden)]), &holder, &lasting_cache_type(plan), &site);
    let public = documented(plan, &accessor, &cache);
    Access { cache, siblings: quote!(#hidden #public) }
}

/// Passes a function's type and const parameters on to a sibling.
pub(crate) fn turbofish(signature: &Signature) -> TokenStream {
    let parameters = signature.generics.params.iter().filter_map(|it| match it {
        GenericParam::Type(it) => Some(&it.ident),
        GenericParam::Const(it) => Some(&it.ident),
        GenericParam::Lifetime(_) => None,
    });
    quote!(::<#(#parameters),*>)
}

/// A name for a sibling that no other function has.
pub(crate) fn unique_name(function: &Function, suffix: &str) -> Ident {
    // The count differs within a crate, and the hash between crates.
    let origin = (std::env::var_os("CARGO_CRATE_NAME"), function.body.to_string());
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(origin) as u32;
    let name = &function.signature.ident;
    let (count, name) = (count(name), name.unraw());
    format_ident!("__{name}_{count}_{hash:x}__{suffix}")
}

/// The accessor that users call.
fn documented(plan: &Plan<'_>, name: &Ident, body: &TokenStream) -> TokenStream {
    let (function, visibility) = (plan.function, &plan.function.visibility);
    let doc = format!(" The cache of `{}`.", function.signature.ident.unraw());
    let prefix = quote!(#[doc = #doc] #[must_use] #visibility);
    let plain = cache_type(plan);
    if !may_hide_lifetime(plan.stored_types()) {
        return sibling(function, &prefix, name, &plain, body);
    }
    let compiled =
        sibling(function, &quote!(#[cfg(not(doc))] #prefix), name, &lasting_cache_type(plan), body);
    let shown = sibling(function, &quote!(#[cfg(doc)] #prefix), name, &plain, &quote!(loop {}));
    quote!(#compiled #shown)
}

/// A method that no trait has, so that a trait impl refuses it. The accessor alone would pass where
/// the trait's default method has one too. `Self::accessor` could then be that of an inherent method
/// of the same name, and the two methods would share a cache.
fn trait_impl_guard(function: &Function) -> Option<TokenStream> {
    matches!(function.visibility, Visibility::Inherited).then(|| {
        let guard = unique_name(function, "in_a_trait_impl_add_the_option__handle_eq_false");
        sibling(function, &quote!(#[doc(hidden)]), &guard, &quote!(()), &TokenStream::new())
    })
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
    let count = count(function);
    let (function, accessor) = (function.unraw(), accessor.unraw());
    format_ident!(
        "__{function}_{count}__in_an_impl_add_the_option__handle_eq_Self__{accessor}__or_in_a_trait_impl__handle_eq_false"
    )
}

/// How many functions of this name came before in the crate.
fn count(function: &Ident) -> u32 {
    static SEEN: Mutex<BTreeMap<String, u32>> = Mutex::new(BTreeMap::new());
    let mut seen = SEEN.lock().unwrap_or_else(PoisonError::into_inner);
    *seen.entry(function.to_string()).and_modify(|it| *it += 1).or_default()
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
    // Inlined into a recursion, the search for the cache would take stack at each level.
    let inline = if function.recurses() { quote!(#[inline(never)]) } else { quote!(#[inline]) };
    quote! {
        #(#conditions)*
        #[allow(dead_code, deprecated, non_snake_case, private_interfaces, unused_lifetimes, single_use_lifetimes)]
        #[allow(clippy::all, clippy::pedantic, clippy::nursery)]
        #inline
        #prefix fn #name #generics() -> #ty #predicates { #body }
    }
}

/// Reports a mistake within the accessor's return type, so that its callers add no errors either.
/// For the same reason, the functions of `uncached` and `prime` are there too.
pub(crate) fn stand_in(options: &Options, function: &Function, error: syn::Error) -> TokenStream {
    let mut error = error.into_compile_error();
    let accessor = options.accessor(&function.signature.ident);
    let mut twins = Vec::from_iter(
        [&options.uncached, &options.prime].into_iter().flatten().map(|it| &it.value),
    );
    twins.retain(|it| **it != function.signature.ident && Some(*it) != accessor.as_ref());
    twins.dedup();
    let twins = twins.into_iter().map(|name| {
        let (conditions, visibility) = (function.conditions(), &function.visibility);
        let signature = Signature { ident: name.clone(), ..function.signature.clone() };
        let body = &function.body;
        quote!(#(#conditions)* #[allow(warnings)] #visibility #signature #body)
    });
    let twins: TokenStream = twins.collect();
    let Some(accessor) = accessor else {
        error.extend(twins);
        return error;
    };
    let visibility = &function.visibility;
    let (prefix, ty) = (quote!(#[doc(hidden)] #visibility), quote!([(); { #error }]));
    TokenStream::from_iter([sibling(function, &prefix, &accessor, &ty, &quote!(loop {})), twins])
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

/// The cache's type, with `'static` for each lifetime that a type such as `Tracked<T>` hides. Left
/// out of a signature, one would be an error that advises to write `'static`. This way the only
/// error is in the function, and is about the argument.
fn lasting_cache_type(plan: &Plan<'_>) -> TokenStream {
    let (support, ty) = (plan.options.support(), cache_type(plan));
    if may_hide_lifetime(plan.stored_types()) {
        quote!(<fn(&'static ()) -> #ty as #support::Returns>::Type)
    } else {
        ty
    }
}

/// A block that holds the static and gives the cache, for use in the function named `holder`.
fn site(plan: &Plan<'_>, holder: &Ident) -> TokenStream {
    let (root, key, value) = (plan.options.root(), plan.key.owned(), &plan.output.value);
    let names = [holder, &plan.signature.ident].map(|it| it.unraw().to_string());
    let (settings, rayon) = (plan.options.builder_calls(), rayon::builder_call(plan));
    let arguments =
        quote!(&[#(#names),*], || #root::__private::builder::<#key, #value, _>() #settings #rayon);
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
