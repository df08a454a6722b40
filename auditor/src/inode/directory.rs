//! A directory's own entries: its dots, and the links that they make.

use fsaudit_formats::ext::{dirent, refmap};
use fsaudit_formats::rows::{
    Dirent, Features, FileKind, Inode, InodeFlags, InodeRows, Part, Storage,
};
use fsaudit_formats::{EntryTarget, Run};

use super::Inspector;
use super::blocks::Held;
use crate::catalogue::classic::{DotWrong, EntryInvalid};
use crate::catalogue::directories::*;
use crate::survey::Links;

impl Inspector<'_> {
    /// Notes the links that the entries make. In a classic dump they count even if their directory has no row.
    pub(super) fn list_entries(&mut self, rows: &InodeRows) {
        let directory = rows.number;
        if rows.inode.is_some() || !rows.entries.is_empty() {
            self.survey.directories.push(directory);
        }
        for entry in &rows.entries {
            let (name, target) = (rows.bytes(entry.name), entry.target);
            match name {
                b"." if target != EntryTarget::from(directory) => {
                    self.found.add(DotWrong { directory, target })
                }
                b".." => self.survey.parents.push((directory, target)),
                b"lost+found" if directory == self.context.root => {
                    self.survey.lost_and_found = Some(target)
                }
                refmap::FILE_NAME if directory == self.context.root => {
                    self.survey.refmap_file = Some(target)
                }
                _ => {}
            }
            let Some(first) = target
                .inode()
                .filter(|inode| inode.0 <= self.context.layout.inodes)
            else {
                self.found.add(EntryInvalid {
                    directory,
                    name: name.into(),
                    inode: target,
                });
                continue;
            };
            let (entry_type, is_dot) = (entry.entry_type, dirent::is_dot(name));
            match self.survey.links.last_mut() {
                Some(last)
                    if (last.directory, last.entry_type, last.is_dot)
                        == (directory, entry_type, is_dot)
                        && last.targets().end() == first.0.into()
                        && last.count < u16::MAX =>
                {
                    last.count += 1;
                }
                _ => self.survey.links.push(Links {
                    directory,
                    first,
                    count: 1,
                    entry_type,
                    is_dot,
                }),
            }
        }
    }

    #[inline(never)]
    pub(super) fn check_directory(&mut self, rows: &InodeRows, inode: &Inode, held: &Held) {
        if inode.kind() != FileKind::Directory
            || self.context.is_mini() && rows.number != self.context.root
        {
            return;
        }
        let hole = if held.end == 0 {
            Some(Run::between(0, 1))
        } else {
            held.first_hole
        };
        let hole = hole.filter(|hole| {
            inode.storage != Storage::Inline
                && (hole.start() == 0 || !self.context.has(Features::LARGE_DIR))
        });
        if let Some(offsets) = hole.filter(|_| !held.is_doubtful && !self.context.is_mini()) {
            self.found.add(DirectoryHole {
                directory: rows.number,
                offsets,
            });
        }
        let is_start_lost = hole.is_some_and(|hole| hole.start() == 0)
            || rows
                .unreadable
                .iter()
                .any(|row| row.part == Part::Directory && row.location <= 12);
        if !is_start_lost {
            self.check_dots(rows);
        }
        self.check_names(rows, inode);
        if inode.flagged(InodeFlags::INDEX)
            && self.context.has(Features::DIR_INDEX)
            && !is_start_lost
        {
            self.check_htree(rows, inode, held);
        }
    }

    fn check_dots(&mut self, rows: &InodeRows) {
        // Slack after `.` could hide an entry, so `..` must follow closely.
        let second = rows
            .entries
            .first()
            .map_or(0, |dot| u64::from(dot.record_length))
            .min(if self.context.is_mini() { 64 } else { 24 });
        for (expected, position, offset) in [(".", "first", 0), ("..", "second", second)] {
            let is_it = |entry: &Dirent| {
                rows.bytes(entry.name) == expected.as_bytes()
                    && (entry.offset == offset || rows.entries[0].offset != 0 && offset != 0)
            };
            if !rows.entries.iter().take(2).any(is_it) {
                self.found.add(DotMissing {
                    directory: rows.number,
                    expected,
                    position,
                });
            }
        }
    }
}
