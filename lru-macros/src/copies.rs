//! The arguments of a body that `spawn` runs apart from its caller.
//!
//! An owned argument is moved there. A borrowed one is copied to its owned form, and the body gets a
//! borrow of the copy under the same name and with the same type.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{FnArg, Ident, Index, Pat, PatIdent, Signature, Type, parse_quote};

use crate::free::find_use;
use crate::function::{Function, attributes, declared_type, names};
use crate::key::mutable_reference;
use crate::options::Options;
use crate::receiver;
use crate::syntax::{Transient, error, hygienic, may_use, pattern_bindings, peel, wrapped};

#[derive(Default)]
pub(crate) struct Copies {
    /// Statements for the caller, on a miss.
    pub(crate) make: TokenStream,
    /// The variables that `make` leaves.
    pub(crate) names: Vec<Ident>,
    /// Statements for the start of the job, which bind the arguments again.
    pub(crate) lend: TokenStream,
}

/// One variable that the signature binds.
struct Variable {
    name: Ident,
    is_mutable: bool,
    /// What an error calls it.
    label: String,
    /// Its type, if that borrows.
    borrowed: Option<Type>,
}

impl Copies {
    /// `signature` is the one that the expansion has. Its `mut`s come to matter only in the job.
    pub(crate) fn new(
        options: &Options,
        function: &Function,
        signature: &mut Signature,
        is_blocking: bool,
    ) -> syn::Result<Self> {
        let mut copies = Self::default();
        let Some(spawn) = &options.spawn else { return Ok(copies) };
        let (body, filter) = (&function.body, options.cache_if.as_ref().map(|it| &it.value));
        for (input, written) in signature.inputs.iter_mut().zip(&function.signature.inputs) {
            let borrowed = Some(declared_type(input)).filter(borrows);
            let is_used = names(written).iter().any(|it| may_use(quote!(#body #filter), it));
            if borrowed.is_some() && !is_used {
                continue;
            }
            for variable in variables(input, written, borrowed)? {
                let is_kept = find_use(&spawn.value, &variable.name).is_some();
                copies.add(&variable, is_kept, &options.support(), is_blocking)?;
            }
            attributes(input).push(parse_quote!(#[allow(unused_mut)]));
        }
        Ok(copies)
    }

    /// `is_kept` says that the caller needs the variable afterwards.
    fn add(
        &mut self,
        variable: &Variable,
        is_kept: bool,
        support: &TokenStream,
        is_blocking: bool,
    ) -> syn::Result<()> {
        let Variable { name, label, .. } = variable;
        let copy = format_ident!("__lru_copy{}", self.names.len(), span = Span::mixed_site());
        let check = Ident::new("__lru_check", Span::mixed_site().located_at(name.span()));
        let (own, lend) = match &variable.borrowed {
            None => {
                let value = if is_kept {
                    quote!(::core::clone::Clone::clone(&#name))
                } else {
                    quote!(#name)
                };
                (quote_spanned!(check.span()=> #check(#value)), copy.to_token_stream())
            }
            Some(ty) => {
                let form = Form { support, check: &check };
                let Some(both) = form.outermost(ty, &quote!(#name), &quote!(#copy)) else {
                    return refuse(ty, label, "it borrows, and has no owned form");
                };
                both
            }
        };
        let check = declare_check(&check, variable, support, is_blocking);
        let (name, mutability) = (receiver::rename(name), variable.is_mutable.then(|| quote!(mut)));
        self.make.extend(quote!(let #copy = { #check #own };));
        self.lend
            .extend(quote!(#[allow(unused_mut, unused_variables)] let #mutability #name = #lend;));
        self.names.push(copy);
        Ok(())
    }
}

fn variables(input: &FnArg, written: &FnArg, borrowed: Option<Type>) -> syn::Result<Vec<Variable>> {
    let label = names(written).iter().map(Ident::to_string).collect::<Vec<_>>().join(", ");
    if let Some(tokens) = mutable_reference(input) {
        return refuse(tokens, &label, "the body would change a copy of what `&mut` points to");
    }
    let (name, is_mutable) = match input {
        FnArg::Receiver(it) => (Ident::from(it.self_token), it.mutability.is_some()),
        FnArg::Typed(typed) => match &*typed.pat {
            Pat::Ident(it) if it.by_ref.is_none() && it.subpat.is_none() => {
                (it.ident.clone(), it.mutability.is_some())
            }
            pattern => {
                let bindings = pattern_bindings(pattern);
                if borrowed.is_some() || bindings.iter().any(|it| it.by_ref.is_some()) {
                    let message = format!(
                        "`spawn` cannot copy `{label}` out of a pattern that borrows; give the argument a name, and take it apart in the body"
                    );
                    return error(pattern, message);
                }
                let variable = |PatIdent { ident, mutability, .. }| Variable {
                    label: ident.to_string(),
                    name: ident,
                    is_mutable: mutability.is_some(),
                    borrowed: None,
                };
                return Ok(bindings.into_iter().map(variable).collect());
            }
        },
    };
    Ok(vec![Variable { name, is_mutable, label, borrowed }])
}

fn refuse<T>(tokens: impl ToTokens, label: &str, cause: &str) -> syn::Result<T> {
    let advice = "pass an owned value, or share it in an `Arc`";
    error(tokens, format!("`spawn` cannot copy `{label}`: {cause}; {advice}"))
}

/// Declares `check`, a function that returns its argument if that can go to the job. It works as
/// those in `lru_core`'s `bounds` do, but its error names this variable.
fn declare_check(
    check: &Ident,
    Variable { label, borrowed, .. }: &Variable,
    support: &TokenStream,
    is_blocking: bool,
) -> TokenStream {
    let send = quote!(::core::marker::Send);
    // A task's job may be lost with its runtime, so the caller keeps a clone of it to run in its place.
    let (bound, needs) = match (borrowed, is_blocking) {
        (None, true) => (send, "it must be `Send`"),
        (None, false) => (quote!(::core::clone::Clone + #send), "it must be `Clone + Send`"),
        (_, true) => (quote!(#support::Copyable), "what it borrows must be `Clone + Send`"),
        _ => (quote!(#support::Copyable + #send), "what it borrows must be `Clone + Send + Sync`"),
    };
    let message = format!("`spawn` cannot copy `{label}` to another thread");
    quote! {
        #[diagnostic::on_unimplemented(
            message = #message,
            label = #needs,
            note = "derive or require those traits, or share it in an `Arc`; for a method, write `self: &Arc<Self>`"
        )]
        trait __LruFit<__LruProof> {}
        #[diagnostic::do_not_recommend]
        impl<__LruT: #bound> __LruFit<#support::Proven> for __LruT {}
        #[diagnostic::do_not_recommend]
        impl<__LruT: #support::Impossible> __LruFit<#support::Unproven> for __LruT {}
        fn #check<__LruT: __LruFit<__LruP>, __LruP: #support::Pass<__LruT>>(__lru_it: __LruT) -> __LruP::Same {
            __LruP::pass(__lru_it)
        }
    }
}

/// Makes two expressions for a type: the owned form of the value at `place`, and that value again
/// from the owned form at `copy`.
struct Form<'a> {
    support: &'a TokenStream,
    check: &'a Ident,
}

type Both = (TokenStream, TokenStream);

impl Form<'_> {
    /// A reference to what itself borrows needs a temporary, which only a `let` keeps alive.
    fn outermost(&self, ty: &Type, place: &TokenStream, copy: &TokenStream) -> Option<Both> {
        let target = match peel(ty) {
            Type::Reference(it) if borrows(&it.elem) => peel(&it.elem),
            _ => return self.nested(ty, place, copy),
        };
        if let Type::Slice(slice) = target {
            let (own, lend) = self.sequence(&slice.elem, place, copy)?;
            return Some((own, quote!(&#lend[..])));
        }
        let (own, lend) = self.outermost(target, &quote!((*#place)), copy)?;
        Some((own, quote!(&#lend)))
    }

    fn nested(&self, ty: &Type, place: &TokenStream, copy: &TokenStream) -> Option<Both> {
        let Self { support, check } = self;
        let copied = |place: TokenStream| quote_spanned!(check.span()=> #support::Copied::of(#check(&#place)));
        if !borrows(ty) {
            return Some((
                copied(place.clone()),
                quote!(::std::borrow::ToOwned::to_owned(#copy.lend())),
            ));
        }
        match (peel(ty), wrapped(ty, "Cow"), wrapped(ty, "Option"), wrapped(ty, "Vec")) {
            (Type::Reference(it), ..) if it.mutability.is_none() && !borrows(&it.elem) => {
                Some((copied(quote!(*#place)), quote!(#copy.lend())))
            }
            (_, Some(target), ..) if !borrows(target) => {
                Some((copied(quote!(*#place)), quote!(::std::borrow::Cow::Borrowed(#copy.lend()))))
            }
            (_, _, Some(element), _) => self.each(element, &quote!(as_ref), place, copy),
            (.., Some(element)) => self.sequence(element, place, copy),
            (Type::Array(it), ..) => self.each(&it.elem, &quote!(each_ref), place, copy),
            (Type::Tuple(it), ..) => {
                let fields = it.elems.iter().zip((0..).map(Index::from));
                let parts =
                    fields.map(|(ty, at)| self.nested(ty, &quote!(#place.#at), &quote!(#copy.#at)));
                let (own, lend): (Vec<_>, Vec<_>) = parts.collect::<Option<_>>()?;
                Some((quote!((#(#own,)*)), quote!((#(#lend,)*))))
            }
            _ => None,
        }
    }

    /// Maps the elements that `method` returns references to.
    fn each(
        &self,
        element: &Type,
        method: &TokenStream,
        place: &TokenStream,
        copy: &TokenStream,
    ) -> Option<Both> {
        let target = hygienic!((*__lru_element));
        let (own, lend) = self.nested(element, &target, &target)?;
        Some((
            hygienic!(#place.#method().map(|__lru_element| #own)),
            hygienic!(#copy.#method().map(|__lru_element| #lend)),
        ))
    }

    fn sequence(&self, element: &Type, place: &TokenStream, copy: &TokenStream) -> Option<Both> {
        let (own, lend) = self.each(element, &quote!(iter), place, copy)?;
        let collect = quote!(.collect::<::std::vec::Vec<_>>());
        Some((quote!(#own #collect), quote!(#lend #collect)))
    }
}

fn borrows(ty: &Type) -> bool {
    Transient::of(ty).borrow.is_some()
}
