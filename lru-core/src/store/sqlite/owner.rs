//! Keeps the log of one file from being applied to another that has taken its place.
//!
//! SQLite pairs a file with its `-wal` and `-shm` by name alone, and they outlast a process that
//! never closes the file. So a fourth file, `-owner`, lists the identities of the three, one on each
//! line. It is also the lock under which a process opens them.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

const COMPANIONS: [&str; 2] = ["-wal", "-shm"];

/// Tells a file from any other that is, or was, at its path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Identity {
    inode: u64,
    /// In Unix nanoseconds, or zero if it is unknown. Inode numbers are used again.
    created: u128,
}

/// It is `None` for a missing file, and on systems that do not replace an open file.
pub(super) fn identity(path: &Path) -> Option<Identity> {
    let file = fs::metadata(path).ok()?;
    let created = file.created().ok().and_then(|at| at.duration_since(SystemTime::UNIX_EPOCH).ok());
    Some(Identity { inode: inode(&file)?, created: created.map_or(0, |it| it.as_nanos()) })
}

#[cfg(unix)]
fn inode(file: &fs::Metadata) -> Option<u64> {
    Some(std::os::unix::fs::MetadataExt::ino(file))
}

#[cfg(not(unix))]
fn inode(_: &fs::Metadata) -> Option<u64> {
    None
}

fn line(identity: Option<Identity>) -> String {
    identity.map_or_else(String::new, |it| format!("{} {}", it.inode, it.created))
}

/// The path of a file that lies beside the database. SQLite follows symbolic links for those.
pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut path = fs::canonicalize(path).unwrap_or_else(|_| path.into()).into_os_string();
    path.push(suffix);
    path.into()
}

/// The locked `-owner` file of a database. Its drop records the companions that are there by then.
pub(super) struct Owner {
    file: File,
    database: Identity,
    companions: [PathBuf; 2],
}

/// Opens and locks the `-owner` file. Fails with `WouldBlock` while another connection is being opened.
#[clippy::msrv = "1.89"] // `rusqlite` needs that version too.
pub(super) fn lock(path: &Path) -> io::Result<File> {
    let path = beside(path, "-owner");
    let file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
    file.try_lock()?;
    Ok(file)
}

impl Owner {
    /// Deletes the companions that were recorded for another database. Any others stay: they were
    /// copied or moved here together with this one.
    pub(super) fn take_over(mut file: File, path: &Path, database: Identity) -> io::Result<Self> {
        let companions = COMPANIONS.map(|suffix| beside(path, suffix));
        let mut record = Vec::new();
        file.read_to_end(&mut record)?;
        let record = String::from_utf8_lossy(&record);
        let mut lines = record.lines();
        if lines.next() != Some(&line(Some(database))) {
            for (recorded, companion) in lines.zip(&companions) {
                if !recorded.is_empty() && recorded == line(identity(companion)) {
                    fs::remove_file(companion)?;
                }
            }
            // A new companion may get the inode of a deleted one.
            file.set_len(0)?;
        }
        Ok(Self { file, database, companions })
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        let [log, index] = self.companions.each_ref().map(|path| line(identity(path)));
        let record = format!("{}\n{log}\n{index}\n", line(Some(self.database)));
        // Without a record, no companion is ever deleted.
        let _ = (self.file.rewind())
            .and_then(|()| self.file.write_all(record.as_bytes()))
            .and_then(|()| self.file.set_len(record.len() as u64));
    }
}
