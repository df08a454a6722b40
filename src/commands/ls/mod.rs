//! `fsaudit ls`

mod directory;
mod lines;

use std::collections::HashSet;
use std::ffi::OsString;
use std::io;

use anyhow::{Context, Result};
use fsaudit_dumper::files::{DeletedFiles, NameIndex};
use fsaudit_dumper::{Image, Lookup};
use fsaudit_formats::host::name_bytes;
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Escaped, InodeNo};

use crate::exit::{Output, Status};
use crate::input::{OneInput, location};
use crate::many_volumes::{SHOWN_AS_CIPHERTEXT, SHOWN_PROBLEMS};
use directory::{DirLines, Lister};
use lines::Lines;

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
    /// Add deleted names, from directory slack and the journal, and at the root the deleted files that no path leads to
    #[arg(long)]
    deleted: bool,
    #[command(flatten)]
    input: OneInput,
    /// A path in the image, or an inode number
    #[arg(default_value = "/", help_heading = None)]
    path: OsString,
}

struct Printer<'a> {
    options: &'a Ls,
    image: &'a Image<'a>,
    out: Output<'a>,
    /// How many things could not be listed as they should be.
    problems: usize,
    has_ciphertext: bool,
}

/// A directory that a recursive listing is in.
struct OpenDirectory {
    listed: DirLines,
    /// How many bytes of the directory's lines are out.
    printed: usize,
}

impl Ls {
    pub fn run(self, out: Output<'_>) -> Result<Status> {
        let image = self.input.open_image()?;
        let mut printer = Printer {
            options: &self,
            image: &image,
            out,
            problems: 0,
            has_ciphertext: false,
        };
        printer.print().with_context(|| self.input.name())?;
        if printer.has_ciphertext {
            self.input.say(SHOWN_AS_CIPHERTEXT);
        }
        if printer.problems > 0 {
            self.input
                .say("the listing is not whole; `fsaudit audit` says why");
        }
        Ok(Status::inconsistent_if(printer.problems > 0))
    }
}

impl Printer<'_> {
    fn print(&mut self) -> Result<()> {
        let (path, deleted) = (&self.options.path, self.options.deleted);
        let how = Lookup::with_deleted(deleted);
        let start = self.image.lookup(location(path), how)?;
        let shown = Escaped(name_bytes(path)).to_string();
        let is_root = start.inode() == self.image.root();

        if start.kind() != FileKind::Directory {
            let mut lines = Lines::new(self.options.long);
            if is_root {
                let noun = start.kind().noun();
                lines.problems.push(format!("the root is {noun}"));
            }
            let remark = if start.is_deleted() { " (deleted)" } else { "" };
            lines.add_line(start.inode(), Some(&start), &shown, remark)?;
            return Ok(self.print_lines(&lines)?);
        }
        if start.is_deleted() {
            self.options.input.say(format_args!("{shown} is deleted"));
        }
        self.has_ciphertext = start.is_encrypted();
        let lister = Lister {
            image: self.image,
            is_long: self.options.long,
            with_deleted: deleted,
            taken_ahead: Default::default(),
        };
        let prefix = format!("{}/", shown.trim_end_matches('/'));
        if self.options.recursive {
            let top = lister.list((&start).into(), &prefix, &prefix)?;
            self.print_all_under(&lister, start.inode(), top)?;
        } else {
            self.print_lines(&lister.list((&start).into(), "", &prefix)?.lines)?;
        }
        if deleted && is_root {
            self.print_nameless()?;
        }
        Ok(())
    }

    /// After the line of a directory comes all that is in it. None is entered twice.
    fn print_all_under(
        &mut self,
        lister: &Lister<'_>,
        top: InodeNo,
        listed: DirLines,
    ) -> Result<()> {
        let mut entered = HashSet::from([top]);
        let mut open = vec![self.enter(listed)];
        while let Some(OpenDirectory { listed, printed }) = open.last_mut() {
            let pending = &mut listed.subdirectories;
            let unlisted = pending.front().filter(|next| next.listed.is_none());
            if unlisted.is_some_and(|next| !entered.contains(&next.inode)) {
                lister.read_ahead(pending);
            }
            let text = listed.lines.text.as_bytes();
            let Some(next) = pending.pop_front() else {
                self.out.write_all(&text[*printed..])?;
                open.pop();
                continue;
            };
            self.out.write_all(&text[*printed..next.line_end])?;
            *printed = next.line_end + 1;
            let is_new = entered.insert(next.inode);
            match is_new || next.is_deleted {
                true => writeln!(self.out)?,
                false => writeln!(self.out, " (already listed)")?,
            }
            if is_new {
                let list_now = || lister.list(next.location, &next.prefix, &next.prefix);
                let listed = next.listed.unwrap_or_else(list_now)?;
                open.push(self.enter(listed));
            }
        }
        Ok(())
    }

    fn enter(&mut self, listed: DirLines) -> OpenDirectory {
        self.has_ciphertext |= listed.has_encrypted_entry;
        self.say_problems(&listed.lines);
        OpenDirectory { listed, printed: 0 }
    }

    fn print_lines(&mut self, lines: &Lines) -> io::Result<()> {
        self.say_problems(lines);
        self.out.write_all(lines.text.as_bytes())
    }

    /// The deleted files that no entry under the root names, not even a deleted one.
    fn print_nameless(&mut self) -> Result<()> {
        let how = Lookup::with_deleted(true);
        for (inode, paths) in DeletedFiles::of(self.image, &NameIndex::of(self.image)?)?.paths {
            let name = match paths.first() {
                _ if paths.iter().any(|path| path.starts_with(b"/")) => continue,
                Some(path) => format!("{} (deleted)", Escaped(path)),
                None => "(deleted, without a name)".to_owned(),
            };
            let mut line = Lines::new(self.options.long);
            line.add_columns(inode, Some(&self.image.lookup(inode, how)?))?;
            writeln!(self.out, "{}{name}", line.text)?;
        }
        Ok(())
    }

    fn say_problems(&mut self, lines: &Lines) {
        let room = SHOWN_PROBLEMS.saturating_sub(self.problems);
        for problem in lines.problems.iter().take(room) {
            self.options.input.say(problem);
        }
        self.problems += lines.problems.len();
    }
}
