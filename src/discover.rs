//! Lists the files to audit.

use std::io;
use std::path::{Path, PathBuf};

use fsaudit_dumper::containers::names::{is_named_like_dump, is_named_like_image};
use fsaudit_formats::host::name_bytes;
use fsaudit_formats::recovery_log::is_recovery_log;
use walkdir::{DirEntry, WalkDir};

use crate::terminal::is_stdin;

pub struct Candidate {
    pub path: PathBuf,
    /// The file was named, or is named like an image or dump, so the run fails if it cannot be read.
    pub is_expected: bool,
    /// Why the file is not to be opened.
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
            found.extend(entry.map_or_else(|error| unlisted(error, path), listed));
        }
    }
    found
}

fn listed(entry: DirEntry) -> Option<Candidate> {
    if entry.file_type().is_dir() || is_recovery_log(entry.path()) {
        return None;
    }
    // To open a pipe or a device might wait for ever.
    let why = "it is no regular file; name it by itself to have it read";
    Some(Candidate {
        error: (!entry.file_type().is_file()).then(|| io::Error::other(why)),
        is_expected: is_named_like_input(entry.path()),
        path: entry.into_path(),
    })
}

fn unlisted(error: walkdir::Error, folder: &Path) -> Option<Candidate> {
    // A link to a folder above leads to nothing new.
    if error.loop_ancestor().is_some() {
        return None;
    }
    let path = error.path().unwrap_or(folder).to_owned();
    Some(Candidate {
        is_expected: is_named_like_input(&path) || !path.is_symlink(),
        path,
        error: error.into_io_error(),
    })
}

fn is_named_like_input(path: &Path) -> bool {
    let name = name_bytes(path.file_name().unwrap_or_default());
    is_named_like_image(name) || is_named_like_dump(name)
}
