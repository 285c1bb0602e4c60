//! A function and its options, checked against one another, and the code that every expansion has.

use proc_macro2::{Group, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::Signature;

use crate::body::{self, Moved};
use crate::copies::Copies;
use crate::filter::Filter;
use crate::function::Function;
use crate::key::Key;
use crate::options::Options;
use crate::output::Output;
use crate::validate::{validate, validate_delivery};
use crate::warnings::warnings;

pub(crate) struct Plan<'a> {
    pub(crate) options: &'a Options,
    pub(crate) function: &'a Function,
    /// The function's own, with names for the patterns that are part of the key, and with `mut`
    /// where the filter needs it.
    pub(crate) signature: Signature,
    pub(crate) key: Key,
    pub(crate) filter: Filter,
    pub(crate) output: Output,
    /// Empty without `spawn`.
    pub(crate) copies: Copies,
    pub(crate) moved: Option<Moved>,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(options: &'a Options, function: &'a Function) -> syn::Result<Self> {
        let mut signature = function.signature.clone();
        validate(options, &signature)?;
        let mut key = Key::new(options, &mut signature)?;
        let is_moved = body::is_moved(options, function, &signature);
        if is_moved {
            key.name_patterns(&mut signature);
        }
        let filter = Filter::new(options, &key, &mut signature);
        let output = Output::new(options, function)?;
        validate_delivery(options, &output)?;
        let copies = Copies::new(options, function, &mut signature, &output.delivery)?;
        let moved = is_moved.then(|| Moved::new(options, function, &mut signature, &output));
        Ok(Self { options, function, signature, key, filter, output, copies, moved })
    }

    /// The tokens of the key type and the value type.
    pub(crate) fn stored_types(&self) -> TokenStream {
        let (keys, value) = (self.key.leaves(), &self.output.value);
        quote!(#(#keys)* #value)
    }

    /// The function, with this signature, and with `statements` in place of its body.
    pub(crate) fn function_with(
        &self,
        signature: &Signature,
        statements: &TokenStream,
    ) -> TokenStream {
        let Function { attributes, visibility, inner_attributes, .. } = self.function;
        // What an `expect` is about may have left with the body.
        let allow = self.moved.as_ref().map(|_| quote!(#[allow(unfulfilled_lint_expectations)]));
        let warnings = warnings(self);
        let body = self.function.braced(quote!(#(#inner_attributes)* #warnings #statements));
        quote!(#allow #(#attributes)* #visibility #signature #body)
    }

    /// A statement that gives the running computation its `tags`, if there are any. `has_names` says that the
    /// signature has names in place of the patterns.
    pub(crate) fn add_tags(&self, has_names: bool) -> Option<TokenStream> {
        let (name, tags) = (&self.options.tags.as_ref()?.name, self.options.tags());
        let (support, all) = (self.options.support(), syn::parse_quote!([#(#tags),*]));
        let copies = has_names.then(|| self.key.pattern_copies(&all));
        Some(quote_spanned! {Span::call_site().located_at(name.span())=>
            #[allow(unused_parens, clippy::all, clippy::pedantic)]
            { #copies #support::add_tags((), &[#(&&(#tags)),*]); }
        })
    }

    /// A block that runs the body, after `first` and the patterns that the signature gave up.
    pub(crate) fn body(&self, first: &TokenStream) -> Group {
        if let Some(moved) = &self.moved {
            return self.function.braced(moved.call.clone());
        }
        let (statements, patterns) = (self.function.body.stream(), self.key.rebind());
        self.function.braced(quote!(#first #patterns #statements))
    }
}
