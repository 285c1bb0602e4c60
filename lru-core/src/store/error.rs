use std::fmt;

/// Why a store could not be opened or used. Its message never contains a password.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The kind of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A URL, a certificate, the file or the cache's name cannot be used.
    Configuration,
    /// The store is down, slow, full or locked, or it refused the request.
    Unavailable,
    /// A stored entry is corrupt, too large or of another type. It counted as a miss.
    Unreadable,
    /// A key or value is too large, or would not read back the same. It stays in memory only.
    Unwritable,
}

impl Error {
    pub(super) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// Returns the kind of this error.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
