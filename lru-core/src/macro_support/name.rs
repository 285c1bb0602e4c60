//! A memoized function's name, from that of a closure in the function that holds its site.

use crate::engine::Settings;
use crate::single_flight::{Sharing, Watchdog};
use crate::trace::Label;

/// The names of the function that holds a site, and of the memoized one that it serves.
pub(super) type Names = [&'static str; 2];

pub(super) struct Name {
    function: &'static str,
    /// The full path, with generic arguments.
    pub(super) path: String,
    /// It differs only if an earlier part of the path begins with the holder's name. Stored entries are
    /// filed under it, and the registry still knows it.
    pub(super) former_path: String,
}

impl Name {
    pub(super) fn new(closure: &str, &[holder, function]: &Names) -> Self {
        let whole = closure.trim_end_matches("::{{closure}}");
        let (old, new) = (format!("::{holder}"), format!("::{function}"));
        let rename = |at: Option<usize>| match at {
            Some(at) => format!("{}{new}{}", &whole[..at], &whole[at + old.len()..]),
            None => whole.to_owned(),
        };
        let places = Vec::from_iter(whole.match_indices(&old).map(|it| it.0));
        let first = places.first().copied();
        let last = places.into_iter().rfind(|&at| is_outside_brackets(&whole[..at]));
        let (path, former_path) = (rename(last.or(first)), rename(first));
        Self { function, path, former_path }
    }

    /// Names a cache in its store and its events, and has it watched if it has only the default limit.
    pub(super) fn give_to(&self, sharing: &mut Sharing, settings: &Settings) {
        sharing.name.clone_from(&self.former_path);
        sharing.label = Label::new(&self.path);
        if let (None, None, Some(location)) =
            (settings.limit, settings.max_weight, sharing.location)
        {
            sharing.watchdog = Some(Watchdog::new(&self.path, (location, self.function)));
        }
    }
}

/// Whether each `<` in a part of a type's name has been closed.
fn is_outside_brackets(before: &str) -> bool {
    let (mut depth, mut previous) = (0, 0);
    for byte in before.bytes() {
        depth += i32::from(byte == b'<') - i32::from(byte == b'>' && previous != b'-');
        previous = byte;
    }
    depth == 0
}
