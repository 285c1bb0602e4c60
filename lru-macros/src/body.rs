//! A body that lives in a hidden function beside the memoized one, with its tokens as they are.
//!
//! That serves two needs. A job has only a copy of `self`, and only a method can call that copy `self`.
//! And `uncached` and `prime` run the body too, but must not get a second copy of a `static` in it.
//!
//! A trait impl cannot hold such a function. Wherever we may be in one, the body stays in place: a job
//! then renames `self` ([`crate::receiver`]), and `uncached` and `prime` repeat the body.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{FnArg, Ident, Pat, ReturnType, Signature, Type, Visibility, parse_quote};

use crate::accessor::{turbofish, unique_name};
use crate::free::find_use;
use crate::function::{Function, allow, declared_type, names, plain_name};
use crate::options::Options;
use crate::output::{Delivery, Output};
use crate::sendable;
use crate::syntax::{Transient, is_reference, peel};

/// A body in a function of its own.
pub(crate) struct Moved {
    /// That function.
    pub(crate) item: TokenStream,
    /// An expression that calls it with the memoized function's arguments, and awaits an `async fn`.
    pub(crate) call: TokenStream,
}

/// Whether the body is to be moved. `signature` has names for the patterns that are in the key.
pub(crate) fn is_moved(options: &Options, function: &Function, signature: &Signature) -> bool {
    let has_twins = options.uncached.is_some() || options.prime.is_some();
    if has_twins && declares_static(function.body.stream()) {
        return true;
    }
    let has_accessor = options.accessor(&signature.ident).is_some();
    let is_needed = match signature.receiver() {
        Some(it) if options.spawn.is_some() && function.uses(&it.self_token.into()) => {
            // A job copies what a pattern binds, and the rest of that argument may not be `Clone`.
            let is_whole = |it: &FnArg| {
                plain_name(it).is_some()
                    || matches!(it, FnArg::Typed(it) if matches!(*it.pat, Pat::Wild(_)))
            };
            (has_accessor || !matches!(function.visibility, Visibility::Inherited))
                && signature.inputs.iter().all(is_whole)
        }
        _ => has_twins && has_accessor,
    };
    is_needed && !lends_to_filter(options, function)
}

/// Whether `cache_if` or `transient` needs an argument that may not be `Clone`. A body in place can
/// borrow it, whereas a call would move it.
fn lends_to_filter(options: &Options, function: &Function) -> bool {
    let owned = function.signature.inputs.iter().filter(|it| !is_reference(&declared_type(it)));
    function.signature.asyncness.is_none()
        && owned.flat_map(names).any(|it| function.uses(&it) && is_filtered(options, &it))
}

fn is_filtered(options: &Options, name: &Ident) -> bool {
    options.filters().any(|it| find_use(it, name).is_some())
}

/// Whether the moved body gets this argument.
fn is_passed(input: &FnArg, options: &Options, function: &Function, output: &Output) -> bool {
    let (names, ty) = (names(input), declared_type(input));
    if names.iter().any(|it| function.uses(it)) {
        return true;
    }
    let borrows = |ty: &Type| Transient::of(ty).borrow.is_some();
    match &output.delivery {
        // A job has no copy of it.
        _ if options.spawn.is_some() && borrows(&ty) => false,
        // The future would capture it. But a lifetime that its type leaves out must come from a reference.
        Delivery::Future { ty: future, .. } => borrows(future) && is_reference(&ty),
        // A procedural macro in the body may use it without naming it.
        _ => !names.is_empty() && !names.iter().any(|it| is_filtered(options, it)),
    }
}

fn declares_static(tokens: TokenStream) -> bool {
    let mut is_lifetime = false;
    tokens.into_iter().any(|token| {
        let found = match &token {
            TokenTree::Ident(it) => (it == "static" && !is_lifetime) || it == "lru_cached",
            TokenTree::Group(it) => declares_static(it.stream()),
            _ => false,
        };
        is_lifetime = matches!(token, TokenTree::Punct(it) if it.as_char() == '\'');
        found
    })
}

impl Moved {
    /// `outer` is the memoized function's signature, with a name for each argument that the body uses.
    pub(crate) fn new(
        options: &Options,
        function: &Function,
        outer: &mut Signature,
        output: &Output,
    ) -> Self {
        let mut signature = function.signature.clone();
        // Where the compiler refuses the function, its error shows the name.
        let suffix = if options.accessor(&signature.ident).is_some() {
            "body"
        } else {
            "body__in_an_impl_move_the_static_out_of_the_body"
        };
        signature.ident = unique_name(function, suffix);
        let mut arguments = Vec::new();
        signature.inputs.clear();
        for (input, written) in outer.inputs.iter_mut().zip(&function.signature.inputs) {
            let is_passed = is_passed(written, options, function, output);
            if let Some(name) = plain_name(input).filter(|_| is_passed) {
                arguments.push(name);
                signature.inputs.push(written.clone());
                allow(input, &quote!(unused_mut));
            }
            allow(input, &quote!(unused_variables));
        }
        signature.inputs.iter_mut().for_each(|it| allow(it, &quote!(unused_variables)));

        let (name, generics) = (&signature.ident, turbofish(&signature));
        let owner = options.is_associated(function).then(|| quote!(Self::));
        let mut call = quote!(#owner #name #generics (#(#arguments),*));
        if matches!(signature.safety, syn::Safety::Unsafe(_)) {
            call = quote!(unsafe { #call });
        }
        call.extend(signature.asyncness.map(|_| quote!(.await)));

        let mut body = function.body.to_token_stream();
        if options.spawn.is_some() {
            declare_send(&mut signature, &mut body, function, output);
        }
        let attributes = function.shared_attributes();
        let item = quote! {
            #(#attributes)*
            #[doc(hidden)]
            #[allow(dead_code, non_snake_case, unused_lifetimes, single_use_lifetimes)]
            #[allow(clippy::extra_unused_lifetimes, clippy::extra_unused_type_parameters)]
            #[allow(clippy::manual_async_fn, clippy::unused_async, clippy::missing_const_for_fn)]
            #[allow(clippy::unnecessary_wraps, clippy::needless_pass_by_value)]
            #[allow(clippy::trivially_copy_pass_by_ref, clippy::ref_option, clippy::needless_lifetimes)]
            #signature #body
        };
        Self { item, call }
    }
}

/// In a trait, the caller of a method knows only what the signature says of its future.
fn declare_send(
    signature: &mut Signature,
    body: &mut TokenStream,
    function: &Function,
    output: &Output,
) {
    if signature.asyncness.is_some() {
        let whole = signature.inputs.iter().filter_map(plain_name).collect::<Vec<_>>();
        let (hint, statements) = (output.type_hint(), function.body.stream());
        let statements = quote!(#(let _ = &#whole;)* #hint #statements);
        *body = function
            .braced(sendable::desugar(signature, &output.ty, &statements))
            .into_token_stream();
    } else if let ReturnType::Type(_, ty) = &mut signature.output {
        if let Type::ImplTrait(mut future) = peel(ty).clone() {
            future.bounds.insert(0, parse_quote!(::core::marker::Send));
            **ty = Type::ImplTrait(future);
        }
    }
}
