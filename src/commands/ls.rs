//! `fsaudit ls`

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStrExt;

use anyhow::Context;
use fsaudit_dumper::Image;
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::{dirent, xattr};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, InodeRows, each_inode};

use crate::browse;
use crate::exit::{Output, Status, say};
use crate::input::OneInput;

/// Past this, a path starts again from its directory's inode, so that deep nesting cannot multiply the output.
const PATH_BYTES: usize = 1024;

/// List a directory: inode numbers, types, link targets and attributes
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  fsaudit ls disk.img /etc -l\n  fsaudit ls disk.img -r --deleted"
)]
pub struct Ls {
    /// Descend into directories
    #[arg(short, long, short_alias = 'R')]
    recursive: bool,
    /// Add mode, links, owner, size, time and attributes
    #[arg(short, long)]
    long: bool,
    /// Add entries left in directory slack and, from the root, deleted inodes without a name
    #[arg(long)]
    deleted: bool,
    #[command(flatten)]
    input: OneInput,
    /// A path in the image, or an inode number
    #[arg(default_value = "/", help_heading = None)]
    path: OsString,
}

struct Entry {
    inode: InodeNo,
    name: Vec<u8>,
    is_deleted: bool,
}

/// What is printed around an inode's name.
#[derive(Clone)]
struct Summary {
    before: String,
    after: String,
    is_directory: bool,
    is_live: bool,
}

struct Listing<'a> {
    options: &'a Ls,
    image: &'a Image<'a>,
    /// Only inodes that may be met again and are costly to read.
    summaries: HashMap<InodeNo, Summary>,
    entered: HashSet<InodeNo>,
    named_deleted: HashSet<InodeNo>,
    is_partial: bool,
}

impl Ls {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let image = self.input.open_image()?;
        let (summaries, entered, named_deleted) = Default::default();
        let mut listing = Listing {
            options: &self,
            image: &image,
            summaries,
            entered,
            named_deleted,
            is_partial: false,
        };
        listing.print(out).with_context(|| self.input.name())?;
        if listing.is_partial {
            say(format_args!(
                "{}: some directories could be read only in part; `fsaudit audit` says why",
                self.input.name()
            ));
        }
        Ok(Status::Clean)
    }
}

impl Listing<'_> {
    fn print(&mut self, out: Output<'_>) -> anyhow::Result<()> {
        let Ls {
            path,
            recursive,
            deleted,
            ..
        } = self.options;
        let start = browse::find(self.image, path, false)?;
        let (summary, shown) = (
            self.summary(start.number)?,
            Escaped(path.as_bytes()).to_string(),
        );
        if !summary.is_directory {
            return Ok(writeln!(out, "{}{shown}{}", summary.before, summary.after)?);
        }
        self.walk(&start, shown.trim_end_matches('/'), *recursive, out)?;
        if *deleted && start.number == self.image.root() {
            if !recursive {
                self.entered.clear();
                self.walk(&start, "", true, &mut io::sink())?;
            }
            self.print_nameless(out)?;
        }
        Ok(())
    }

    fn walk(
        &mut self,
        start: &InodeRows,
        path: &str,
        recursive: bool,
        out: Output<'_>,
    ) -> anyhow::Result<()> {
        let mut open = vec![(
            if recursive {
                format!("{path}/")
            } else {
                String::new()
            },
            self.enter(start)?,
        )];
        while let Some((prefix, entries)) = open.last_mut() {
            let Some(entry) = entries.pop() else {
                open.pop();
                continue;
            };
            let (path, summary) = (
                format!("{prefix}{}", Escaped(&entry.name)),
                self.summary(entry.inode)?,
            );
            if entries.is_empty() {
                open.pop();
            }
            let remark = match (entry.is_deleted, summary.is_live) {
                (true, _) if entry.inode == InodeNo::NONE => {
                    " (deleted; its inode number was erased)"
                }
                (true, true) => " (deleted; its inode has been reused)",
                (true, false) => " (deleted)",
                (false, false) => " (its inode is not in use)",
                (false, true) if recursive && self.entered.contains(&entry.inode) => {
                    " (already listed)"
                }
                (false, true) => "",
            };
            writeln!(out, "{}{path}{}{remark}", summary.before, summary.after)?;
            if recursive
                && summary.is_directory
                && entry.is_deleted != summary.is_live
                && !self.entered.contains(&entry.inode)
            {
                let prefix = if path.len() < PATH_BYTES {
                    path + "/"
                } else {
                    format!("<{}>/", entry.inode)
                };
                open.push((prefix, self.enter(&self.image.inode(entry.inode)?)?));
            }
        }
        Ok(())
    }

    /// A directory's entries, last name first.
    fn enter(&mut self, directory: &InodeRows) -> anyhow::Result<Vec<Entry>> {
        self.entered.insert(directory.number);
        self.is_partial |= !directory.unreadable.is_empty() && directory.deleted.is_none();
        let is_deleted = directory.deleted.is_some();
        let listed = directory.entries.iter().map(|entry| {
            (
                entry.target.inode().unwrap_or_default(),
                directory.bytes(entry.name),
            )
        });
        let mut entries: Vec<_> = listed
            .map(|(inode, name)| Entry {
                inode,
                name: name.to_vec(),
                is_deleted,
            })
            .collect();
        if self.options.deleted {
            let lingering = self.image.deleted_entries(directory)?.into_iter();
            entries.extend(lingering.map(|entry| Entry {
                inode: entry.inode,
                name: entry.name,
                is_deleted: true,
            }));
        }
        entries.retain(|entry| !dirent::is_dot(&entry.name));
        entries.sort_by(|one, other| {
            (&other.name, other.is_deleted).cmp(&(&one.name, one.is_deleted))
        });
        self.named_deleted.extend(
            entries
                .iter()
                .filter(|entry| entry.is_deleted)
                .map(|entry| entry.inode),
        );
        Ok(entries)
    }

    fn print_nameless(&mut self, out: Output<'_>) -> anyhow::Result<()> {
        let mut nameless = Vec::new();
        each_inode(self.image, |rows| {
            if rows.deleted.is_some() && !self.named_deleted.contains(&rows.number) {
                nameless.push(rows.number);
            }
        })?;
        for inode in nameless {
            writeln!(
                out,
                "{}(deleted, without a name)",
                self.summary(inode)?.before
            )?;
        }
        Ok(())
    }

    fn summary(&mut self, number: InodeNo) -> anyhow::Result<Summary> {
        if let Some(known) = self.summaries.get(&number) {
            return Ok(known.clone());
        }
        let rows = self.image.inode(number)?;
        let inode = rows.inode.clone().unwrap_or_default();
        let mut before = format!("{number:>8} {} ", inode.kind());
        let mut after = rows
            .symlink
            .as_ref()
            .map(|link| format!(" -> {}", Escaped(rows.bytes(link.target))))
            .unwrap_or_default();
        if self.options.long {
            let (permissions, owner) = (
                inode.mode.permissions(),
                format!("{}:{}", inode.uid, inode.gid),
            );
            before += &format!(
                "{permissions:04o} {:>3} {owner:>11} {:>12} {} ",
                inode.links,
                inode.size,
                inode.mtime.readable()
            );
        }
        for row in &rows.xattrs {
            let size = if self.options.long {
                format!(", {} bytes", row.value_size)
            } else {
                String::new()
            };
            after += &format!(
                " [{}{size}]",
                Escaped(&xattr::full_name(row.prefix, rows.bytes(row.name)))
            );
        }
        let is_live = rows.inode.is_some() && rows.deleted.is_none();
        let summary = Summary {
            before,
            after,
            is_directory: inode.kind() == FileKind::Directory,
            is_live,
        };
        if summary.is_directory || !rows.indirects.is_empty() || !rows.extent_nodes.is_empty() {
            self.summaries.insert(number, summary.clone());
        }
        Ok(summary)
    }
}
