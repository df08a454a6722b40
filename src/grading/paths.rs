//! The paths by which inputs are matched with their snapshots and references.

use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};

use fsaudit_dumper::containers::names::unpacked_name;
use fsaudit_dumper::{Region, VolumeName};
use fsaudit_formats::host::{name_bytes, name_from_bytes};

use crate::terminal::is_stdin;

/// Something that has been handed in.
pub struct SubmittedFile {
    pub volume: VolumeName,
    /// Where the file would lie if each archive on the way were a folder.
    pub unpacked: PathBuf,
}

impl SubmittedFile {
    pub fn file(path: &Path) -> Self {
        Self {
            volume: VolumeName::new(path),
            unpacked: path.to_owned(),
        }
    }

    pub fn region(region: &Region) -> Self {
        let members = region.members_on_the_way().iter();
        let mut unpacked = region.name().path().to_owned();
        unpacked.extend(members.map(|name| member_path(name)));
        Self {
            volume: region.name().clone(),
            unpacked,
        }
    }
}

/// The names on the way to a member of an archive. Some tools of Windows write backslashes.
pub fn member_steps(name: &[u8]) -> impl Iterator<Item = OsString> + Clone {
    let names = name.split(|byte| matches!(byte, b'/' | b'\\'));
    let steps = names.filter(|name| !matches!(*name, b"" | b"."));
    steps.map(|name| name_from_bytes(name.to_vec()))
}

/// The name of a member as a path below its archive.
pub fn member_path(name: &[u8]) -> PathBuf {
    member_steps(name).filter(|step| step != "..").collect()
}

/// The deepest folder that holds all inputs.
pub struct Base(Vec<OsString>);

impl Base {
    pub fn of(inputs: &[PathBuf]) -> Self {
        let folders = inputs.iter().map(|input| folder_of(input));
        Self(folders.reduce(common_start).unwrap_or_default())
    }

    /// The path from the base to an input.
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

/// The path without the endings of compressed files and archives.
pub fn without_packing(path: &Path) -> PathBuf {
    name_from_bytes(unpacked_name(name_bytes(path)).to_vec()).into()
}
