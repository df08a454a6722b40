//! The paths by which inputs are matched with their snapshots and references.

use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};

use fsaudit_dumper::VolumeName;

use crate::host_path::is_stdin;

/// The deepest folder that holds all inputs.
pub struct Base(Vec<OsString>);

impl Base {
    pub fn of(inputs: &[PathBuf]) -> Self {
        let folders = inputs.iter().map(|input| folder_of(input));
        Self(folders.reduce(common_start).unwrap_or_default())
    }

    /// The path from it to an input.
    pub fn relative(&self, input: &Path) -> PathBuf {
        if is_stdin(input) {
            return "stdin".into();
        }
        components(input).into_iter().skip(self.0.len()).collect()
    }
}

/// The names from the root to `path`, without following links.
fn components(path: &Path) -> Vec<OsString> {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let mut names = Vec::new();
    for component in absolute.components() {
        match component {
            Component::Normal(name) => names.push(name.to_owned()),
            Component::ParentDir => drop(names.pop()),
            _ => {}
        }
    }
    names
}

fn folder_of(input: &Path) -> Vec<OsString> {
    if input.is_dir() {
        return components(input);
    }
    let (file, _) = VolumeName::split(input);
    components(&file.join(".."))
}

fn common_start(mut one: Vec<OsString>, other: Vec<OsString>) -> Vec<OsString> {
    let length = one.iter().zip(&other).take_while(|(a, b)| a == b).count();
    one.truncate(length);
    one
}
