//! The warning for a target on which time stands still.

/// The expansion names this if the function has a lifetime and no `clock`.
#[cfg_attr(
    all(target_arch = "wasm32", target_os = "unknown", not(feature = "web")),
    deprecated(
        note = "this target has no clock, so nothing would ever expire; turn on the feature `web` of `lru-core`, or add `clock = ..`"
    )
)]
pub const DEFAULT_CLOCK: () = ();
