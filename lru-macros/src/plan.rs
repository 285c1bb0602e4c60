//! A function and its options, checked against one another, and the code that every expansion has.

use proc_macro2::{Delimiter, Group, TokenStream};
use quote::quote;
use syn::Signature;

use crate::copies::Copies;
use crate::filter::Filter;
use crate::function::Function;
use crate::key::Key;
use crate::options::Options;
use crate::output::{Delivery, Output};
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
}

impl<'a> Plan<'a> {
    pub(crate) fn new(options: &'a Options, function: &'a Function) -> syn::Result<Self> {
        let mut signature = function.signature.clone();
        validate(options, &signature)?;
        let key = Key::new(options, &mut signature)?;
        let filter = Filter::new(options, &key, &mut signature);
        let output = Output::new(options, function)?;
        validate_delivery(options, &output)?;
        let is_blocking = matches!(output.delivery, Delivery::Direct);
        let copies = Copies::new(options, function, &mut signature, is_blocking)?;
        Ok(Self { options, function, signature, key, filter, output, copies })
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
        // A job has its own variables, and declares those.
        let declare = self.options.spawn.is_none().then_some(&self.filter.declare);
        let warnings = warnings(self);
        let body = self.braced(quote!(#(#inner_attributes)* #warnings #declare #statements));
        quote!(#(#attributes)* #visibility #signature #body)
    }

    /// The user's block, after `first` and the patterns that the signature gave up.
    pub(crate) fn body(&self, first: &TokenStream) -> Group {
        let (statements, patterns) = (self.function.body.stream(), self.key.rebind());
        self.braced(quote!(#first #patterns #statements))
    }

    fn braced(&self, statements: TokenStream) -> Group {
        let mut group = Group::new(Delimiter::Brace, statements);
        group.set_span(self.function.body.span());
        group
    }
}
