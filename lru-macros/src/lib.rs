//! The `#[lru_cached]` attribute. Depend on `lru-core`, which re-exports and documents it.
//!
//! The tokens are parsed ([`options`], [`function`]), validated into a [`plan`], and only then
//! turned into code ([`expand`]), which cannot fail.
#![forbid(unsafe_code)]
#![allow(rustdoc::private_intra_doc_links)]

mod accessor;
mod body;
mod bounds;
mod copies;
mod expand;
mod filter;
mod free;
mod function;
mod key;
mod names;
mod options;
mod output;
mod plan;
mod precedence;
mod rayon;
mod receiver;
mod sendable;
mod shape;
mod suggest;
mod syntax;
mod validate;
mod warnings;

use proc_macro2::TokenStream;

use crate::function::Function;
use crate::options::Options;
use crate::plan::Plan;

#[proc_macro_attribute]
pub fn lru_cached(
    options: proc_macro::TokenStream,
    item: proc_macro::TokenStream,
) -> proc_macro::TokenStream {
    attribute(options.into(), item.into()).into()
}

/// After a mistake the item is still emitted, so that its callers add no errors of their own.
fn attribute(options: TokenStream, item: TokenStream) -> TokenStream {
    let function = match Function::parse(item.clone()) {
        Ok(function) => function,
        Err(error) => return TokenStream::from_iter([item, error.into_compile_error()]),
    };
    let (options, mistake) = Options::parse(options);
    let expansion = mistake.map_or_else(|| variants(&options, &function), Err);
    expansion.unwrap_or_else(|error| {
        TokenStream::from_iter([item, accessor::stand_in(&options, &function, error)])
    })
}

/// A key's type cannot hold `#[cfg]`, so a parameter that has one makes two functions.
fn variants(options: &Options, function: &Function) -> syn::Result<TokenStream> {
    let Some(split) = function.split_on_cfg() else {
        return Ok(expand::expand(&Plan::new(options, function)?));
    };
    let with = variants(options, &split.with)?;
    let without = variants(&options.without_arguments(&split.removed), &split.without)?;
    Ok(TokenStream::from_iter([with, without]))
}
