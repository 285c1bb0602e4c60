//! `uncached` and `prime`: functions with the signature of the memoized one.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::{Ident, Signature};

use super::steps::Steps;
use crate::function::allow;
use crate::plan::Plan;

pub(super) fn uncached(plan: &Plan<'_>) -> Option<TokenStream> {
    let (name, function) = (&plan.options.uncached.as_ref()?.value, plan.function);
    let (signature, statements) = match &plan.moved {
        Some(moved) => (&plan.signature, moved.call.clone()),
        None => (&function.signature, function.body.stream()),
    };
    // Whoever calls it builds on the same data, and so gets the tags.
    let tags = plan.add_tags(plan.moved.is_some());
    let body = function.braced(quote!(#tags #statements));
    Some(twin(plan, name, "without asking its cache", signature, &body))
}

/// `cache` is an expression for the memoized function's cache.
pub(super) fn prime(plan: &Plan<'_>, cache: &TokenStream) -> Option<TokenStream> {
    let name = &plan.options.prime.as_ref()?.value;
    let (signature, statements) = super::call(&Steps::new(plan).priming(), cache);
    let body = plan.function.braced(statements);
    Some(twin(plan, name, "and stores its value in place of the old one", &signature, &body))
}

fn twin(
    Plan { function, .. }: &Plan<'_>,
    name: &Ident,
    purpose: &str,
    signature: &Signature,
    body: &impl ToTokens,
) -> TokenStream {
    let mut signature = Signature { ident: name.clone(), ..signature.clone() };
    // An argument may be there only for the key or for a condition.
    signature.inputs.iter_mut().for_each(|it| allow(it, &quote!(unused_variables, unused_mut)));
    let doc = format!(" Runs the body of `{}`, {purpose}.", function.signature.ident.unraw());
    let (attributes, visibility) = (function.shared_attributes(), &function.visibility);
    let deprecation = function.attributes.iter().filter(|it| it.path().is_ident("deprecated"));
    quote! {
        #[doc = #doc]
        #(#attributes)*
        #(#deprecation)*
        #[allow(dead_code, refining_impl_trait)]
        #[allow(clippy::all, clippy::pedantic, clippy::nursery)]
        #visibility #signature #body
    }
}
