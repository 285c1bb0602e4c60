//! The SQLite store.

mod claims;
mod entries;
mod file;
mod log;
mod owner;
mod space;
#[cfg(feature = "tags")]
mod tags;
mod uses;

use std::path::Path;
use std::sync::Arc;

use self::entries::Entries;
use self::file::File;
use super::error::{Error, ErrorKind};
use super::handle::{Handle, store};

/// A store in one file. It outlasts the process, and several processes may share it.
///
/// ```
/// use lru_core::{lru_cached, store::Sqlite};
///
/// /// If the file is damaged, the program goes on with the cache in memory alone.
/// fn disk() -> Option<Sqlite> {
///     let path = std::env::temp_dir().join("lru-core-doc.sqlite");
///     Sqlite::open(path).inspect_err(|error| eprintln!("cache: {error}")).ok()
/// }
///
/// #[lru_cached(ttl = "1h", store = disk(), version = 1)]
/// fn checksum(text: &str) -> u32 {
///     text.bytes().map(u32::from).sum()
/// }
///
/// assert_eq!(checksum("ab"), 195);
/// ```
///
/// Clones share one connection. The file must be on a local disk.
#[doc(alias = "DiskCache")]
#[derive(Clone)]
pub struct Sqlite {
    handle: Handle,
    entries: Arc<Entries>,
}

store!(Sqlite, r#"Sqlite::open(std::env::temp_dir().join("lru-core-doc.sqlite"))"#);

impl Sqlite {
    /// Opens the file. Creates it if it is missing or empty.
    ///
    /// # Errors
    ///
    /// If the file cannot be created, or is not a store in a format that this release knows. The
    /// file is then left untouched. A file that is only locked is no error. A closed file in a full or
    /// read-only folder is one, because SQLite must make its log there even to read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let file = File::open(path, Handle::TIMEOUT).map_err(|cause| {
            let message = format!("cannot use `{}` as a store: {cause}", path.display());
            Error::new(ErrorKind::Configuration, message)
        })?;
        let entries = Arc::new(Entries::new(file));
        Ok(Self { handle: Handle::new(Arc::<Entries>::clone(&entries)), entries })
    }

    /// Limits the size of all the entries in the file. The default is 256 MiB.
    ///
    /// A write through this store or a clone then evicts expired entries, and after them the least
    /// recently used. A single value over the limit stays in memory, and is reported as an error.
    ///
    /// The file may exceed the limit by a tenth, or by 64 KiB if that is more. Its write-ahead log,
    /// of about 4 MB, is not counted.
    ///
    /// ```
    /// # use lru_core::store::Sqlite;
    /// # let path = std::env::temp_dir().join("lru-core-doc.sqlite");
    /// let store = Sqlite::open(path)?.max_bytes(64 << 20);
    /// # Ok::<(), lru_core::store::Error>(())
    /// ```
    #[must_use]
    pub fn max_bytes(self, bytes: u64) -> Self {
        self.entries.space.set_max_bytes(bytes);
        self
    }
}
