//! `fsaudit ls`

use std::collections::HashSet;
use std::ffi::OsString;
use std::fmt::{self, Display, Write as _};

use anyhow::Context;
use fsaudit_base::host::name_bytes;
use fsaudit_dumper::files::{DirEntry, EntryState, Metadata, Walk};
use fsaudit_dumper::{Error, Image, Lookup};
use fsaudit_formats::InodeNo;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, each_inode};

use crate::exit::{Output, Status};
use crate::input::{OneInput, location};

/// Past this, a path starts again from its directory's inode, so that deep nesting cannot multiply
/// the output.
const PATH_BYTES: usize = 1024;
const SHOWN_PROBLEMS: usize = 10;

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

struct Listing<'a> {
    options: &'a Ls,
    image: &'a Image<'a>,
    out: Output<'a>,
    /// The one that is being put together.
    line: String,
    /// How many things could not be listed as they should be.
    problems: usize,
    has_ciphertext: bool,
}

impl Ls {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let image = self.input.open_image()?;
        let mut listing = Listing {
            options: &self,
            image: &image,
            out,
            line: String::new(),
            problems: 0,
            has_ciphertext: false,
        };
        listing.print().with_context(|| self.input.name())?;
        if listing.has_ciphertext {
            self.input
                .say("names and targets in encrypted directories are shown as ciphertext");
        }
        if listing.problems > 0 {
            self.input
                .say("the listing is not whole; `fsaudit audit` says why");
        }
        Ok(Status::inconsistent_if(listing.problems > 0))
    }
}

impl Listing<'_> {
    fn print(&mut self) -> anyhow::Result<()> {
        let Ls {
            path,
            recursive,
            deleted,
            ..
        } = self.options;
        let mut how = Lookup::default();
        how.deleted = *deleted;
        let start = self.image.lookup(location(path), how)?;
        let shown = Escaped(name_bytes(path)).to_string();
        let is_root = start.inode() == self.image.root();

        if start.kind() != FileKind::Directory {
            if is_root {
                self.problem(format_args!("the root is {}", start.kind().noun()));
            }
            let remark = if start.is_deleted() { " (deleted)" } else { "" };
            return self.print_line(start.inode(), Some(&start), &shown, remark);
        }
        if start.is_deleted() {
            self.options.input.say(format_args!("{shown} is deleted"));
        }
        self.has_ciphertext = start.is_encrypted();
        let walk = self.image.walk(&start).with_deleted(*deleted);
        if *recursive {
            self.print_entries(walk, format!("{}/", shown.trim_end_matches('/')))?;
        } else {
            self.print_entries(walk.max_depth(1), String::new())?;
        }
        if *deleted && is_root {
            self.print_nameless()?;
        }
        Ok(())
    }

    fn print_entries(&mut self, walk: Walk<'_>, prefix: String) -> anyhow::Result<()> {
        // For each depth, what comes before a name.
        let mut prefixes = vec![prefix];
        let mut path = String::new();
        for entry in walk {
            let entry = match entry {
                Ok(entry) => entry,
                Err(Error::File(error)) => {
                    self.problem(error);
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            prefixes.truncate(entry.depth());
            path.clone_from(&prefixes[entry.depth() - 1]);
            write!(path, "{}", Escaped(entry.name()))?;
            self.print_entry(&entry, &path)?;
            if entry.kind() != FileKind::Directory {
                continue;
            }
            prefixes.push(if path.len() < PATH_BYTES {
                format!("{path}/")
            } else {
                format!("<{}>/", entry.inode())
            });
        }
        Ok(())
    }

    fn print_entry(&mut self, entry: &DirEntry, path: &str) -> anyhow::Result<()> {
        let remark = match entry.state() {
            EntryState::AlreadyListed => " (already listed)",
            EntryState::Dangling => " (its inode is not in use)",
            EntryState::Unreadable => " (its inode cannot be read)",
            EntryState::Deleted => " (deleted)",
            EntryState::Reused => " (deleted; its inode has been reused)",
            EntryState::Erased => " (deleted; its inode number was erased)",
            _ => "",
        };
        if entry.state() == EntryState::Unreadable {
            self.problem(format_args!("{path}: its inode cannot be read"));
        }
        let is_encrypted = entry.metadata().is_some_and(Metadata::is_encrypted);
        self.has_ciphertext |= is_encrypted && self.options.recursive;
        self.print_line(entry.inode(), entry.metadata(), path, remark)
    }

    fn print_line(
        &mut self,
        inode: InodeNo,
        metadata: Option<&Metadata>,
        name: &str,
        remark: &str,
    ) -> anyhow::Result<()> {
        let live = metadata.filter(|metadata| !metadata.is_deleted());
        if let Some(cause) = live.and_then(Metadata::doubt) {
            self.problem(format_args!("{name}: its line may be wrong, since {cause}"));
        }
        self.line.clear();
        self.add_columns(inode, metadata)?;
        self.line.push_str(name);
        if let Some(metadata) = metadata {
            self.add_extras(metadata)?;
        }
        Ok(writeln!(self.out, "{}{remark}", self.line)?)
    }

    /// The deleted inodes that no entry under the root names, not even a deleted one.
    fn print_nameless(&mut self) -> anyhow::Result<()> {
        let mut named = HashSet::new();
        for entry in self.image.walk("/").with_deleted(true) {
            match entry {
                Ok(entry) if entry.state() == EntryState::Deleted => named.insert(entry.inode()),
                Ok(_) | Err(Error::File(_)) => continue,
                Err(error) => return Err(error.into()),
            };
        }
        let mut nameless = Vec::new();
        each_inode(self.image, |rows| {
            if rows.deleted.is_some() && !named.contains(&rows.number) {
                nameless.push(rows.number);
            }
        })?;
        for inode in nameless {
            let metadata = self.image.metadata(inode)?;
            self.line.clear();
            self.add_columns(inode, Some(&metadata))?;
            writeln!(self.out, "{}(deleted, without a name)", self.line)?;
        }
        Ok(())
    }

    /// What comes before a name. A padded number is formatted a space at a time, which would take
    /// longer than to read the inode.
    fn add_columns(&mut self, inode: InodeNo, metadata: Option<&Metadata>) -> fmt::Result {
        let kind = metadata.map_or(FileKind::Unknown, Metadata::kind);
        self.add_column(8, inode)?;
        self.add_column(1, kind)?;
        if !self.options.long {
            return Ok(());
        }
        let Some(metadata) = metadata else {
            return write!(self.line, "{0:>4} {0:>3} {0:>11} {0:>12} {0:>19} ", '?');
        };
        self.add_column(4, format_args!("{:04o}", metadata.mode().permissions()))?;
        self.add_column(3, metadata.links())?;
        self.add_column(11, format_args!("{}:{}", metadata.uid(), metadata.gid()))?;
        match metadata.device() {
            Some(device) => {
                self.add_column(12, format_args!("{}, {}", device.major, device.minor))?
            }
            None => self.add_column(12, metadata.size())?,
        }
        self.add_column(19, metadata.mtime().seconds.readable())
    }

    /// Aligns `value` to the right.
    fn add_column(&mut self, width: usize, value: impl Display) -> fmt::Result {
        const SPACES: &str = "                    ";
        let start = self.line.len();
        write!(self.line, "{value}")?;
        let padding = width.saturating_sub(self.line.len() - start);
        self.line.insert_str(start, &SPACES[..padding]);
        self.line.push(' ');
        Ok(())
    }

    /// What comes after a name.
    fn add_extras(&mut self, metadata: &Metadata) -> fmt::Result {
        let text = &mut self.line;
        if let Some(target) = metadata.link_target() {
            write!(text, " -> {}", Escaped(target))?;
        }
        for attribute in metadata.attributes() {
            let name = Escaped(&attribute.name);
            if self.options.long {
                write!(text, " [{name}, {} bytes]", attribute.size)?;
            } else {
                write!(text, " [{name}]")?;
            }
        }
        Ok(())
    }

    fn problem(&mut self, message: impl Display) {
        self.problems += 1;
        if self.problems <= SHOWN_PROBLEMS {
            self.options.input.say(message);
        }
    }
}
