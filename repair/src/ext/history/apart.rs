//! Keeps what may be outdated away from real paths. A file without a name goes to `lost+found`.

use foldhash::{HashMap, HashSet};
use fsaudit_editor::error::Result;
use fsaudit_formats::rows::{Dirent, FileKind, InodeRows, each_inode};
use fsaudit_formats::{FileTime, InodeNo, LogicalBlock};

use super::judge::{Judge, Proposal};
use super::structure::Role;
use crate::ext::listing::{self, Retarget};
use crate::ext::mender::Mender;
use crate::recall::Recall;

#[derive(Default)]
pub(super) struct Quarantine {
    files: HashSet<InodeNo>,
    /// The blocks of directories that come from old copies, and when those were made.
    listings: HashMap<(InodeNo, LogicalBlock), FileTime>,
}

impl Quarantine {
    pub fn note(&mut self, judge: &Judge<'_>, proposal: &Proposal, recall: &Recall) {
        let inode = proposal.rows.number;
        let is_directory = proposal.rows.kind() == Some(FileKind::Directory);
        if matches!(recall, Recall::Doubtful(_)) && !is_directory {
            self.files.insert(inode);
        }
        for structure in &proposal.blocks {
            if let Role::Directory(logical) = structure.role
                && !judge.is_last_word(structure.block)
            {
                let time = judge.differences.time_of(structure.block);
                self.listings.insert((inode, logical), time);
            }
        }
    }

    pub fn remove_unproven_names(&self, mender: &mut Mender<'_>) -> Result<()> {
        if self.files.is_empty() && self.listings.is_empty() {
            return Ok(());
        }
        let image = mender
            .state
            .open_image(mender.editor.disk.overlay.clone())?;
        let block_bytes = mender.layout.block_bytes();
        let is_unproven = |rows: &InodeRows, entry: &Dirent| {
            let target = entry.target.inode().unwrap_or_default();
            let block = LogicalBlock(entry.offset / block_bytes);
            // An inode that was made after the copy is another file than the entry meant.
            let is_younger = |&copied: &FileTime| {
                let file = image.metadata(target);
                file.is_ok_and(|file| file.crtime().unwrap_or(file.ctime()) > copied)
            };
            let copied = self.listings.get(&(rows.number, block));
            self.files.contains(&target) || copied.is_some_and(is_younger)
        };
        let mut outcome = Ok(());
        each_inode(&image, |rows| {
            let unproven = rows.named_entries().filter(|it| is_unproven(rows, it));
            let removals: Vec<_> = unproven.map(Retarget::removal).collect();
            if outcome.is_ok() && !removals.is_empty() {
                outcome = listing::retarget(mender, rows, &removals);
            }
        })?;
        outcome
    }
}
