//! A MiniVSFS image being damaged.

use std::mem::offset_of;

use foldhash::HashSet;
use fsaudit_editor::error::Result;
use fsaudit_editor::minivsfs::MiniEditor;
use fsaudit_editor::original::Original;
use fsaudit_editor::plan::Plan;
use fsaudit_formats::minivsfs::{ROOT, RawEntry, RawInode, RawSuperblock};
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{BlockNo, InodeNo};

use super::fault::{Attempt, Injector, Miss, Subject, need};

pub(super) struct File {
    pub inode: InodeNo,
    pub first_block: BlockNo,
    /// Where its entry is in the root.
    pub offset: u64,
    pub name: Vec<u8>,
}

/// The lists are shuffled, and what is taken from them is not offered again.
pub(super) struct MiniInjector {
    pub editor: MiniEditor,
    files: Vec<File>,
    pub free_inodes: Vec<InodeNo>,
    pub free_blocks: Vec<BlockNo>,
    done: HashSet<Subject>,
}

impl Injector for MiniInjector {
    fn open(original: &Original, seed: u64) -> Result<Self> {
        let mut editor = MiniEditor::open(original)?;
        let root = original.image.inode(ROOT)?;
        let mut files = Vec::new();
        for entry in root.named_entries() {
            let Some(inode) = entry.target.inode() else {
                continue;
            };
            files.push(File {
                inode,
                first_block: BlockNo(editor.inode(inode)?.direct[0].get().into()),
                offset: entry.offset,
                name: root.bytes(entry.name).to_vec(),
            });
        }
        let volume = original.image.volume();
        let mut free_inodes: Vec<_> = volume.free_inodes.units().collect();
        let mut free_blocks: Vec<_> = volume.free_blocks.units().collect();
        let mut random = fastrand::Rng::with_seed(seed);
        random.shuffle(&mut files);
        random.shuffle(&mut free_inodes);
        random.shuffle(&mut free_blocks);
        Ok(Self {
            editor,
            files,
            free_inodes,
            free_blocks,
            done: HashSet::default(),
        })
    }

    fn finish(mut self) -> Result<Plan> {
        self.editor.write_superblock()?;
        if self.done.contains(&Subject::SuperblockChecksum) {
            self.editor.plan.overlay.block(BlockNo(0))?[offset_of!(RawSuperblock, checksum)] ^= 1;
        }
        Ok(self.editor.plan)
    }
}

impl MiniInjector {
    pub fn once(&mut self, subject: Subject) -> Attempt<()> {
        need(self.done.insert(subject))
    }

    pub fn any_file(&mut self) -> Attempt<File> {
        need(!self.files.is_empty())?;
        Ok(self.files.remove(0))
    }

    pub fn file_with_data(&mut self) -> Attempt<File> {
        let position = self
            .files
            .iter()
            .position(|file| file.first_block != BlockNo::NONE);
        Ok(self.files.remove(position.ok_or(Miss::NoVictim)?))
    }

    pub fn corrupt_inode(&mut self, change: impl FnOnce(&mut RawInode)) -> Attempt<InodeNo> {
        let file = self.any_file()?;
        self.editor.update_inode(file.inode, change)?;
        Ok(file.inode)
    }

    pub fn corrupt_entry(&mut self, change: impl FnOnce(&mut RawEntry)) -> Attempt<File> {
        let file = self.any_file()?;
        self.editor.update_entry(file.offset, change)?;
        Ok(file)
    }
}
