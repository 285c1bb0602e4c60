//! An `async fn` as a plain one that says that its future is `Send`.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};
use syn::{FnArg, Signature, Type, parse_quote};

use crate::function::plain_name;
use crate::syntax::is_reference;

/// Changes `signature`, and returns the future that runs `statements` and gives an `output`.
///
/// As in an `async fn`, the future owns the parts of an argument that its pattern skips.
pub(crate) fn desugar(
    signature: &mut Signature,
    output: &Type,
    statements: &TokenStream,
) -> TokenStream {
    signature.asyncness = None;
    signature.output =
        parse_quote!(-> impl ::core::future::Future<Output = #output> + ::core::marker::Send);
    let mut patterns = TokenStream::new();
    for (at, input) in signature.inputs.iter_mut().enumerate() {
        let is_plain = plain_name(input).is_some();
        let FnArg::Typed(typed) = input else { continue };
        if !is_plain && !is_reference(&typed.ty) {
            let name = format_ident!("__lru_whole{at}", span = Span::mixed_site());
            let pattern = std::mem::replace(&mut *typed.pat, parse_quote!(#name));
            let attributes = &typed.attrs;
            patterns.extend(quote! {
                #[allow(unused_mut)]
                let mut #name = #name;
                #(#attributes)*
                let #pattern = #name;
            });
        }
    }
    quote!(async move { #patterns #statements })
}
