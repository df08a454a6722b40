//! Lists the files to audit.

use std::io;
use std::path::{Path, PathBuf};

use fsaudit_builder::is_recovery_log;
use walkdir::WalkDir;

use crate::input::is_stdin;

const IMAGE_ENDINGS: &[&str] = &[
    "img", "image", "raw", "ext2", "ext3", "ext4", "ext2s", "vsfs", "qcow2", "simg", "csv",
];
const PACKED_ENDINGS: &[&str] = &["gz", "xz", "zst"];

pub struct Candidate {
    pub path: PathBuf,
    /// It was named, or is named like an image or dump, so it must not be skipped if it cannot be
    /// read.
    pub is_expected: bool,
    /// Why it could not be listed.
    pub error: Option<io::Error>,
}

/// The named files, and those in the named folders in the order of their paths.
pub fn candidates(paths: &[PathBuf]) -> Vec<Candidate> {
    let mut found = Vec::new();
    for path in paths {
        if is_stdin(path) || !path.is_dir() {
            found.push(Candidate {
                path: path.clone(),
                is_expected: true,
                error: None,
            });
            continue;
        }
        for entry in WalkDir::new(path).follow_links(true).sort_by_file_name() {
            found.extend(match entry {
                Ok(entry) => listed(entry),
                Err(error) => unlisted(error, path),
            });
        }
    }
    found
}

fn listed(entry: walkdir::DirEntry) -> Option<Candidate> {
    if !entry.file_type().is_file() || is_recovery_log(entry.path()) {
        return None;
    }
    let is_expected = is_named_like_input(entry.path());
    Some(Candidate {
        path: entry.into_path(),
        is_expected,
        error: None,
    })
}

fn unlisted(error: walkdir::Error, folder: &Path) -> Option<Candidate> {
    // A link to a folder above leads to nothing new.
    if error.loop_ancestor().is_some() {
        return None;
    }
    let path = error.path().unwrap_or(folder).to_owned();
    let is_expected = is_named_like_input(&path) || !path.is_symlink();
    Some(Candidate {
        path,
        is_expected,
        error: error.into_io_error(),
    })
}

fn has_ending(path: &Path, endings: &[&str]) -> bool {
    path.extension().is_some_and(|ending| {
        endings
            .iter()
            .any(|known| ending.eq_ignore_ascii_case(known))
    })
}

/// The path without the ending of a compressed file.
pub fn unpacked_name(path: &Path) -> PathBuf {
    if has_ending(path, PACKED_ENDINGS) {
        path.with_extension("")
    } else {
        path.to_owned()
    }
}

fn is_named_like_input(path: &Path) -> bool {
    has_ending(&unpacked_name(path), IMAGE_ENDINGS)
}
