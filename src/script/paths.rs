//! What the commands of a script ask about paths.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fmt::Display;
use std::io;

use fsaudit_builder::error::Error;
use fsaudit_builder::{AddOptions, Edit, Links};
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::host::name_bytes;
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Escaped, ReadError, join, split};
use fsaudit_tree::{Node, Tree};

pub type Result<T = ()> = std::result::Result<T, Error>;

/// An error of the script itself, in the form that ends an edit.
pub fn refusal(message: impl Display) -> Error {
    io::Error::other(message.to_string()).into()
}

/// Takes links that go round in a circle for a path that leads nowhere.
fn unless_circle<T>(found: Result<Option<T>>) -> Result<Option<T>> {
    match found {
        Err(Error::Read(ReadError::File(_))) => Ok(None),
        found => found,
    }
}

/// The file at `path`, if it leads to one.
pub fn find(edit: &mut Edit<'_>, path: &[u8], links: Links) -> Result<Option<Metadata>> {
    unless_circle(edit.metadata_at(path, links))
}

pub fn is_directory(edit: &mut Edit<'_>, path: &[u8], links: Links) -> Result<bool> {
    Ok(unless_circle(edit.kind_at(path, links))? == Some(FileKind::Directory))
}

/// The path that the links at the end of `path` lead to. It need not exist.
pub fn behind_links(edit: &mut Edit<'_>, path: &[u8]) -> Result<Vec<u8>> {
    // This fails if they go round in a circle.
    edit.kind_at(path, Links::Follow)?;
    let mut path = path.to_vec();
    while let Some(file) = edit.metadata_at(&path, Links::Keep)?
        && let Some(target) = file.link_target()
    {
        path = match target.starts_with(b"/") {
            true => target.to_vec(),
            false => [split(&path).0, target].concat(),
        };
    }
    Ok(path)
}

/// Whether two paths lead to one entry, and not only to one file. Links at their ends are kept.
pub fn is_same_entry(edit: &mut Edit<'_>, one: &[u8], other: &[u8]) -> Result<bool> {
    let file = find(edit, one, Links::Keep)?;
    let Some((file, other_file)) = file.zip(find(edit, other, Links::Keep)?) else {
        return Ok(false);
    };
    let mut place = |path| {
        let (folder, name) = split(path);
        let parent = find(edit, &[folder, b"."].concat(), Links::Follow)?;
        Ok::<_, Error>((parent.map(|it| it.inode()), name))
    };
    // With `casefold`, the only name of a file has several spellings.
    Ok(file.inode() == other_file.inode() && (file.links() == 1 || place(one)? == place(other)?))
}

/// Makes a file as a program would under the usual umask.
pub fn create(edit: &mut Edit<'_>, path: &[u8], node: Node) -> Result {
    let options = AddOptions {
        umask: 0o022,
        ..AddOptions::default()
    };
    edit.add(&Tree::of(node), path, &options).map(drop)
}

/// The operands of `put`, `mv` and `ln`.
#[derive(Debug, clap::Args)]
pub struct Transfer {
    #[arg(short = 'T')]
    never_into: bool,
    /// The sources, and then the destination.
    paths: Vec<OsString>,
}

impl Transfer {
    /// Calls `act` with each source and the path that it is to get, which lies in the destination
    /// if that is a directory. `links` says whether a link to a directory counts as one.
    ///
    /// Unless `may_repeat`, a source cannot replace a file that an earlier one has just become.
    pub fn each(
        &self,
        edit: &mut Edit<'_>,
        links: Links,
        may_repeat: bool,
        mut act: impl FnMut(&mut Edit<'_>, &[u8], &[u8]) -> Result,
    ) -> Result {
        let Some((last, sources @ [_, ..])) = self.paths.split_last() else {
            return Err(refusal("a source and a destination are required"));
        };
        let last = name_bytes(last);
        if self.never_into || !is_directory(edit, last, links)? {
            let [source] = sources else {
                let last = Escaped(last);
                return Err(refusal(format_args!(
                    "there are several sources, and '{last}' is no directory to put them in"
                )));
            };
            return act(edit, name_bytes(source), last);
        }
        let mut made = HashSet::new();
        for source in sources.iter().map(name_bytes) {
            let name = split(source).1;
            let path = join(last, if name == b".." { b"." } else { name });
            if !made.insert(name) && !may_repeat && !is_directory(edit, &path, Links::Keep)? {
                let (source, path) = (Escaped(source), Escaped(&path));
                return Err(refusal(format_args!(
                    "{source} would replace {path}, which this command has just made"
                )));
            }
            act(edit, source, &path)?;
        }
        Ok(())
    }
}
