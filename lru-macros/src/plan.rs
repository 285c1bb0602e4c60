//! A function and its options, checked against one another.

use quote::{ToTokens, quote};
use syn::Signature;

use crate::function::{Function, names};
use crate::key::Key;
use crate::options::{Handle, Options, Scope, Setting};
use crate::output::Output;
use crate::syntax::{error, mentions};

/// An option, those of which it needs one, and what to write.
const NEEDS: &[(&str, &[&str], &str)] = &[
    (
        "max_weight",
        &["weigher"],
        "add `weigher = |key, value| ..`, or write `limit` to bound the count",
    ),
    ("weigher", &["max_weight"], "add `max_weight = ..` for it to count against"),
    ("stale", &["ttl", "idle", "ttl_by"], "add `ttl = \"5m\"`, since nothing would expire"),
    ("version", &["store"], "add `store = ..`, since only stored entries outlive the program"),
];

/// Two options that cannot both hold, and why.
const CONFLICTS: &[(&str, &str, &str)] = &[
    ("key", "ignore", "`key` already leaves out whatever it does not list"),
    ("cache", "local", "the given cache decides who shares it"),
    ("store", "local", "another process could not invalidate each thread's copies"),
];

pub(crate) struct Plan<'a> {
    pub(crate) options: &'a Options,
    pub(crate) function: &'a Function,
    /// The function's own, with names for the patterns that are part of the key.
    pub(crate) signature: Signature,
    pub(crate) key: Key,
    pub(crate) output: Output,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(options: &'a Options, function: &'a Function) -> syn::Result<Self> {
        let mut signature = function.signature.clone();
        if let Some(constness) = signature.constness {
            return error(constness, "a `const fn` cannot consult a cache; remove `const`");
        }
        check_pairs(options)?;
        check_settings(options, &signature)?;
        check_given_cache(options, &signature)?;
        let key = Key::new(options, &mut signature)?;
        let output = Output::new(options, function)?;
        Ok(Self { options, function, signature, key, output })
    }
}

fn check_pairs(options: &Options) -> syn::Result<()> {
    for (first, second, reason) in CONFLICTS {
        if let Some(setting) = options.get(second).filter(|_| options.has(first)) {
            return error(
                &setting.name,
                format!("`{second}` does not go with `{first}`: {reason}; remove one"),
            );
        }
    }
    for (name, needed, advice) in NEEDS {
        if let Some(setting) = options.get(name)
            && !options.has("cache")
            && !needed.iter().any(|it| options.has(it))
        {
            return error(&setting.name, format!("`{name}` has no effect by itself; {advice}"));
        }
    }
    Ok(())
}

fn check_settings(options: &Options, signature: &Signature) -> syn::Result<()> {
    let arguments: Vec<String> =
        signature.inputs.iter().flat_map(names).map(|it| it.to_string()).collect();
    for Setting { name, value, .. } in options.settings.iter().filter(|it| it.scope == Scope::Cache)
    {
        let text = value.to_string().replace(' ', "");
        if arguments.contains(&text) || text.starts_with("self.") {
            return error(
                value,
                format!(
                    "`{name}` is evaluated once for all calls, so it cannot use an argument; give it a constant, or build a cache yourself and write `cache = ..`"
                ),
            );
        }
        if text.trim_start_matches("lru_core::").starts_with("ticks(")
            && !options.has("clock")
            && !options.has("cache")
        {
            return error(
                value,
                "ticks need a clock that counts them; add `clock = TickClock::new(..)`",
            );
        }
    }
    Ok(())
}

fn check_given_cache(options: &Options, signature: &Signature) -> syn::Result<()> {
    let Some(cache) = options.get("cache") else { return Ok(()) };
    if let Some(setting) = options.settings.iter().find(|it| it.scope == Scope::Cache) {
        let name = &setting.name;
        return error(
            name,
            format!(
                "`{name}` does not go with `cache`; call `.{name}(..)` on that cache's builder"
            ),
        );
    }
    if let Handle::Named(name) | Handle::Associated(name) = &options.handle {
        return error(name, "a function with `cache` has no accessor to name; remove `handle`");
    }
    let Signature { inputs, output, generics, .. } = signature;
    let derived =
        options.parts.iter().filter_map(|it| it.derived.as_ref()).map(|it| it.1.to_token_stream());
    let value = &cache.value;
    let visible = quote!(#inputs #output #value #(#derived)*);
    let parameters = generics
        .type_params()
        .map(|it| &it.ident)
        .chain(generics.const_params().map(|it| &it.ident));
    for name in parameters {
        if !mentions(visible.clone(), &name.to_string()) {
            return error(
                name,
                format!(
                    "every `{name}` would share the given cache and get another's results; remove `cache`, or add a part for `{name}` to `key(..)`"
                ),
            );
        }
    }
    Ok(())
}
