//! Files that hold private data.

use std::fs::{File, OpenOptions};
use std::path::Path;

/// Creates a file that only its owner can read. Fails if it exists.
pub fn create_private(path: &Path) -> std::io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path)
}
