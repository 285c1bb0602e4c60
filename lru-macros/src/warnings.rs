//! Forms that compile, but do not do what they seem to.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, FnArg, Ident, Type, TypeParamBound};

use crate::free::find_use;
use crate::function::names;
use crate::plan::Plan;
use crate::rayon::uses_rayon;
use crate::syntax::{Transient, mentions, peel_expr};

struct Warning {
    span: Span,
    message: String,
}

/// Statements that raise the warnings. Stable Rust lets a macro warn only by using a deprecated item.
pub(crate) fn warnings(plan: &Plan<'_>) -> TokenStream {
    let others = [new_cache(plan), shared_by_types(plan), stolen_call(plan)];
    let all = evaluated_once(plan).into_iter().chain(others.into_iter().flatten());
    let raise = |Warning { span, message }| {
        let usage = quote_spanned!(span=> lru_cached);
        quote!({
            #[deprecated(note = #message)]
            #[allow(non_camel_case_types)]
            struct lru_cached;
            let _ = #usage;
        })
    };
    all.map(raise).chain(default_clock(plan)).collect()
}

/// Names an item that `lru_core` deprecates where it has no clock. Only that crate knows its features.
fn default_clock(Plan { options, .. }: &Plan<'_>) -> Option<TokenStream> {
    let lifetime = options.first_lifetime().filter(|_| options.clock.is_none())?;
    let (support, item) = (options.support(), Ident::new("DEFAULT_CLOCK", lifetime.span()));
    Some(quote!(let () = #support::#item;))
}

/// Only without an accessor are the settings evaluated where the arguments are in scope.
fn evaluated_once(plan: &Plan<'_>) -> Vec<Warning> {
    let Plan { options, signature, .. } = plan;
    if options.accessor(&signature.ident).is_some() || options.per_call.is_some() {
        return Vec::new();
    }
    let arguments: Vec<Ident> = signature.inputs.iter().flat_map(names).collect();
    let warnings = options.settings().into_iter().filter_map(|setting| {
        let (name, expr) = (setting.name, setting.expr()?);
        let used = arguments.iter().find_map(|it| find_use(expr, it))?;
        let message = format!(
            "`{name}` is evaluated once, so every call gets the first caller's `{used}`; give it a constant, or keep a cache for each `{used}` and write `cache = ..`"
        );
        Some(Warning { span: used.span(), message })
    });
    warnings.collect()
}

/// A worker that waits in the body may run an unrelated call, which then looks like part of this one.
fn stolen_call(plan: &Plan<'_>) -> Option<Warning> {
    let Plan { options, function, .. } = plan;
    let leaves_out = options.key.is_some() || options.ignore.is_some();
    let per_call = options.per_call.as_ref()?;
    (leaves_out && uses_rayon(function.body.stream())).then(|| Warning {
        span: per_call.name.span(),
        message: "while this body waits for rayon, its thread may run a call for another input, which would share this cache; keep every argument in the key, or pass a cache along and write `cache = ..`".to_owned(),
    })
}

fn new_cache(plan: &Plan<'_>) -> Option<Warning> {
    let cache = &plan.options.cache.as_ref()?.value;
    builds_cache(cache).then(|| Warning {
        span: cache.span(),
        message: "`cache` is evaluated at each call, so this makes a new cache each time and nothing is cached; write `limit = ..` and the other options in its place, or name a static or a field".to_owned(),
    })
}

fn builds_cache(expr: &Expr) -> bool {
    match peel_expr(expr) {
        Expr::Reference(it) => builds_cache(&it.expr),
        Expr::Unary(it) => builds_cache(&it.expr),
        Expr::Block(it) => {
            matches!(it.block.stmts.last(), Some(syn::Stmt::Expr(it, None)) if builds_cache(it))
        }
        // Whatever the builder came from, `build` makes a cache.
        Expr::MethodCall(it) => {
            (it.method == "build" && it.args.is_empty())
                || (it.method == "clone" && builds_cache(&it.receiver))
        }
        Expr::Call(call) => {
            let Expr::Path(function) = peel_expr(&call.func) else { return false };
            let path = function.to_token_stream();
            let is = |names: &[&str]| {
                function
                    .path
                    .segments
                    .last()
                    .is_some_and(|it| names.iter().any(|name| it.ident == name))
            };
            if mentions(path.clone(), "SharedCache") {
                return is(&["new", "default", "unbounded", "with_hasher"]);
            }
            let is_pointer = ["Arc", "Rc", "Box"].iter().any(|it| mentions(path.clone(), it));
            is_pointer && is(&["new"]) && call.args.first().is_some_and(builds_cache)
        }
        _ => false,
    }
}

/// An accessor cannot name the type behind an `impl Trait`, so all those types have one cache.
fn shared_by_types(plan: &Plan<'_>) -> Option<Warning> {
    let Plan { options, signature, function, .. } = plan;
    options.accessor(&signature.ident)?;
    let parts: Vec<&Expr> =
        options.parts().iter().filter_map(|it| Some(&it.derived.as_ref()?.1)).collect();
    let key = quote!(#(#parts)*);
    if ["type_name_of_val", "type_id", "TypeId"].iter().any(|it| mentions(key.clone(), it)) {
        return None;
    }
    signature.inputs.iter().find_map(|input| {
        let FnArg::Typed(typed) = input else { return None };
        let opaque = Transient::of(&typed.ty).opaque.filter(|it| !is_conversion(it))?;
        let name = names(input).into_iter().find(|name| {
            let parts: Vec<&Expr> = parts.iter().copied().filter(|it| find_use(it, name).is_some()).collect();
            !parts.is_empty() && is_used_beyond(name, function.body.stream(), &parts)
        })?;
        let message = format!(
            "all types of `{name}` share one cache, so one may get the value of another; write a type parameter in place of this `impl`, or add `handle = false`"
        );
        Some(Warning { span: opaque.span(), message })
    })
}

/// Whether an `impl Trait` only offers a value in another form, as `impl AsRef<str>` does. Its own
/// type then has no bearing on the result.
fn is_conversion(opaque: &TokenStream) -> bool {
    const TRAITS: &str = "AsRef AsMut Borrow Deref Into TryInto ToOwned ToString Display Debug Iterator \
        IntoIterator ExactSizeIterator DoubleEndedIterator RangeBounds Clone Copy Send Sync Sized Unpin";
    let Ok(Type::ImplTrait(ty)) = syn::parse2(opaque.clone()) else { return false };
    ty.bounds.iter().all(|bound| match bound {
        TypeParamBound::Trait(it) => {
            it.path.segments.last().is_some_and(|it| TRAITS.split(' ').any(|name| it.ident == name))
        }
        _ => true,
    })
}

/// Whether `body` uses `name` other than by repeating one of the key's `parts`.
fn is_used_beyond(name: &Ident, body: TokenStream, parts: &[&Expr]) -> bool {
    /// Each token on a line of its own, whatever the spacing was.
    fn lines(tokens: TokenStream) -> String {
        let line = |token| match token {
            TokenTree::Group(it) => format!("\n({}\n)", lines(it.stream())),
            other => format!("\n{other} "),
        };
        tokens.into_iter().map(line).collect()
    }
    let rest =
        parts.iter().fold(lines(body), |rest, it| rest.replace(&lines(it.to_token_stream()), ""));
    [format!("\n{name} "), format!("{{{name}}}"), format!("{{{name}:")]
        .iter()
        .any(|it| rest.contains(it))
}
