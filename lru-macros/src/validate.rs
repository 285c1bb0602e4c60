//! Refuses options that make no sense together, or on this function.

use quote::{ToTokens, quote};
use syn::{Expr, Ident, Signature};

use crate::function::names;
use crate::options::{Given, Handle, Options};
use crate::output::{Delivery, Output};
use crate::syntax::{error, mentions};

pub(crate) fn validate(options: &Options, signature: &Signature) -> syn::Result<()> {
    if let Some(constness) = signature.constness {
        return error(constness, "a `const fn` cannot consult a cache; remove `const`");
    }
    check_conflicts(options)?;
    check_twins(options, signature)?;
    check_transient(options)?;
    match &options.cache {
        _ if options.per_call.is_some() => {
            check_per_call(options).and_then(|()| check_companions(options))
        }
        Some(cache) => check_given_cache(options, cache, signature),
        None => check_companions(options).and_then(|()| check_settings(options, signature)),
    }
}

/// The check that has to know whether the function blocks.
pub(crate) fn validate_delivery(options: &Options, output: &Output) -> syn::Result<()> {
    match (&options.per_call, &output.delivery) {
        (None, _) | (_, Delivery::Direct) => Ok(()),
        (Some(per_call), _) => error(
            &per_call.name,
            "`per_call` needs a blocking function: tasks take turns on a thread, so they would get each other's values; write `limit = usize::MAX`, or pass a cache along and write `cache = ..`",
        ),
    }
}

fn name<T>(option: &Option<Given<T>>) -> Option<&Ident> {
    option.as_ref().map(|it| &it.name)
}

fn check_conflicts(options: &Options) -> syn::Result<()> {
    let Options { key, ignore, cache, local, store, spawn, error_ttl, cache_errors, .. } = options;
    let Options { shards, transient, .. } = options;
    let conflicts = [
        (name(key), name(ignore), "`key` already leaves out whatever it does not list"),
        (name(cache), name(local), "the given cache decides who shares it"),
        (name(store), name(local), "another process could not invalidate each thread's copies"),
        (name(local), name(spawn), "the body may run on another thread, which has another cache"),
        (
            name(cache_errors),
            name(error_ttl),
            "errors are then stored as values, for as long as `ttl` says",
        ),
        (name(cache), name(error_ttl), "the given cache has no place for this function's errors"),
        (name(local), name(shards), "no other thread could wait for this cache's lock"),
        (name(cache_errors), name(transient), "errors are then stored as values"),
    ];
    conflicts.into_iter().try_for_each(|(first, second, reason)| refuse(first, second, reason))
}

fn refuse(first: Option<&Ident>, second: Option<&Ident>, reason: &str) -> syn::Result<()> {
    let (Some(first), Some(second)) = (first, second) else { return Ok(()) };
    error(second, format!("`{second}` does not go with `{first}`: {reason}; remove one"))
}

/// Checks the functions that `uncached` and `prime` name.
fn check_twins(options: &Options, signature: &Signature) -> syn::Result<()> {
    let mut taken = Vec::from_iter(options.accessor(&signature.ident));
    taken.push(signature.ident.clone());
    for Given { name, value, .. } in [&options.uncached, &options.prime].into_iter().flatten() {
        if taken.contains(value) {
            return error(
                value,
                format!(
                    "`{name}` makes a new function, and `{value}` is taken; choose another name"
                ),
            );
        }
        taken.push(value.clone());
    }
    match (&options.prime, options.handle()) {
        (Some(prime), Handle::None) if options.cache.is_none() && options.per_call.is_none() => {
            error(
                &prime.name,
                "`prime` does not go with `handle = false`: without an accessor, no other function can reach the cache; remove `handle`, or in a trait impl write `cache = ..` or `refresh_if = ..`",
            )
        }
        _ => Ok(()),
    }
}

fn check_transient(options: &Options) -> syn::Result<()> {
    let Options { stale, error_ttl, cache, refresh_if, prime, per_call, .. } = options;
    refuse(
        name(per_call),
        name(&options.transient),
        "no error is hidden or remembered within one call",
    )?;
    // A given cache may have `stale`, and a forced refresh has an old value to remove.
    let uses = [name(stale), name(error_ttl), name(cache), name(refresh_if), name(prime)];
    match name(&options.transient) {
        Some(transient) if uses.iter().all(Option::is_none) => error(
            transient,
            "`transient` has no effect by itself; add `stale` or `error_ttl`, for which it chooses the errors",
        ),
        _ => Ok(()),
    }
}

/// Its settings may use the arguments, since each outermost call evaluates them.
fn check_per_call(options: &Options) -> syn::Result<()> {
    let Options { ttl, idle, clear_after, ttl_by, jitter, stale, error_ttl, clock, .. } = options;
    let Options { max_wait, spawn, local, cache, store, version, profile, handle, .. } = options;
    let timed = [
        name(ttl),
        name(idle),
        name(clear_after),
        name(ttl_by),
        name(jitter),
        name(stale),
        name(error_ttl),
        name(clock),
    ];
    let handle = name(handle).filter(|_| !matches!(options.handle(), Handle::None));
    let groups: [(&[Option<&Ident>], &str); 7] = [
        (&timed, "nothing expires in a cache that lasts for one call"),
        (&[name(max_wait), name(spawn)], "the whole recursion runs on the caller's thread"),
        (&[name(local), name(&options.shards)], "each thread already has a cache of its own"),
        (&[name(cache)], "each outermost call makes a cache of its own"),
        (&[name(store), name(version)], "no entry may outlive the outermost call"),
        (&[name(&options.prime)], "a value that it stored would be gone when it returns"),
        (&[name(profile), handle], "there is no accessor, since the cache is gone after the call"),
    ];
    for (names, reason) in groups {
        names.iter().try_for_each(|it| refuse(name(&options.per_call), *it, reason))?;
    }
    match name(&options.eviction) {
        Some(eviction) if options.limit.is_none() && options.max_weight.is_none() => error(
            eviction,
            "`eviction` has no effect by itself; add `limit = 1000`, since `per_call` has no bound",
        ),
        _ => Ok(()),
    }
}

/// Some settings do nothing without another.
fn check_companions(options: &Options) -> syn::Result<()> {
    let has_lifetime = options.ttl.is_some() || options.ttl_by.is_some();
    let needs = [
        (
            name(&options.max_weight),
            options.weigher.is_some(),
            "add `weigher = |key, value| ..`, or write `limit` to bound the count",
        ),
        (
            name(&options.weigher),
            options.max_weight.is_some(),
            if options.limit.is_some() {
                "add `max_weight = ..` for it to count against, since `limit` only counts entries"
            } else {
                "add `max_weight = ..` for it to count against"
            },
        ),
        (
            name(&options.stale),
            has_lifetime || options.idle.is_some(),
            "add `ttl = \"5m\"`, since nothing would expire",
        ),
        (
            name(&options.jitter),
            has_lifetime,
            "add `ttl = \"5m\"` or `ttl_by`, whose lifetimes it shortens",
        ),
        (
            name(&options.version),
            options.store.is_some(),
            "add `store = ..`, since only stored entries outlive the program",
        ),
    ];
    for need in needs {
        if let (Some(name), false, advice) = need {
            return error(name, format!("`{name}` has no effect by itself; {advice}"));
        }
    }
    Ok(())
}

fn check_settings(options: &Options, signature: &Signature) -> syn::Result<()> {
    let arguments: Vec<String> =
        signature.inputs.iter().flat_map(names).map(|it| it.to_string()).collect();
    for setting in options.settings() {
        let (name, Some(value)) = (setting.name, setting.expr()) else { continue };
        let text = value.to_token_stream().to_string().replace(' ', "");
        if arguments.contains(&text) || text.starts_with("self.") {
            return error(
                value,
                format!(
                    "`{name}` is evaluated once for all calls, so it cannot use an argument; give it a constant, or build a cache yourself and write `cache = ..`"
                ),
            );
        }
        if text.trim_start_matches("lru_core::").starts_with("ticks(") && options.clock.is_none() {
            return error(
                value,
                "ticks need a clock that counts them; add `clock = TickClock::new(..)`",
            );
        }
    }
    Ok(())
}

fn check_given_cache(
    options: &Options,
    cache: &Given<Expr>,
    signature: &Signature,
) -> syn::Result<()> {
    if let Some(setting) = options.settings().first() {
        let name = setting.name;
        return error(
            name,
            format!(
                "`{name}` does not go with `cache`; call `.{name}(..)` on that cache's builder"
            ),
        );
    }
    if let Handle::Named(name) | Handle::Associated(name) = options.handle() {
        return error(name, "a function with `cache` has no accessor to name; remove `handle`");
    }
    let Signature { inputs, output, generics, .. } = signature;
    let derived = options
        .parts()
        .iter()
        .filter_map(|it| it.derived.as_ref())
        .map(|it| it.1.to_token_stream());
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
