//! The one way to change an image: lock, recover, audit, plan, audit the plan, write.

use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_auditor::{Finding, Severity, audit};
use fsaudit_dumper::{Image, Lookup, OpenOptions, containers, entry_named};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, InodeRows, ReadError, RowSource};
use fsaudit_formats::{BlockNo, Device, FileDevice, InodeNo, RunSet};

use crate::error::{Result, blame, shown};
use crate::ext::Editor;
use crate::minivsfs::Mini;
use crate::plan::Plan;
use crate::source::Tree;
use crate::write::{self, Target};
use crate::{Owner, with_pending_log};

/// Warnings that say that someone else is not yet done with the image.
const UNFINISHED: [&str; 4] = ["journal-replayed", "journal-not-replayed", "orphan-pending", "mmp-in-use"];

/// An image that has been audited and may be built upon.
pub(crate) struct Original {
    pub device: Arc<dyn Device>,
    pub image: Image<'static>,
    /// The errors that the job is about to mend.
    pub mended: Vec<Finding>,
}

impl Original {
    /// Refuses an image with errors, other than those whose codes are in `mends`.
    pub fn open(device: Arc<dyn Device>, mends: &[&str]) -> Result<Self> {
        if containers::is_wrapped(&device)?
            || !Image::recognises(&device)? && !containers::partitions(&device)?.is_empty()
        {
            refuse!(
                "it is packed or partitioned, and only a bare file system can be changed; extract that first"
            );
        }
        let image = Image::open(Arc::clone(&device), &OpenOptions::default())?;
        let findings = audit(&image)?;
        if let Some(finding) = findings.iter().find(|finding| UNFINISHED.contains(&finding.kind.code)) {
            let what = if image.volume().replay.is_some() {
                "its journal awaits replay (needs_recovery)"
            } else {
                &finding.message
            };
            refuse!("{what}; mount it once or run e2fsck first");
        }
        let errors = findings.into_iter().filter(|finding| finding.kind.severity == Severity::Error);
        let (mended, others): (Vec<_>, Vec<_>) =
            errors.partition(|finding| mends.contains(&finding.kind.code));
        if let Some(first) = others.first() {
            refuse!(
                "the image is damaged: {} [{}]; `fsaudit audit` lists all that must be mended first",
                first.message,
                first.kind.code
            );
        }
        Ok(Self { device, image, mended })
    }

    /// Opens an image that is only read.
    pub fn open_to_copy(path: &Path, mends: &[&str]) -> Result<(File, Self)> {
        let file = File::open(path)?;
        let (device, log) = with_pending_log(path, Box::new(FileDevice::new(file.try_clone()?)?))?;
        if log.is_some_and(|log| log.applies) {
            refuse!("an edit of it is half written; run `fsaudit recover` first");
        }
        Ok((file, Self::open(device.into(), mends)?))
    }

    pub fn is_mini(&self) -> bool {
        self.image.volume().mini.is_some()
    }

    pub fn find(&self, path: &[u8], follow_last: bool) -> std::result::Result<InodeRows, ReadError> {
        let mut how = Lookup::default();
        how.follow_last = follow_last;
        self.image.find(path, how)
    }

    /// The directory and the last name of `path`.
    pub fn split<'a>(&self, path: &'a [u8]) -> Result<(InodeRows, &'a [u8])> {
        let trimmed = &path[..path.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1)];
        let (folder, name) =
            trimmed.split_at(trimmed.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1));
        Ok((directory(self.find(folder, true)?)?, name))
    }
}

pub(crate) fn kind_of(rows: &InodeRows) -> FileKind {
    rows.inode.as_ref().filter(|_| rows.deleted.is_none()).map_or(FileKind::Unknown, |inode| inode.kind())
}

pub(crate) fn directory(rows: InodeRows) -> Result<InodeRows> {
    if kind_of(&rows) != FileKind::Directory {
        refuse!("inode {} is not a directory; `fsaudit ls -r` shows those that are", rows.number);
    }
    Ok(rows)
}

pub(crate) fn require_free_name(directory: &InodeRows, name: &[u8]) -> Result<()> {
    if name.is_empty() || entry_named(directory, name).is_some() {
        refuse!(
            "the name '{}' is taken: it already exists; choose another, or remove that first",
            Escaped(name)
        );
    }
    Ok(())
}

pub(crate) fn is_same_file(one: &Path, other: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity = |path| fs::metadata(path).ok().map(|metadata| (metadata.dev(), metadata.ino()));
    identity(one).is_some() && identity(one) == identity(other)
}

/// Does `job` on the image at `path`, all or nothing.
pub(crate) fn edit<T>(
    path: &Path,
    mends: &[&str],
    job: impl FnOnce(&Original) -> Result<(Plan, T)>,
) -> Result<T> {
    let target = Target::lock(path)?;
    target.recover()?;
    let (plan, result) = job(&Original::open(Arc::clone(&target.device), mends)?)?;
    target.commit(&plan)?;
    Ok(result)
}

/// Finishes an edit that was interrupted, and says whether there was one to finish.
pub fn recover(image: &Path) -> Result<bool> {
    Target::lock(image)?.recover()
}

/// How to add a file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AddOptions {
    /// Allow a directory, and add all that is in it.
    pub recursive: bool,
    /// Who owns what is added, in place of its owner on the host.
    pub owner: Option<Owner>,
    /// Write the result here, and leave the image as it is.
    pub output: Option<PathBuf>,
}

/// What was added.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Added {
    /// Its inode.
    pub inode: InodeNo,
    /// Errors of the image that were put right on the way: only a MiniVSFS superblock's checksum.
    pub mended: Vec<Finding>,
}

/// Copies `source` from the host to the path `destination` in the image, or into it if it is a directory.
pub fn add(image: &Path, source: &Path, destination: &[u8], options: &AddOptions) -> Result<Added> {
    const MENDS: [&str; 1] = ["mini-superblock-checksum"];
    let job = |original: &Original| {
        // MiniVSFS has no links, so it gets what a link points to.
        let followed = if original.is_mini() {
            fs::canonicalize(source).map_err(blame(source))?
        } else {
            source.to_owned()
        };
        let mut tree = Tree::from_host(&followed)?;
        tree.give_to(options.owner);
        if tree[Tree::ROOT].children().is_some() && !options.recursive && !original.is_mini() {
            refuse!("{} is a directory; add it with -r", shown(source));
        }
        let (directory, name) = match original.find(destination, true) {
            Ok(rows) if kind_of(&rows) == FileKind::Directory => {
                (rows, source.file_name().unwrap_or_default().as_bytes())
            }
            Err(error) if destination.ends_with(b"/") => return Err(error.into()),
            _ => original.split(destination)?,
        };
        require_free_name(&directory, name)?;
        let (plan, inode) = if original.is_mini() {
            let mut mini = Mini::open(original)?;
            let inode = mini.add(name, &tree[Tree::ROOT])?;
            (mini.finish()?, inode)
        } else {
            let mut editor = Editor::open(original)?;
            let inode = editor.graft(&directory, name, &tree)?;
            (editor.finish()?.0, inode)
        };
        Ok((plan, Added { inode, mended: original.mended.clone() }))
    };
    let Some(output) = options.output.as_ref().filter(|output| !is_same_file(output, image)) else {
        return edit(image, &MENDS, job);
    };
    let (file, original) = Original::open_to_copy(image, &MENDS)?;
    let (plan, added) = job(&original)?;
    plan.verify()?;
    write::create(output, Some(&file), &plan)
        .or_else(|error| refuse!("cannot write {}: {error}", shown(output)))?;
    Ok(added)
}

/// What was removed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Removed {
    /// The inode that the entry named.
    pub inode: InodeNo,
    /// The blocks that are now free.
    pub freed: RunSet<BlockNo>,
}

/// Removes the entry at `path`. A directory that is not empty needs `recursive`.
pub fn remove(image: &Path, path: &[u8], recursive: bool) -> Result<Removed> {
    edit(image, &[], |original| {
        let (directory, name) = match crate::ext2s::numbered_entry(original, path)? {
            Some(entry) => entry,
            None => original.split(path)?,
        };
        remove_entry(original, &directory, name, |rows| {
            if rows.entries.len() > 2 && !recursive {
                refuse!("{} is a directory and is not empty; remove it with -r", Escaped(path));
            }
            Ok(())
        })
    })
}

/// Plans the removal of an entry, if `allow` accepts its inode.
pub(crate) fn remove_entry(
    original: &Original,
    directory: &InodeRows,
    name: &[u8],
    allow: impl FnOnce(&InodeRows) -> Result<()>,
) -> Result<(Plan, Removed)> {
    if matches!(name, b"" | b"." | b"..") {
        refuse!("the root, `.` and `..` cannot be removed; name a directory by its own entry");
    }
    let Some((entry, inode)) =
        entry_named(directory, name).and_then(|entry| Some((entry, entry.target.inode()?)))
    else {
        refuse!("'{}' was not found; `fsaudit ls` shows what there is", Escaped(name));
    };
    let rows = original.image.inode(inode)?;
    allow(&rows)?;
    crate::ext2s::spare_refmap(original, inode)?;
    let (plan, freed) = if original.is_mini() {
        let mut mini = Mini::open(original)?;
        let freed = mini.remove(entry.offset, inode)?;
        (mini.finish()?, freed)
    } else {
        let mut editor = Editor::open(original)?;
        editor.prune(&original.image, directory, entry, rows)?;
        let (plan, changes) = editor.finish()?;
        (plan, changes.freed)
    };
    Ok((plan, Removed { inode, freed }))
}
