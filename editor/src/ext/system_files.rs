//! The orphan file and the quota files of a new file system.

use fsaudit_formats::ext::inode::{EXT4_GRP_QUOTA_INO, EXT4_USR_QUOTA_INO};
use fsaudit_formats::ext::orphan::{self, EXT4_ORPHAN_BLOCK_MAGIC, RawTail};
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{Features, QuotaKind};
use fsaudit_formats::{LogicalBlock, Run};
use fsaudit_model::FileMap;
use fsaudit_tree::Node;

use super::editor::Editor;
use super::parameters::Parameters;
use crate::error::{BadOptions, Result};

const PERMISSIONS: u16 = 0o600;
/// mke2fs gives the orphan file one block for so many, within these bounds.
const BLOCKS_PER_ORPHAN_BLOCK: u64 = 4096;
const FEWEST_ORPHAN_BLOCKS: u64 = 32;
const MOST_ORPHAN_BLOCKS: u64 = 512;

impl Editor {
    pub(super) fn make_system_files(&mut self, parameters: &Parameters<'_>) -> Result<()> {
        if self.layout().has(Features::ORPHAN_FILE) {
            self.make_orphan_file(parameters.options.tuning.orphan_file_blocks)?;
        }
        for &kind in &parameters.quotas {
            let number = match kind {
                QuotaKind::User => EXT4_USR_QUOTA_INO,
                QuotaKind::Group => EXT4_GRP_QUOTA_INO,
                _ => self.inodes.take_one()?,
            };
            let raw = &mut self.disk.superblock;
            let field = match kind {
                QuotaKind::User => &mut raw.s_usr_quota_inum,
                QuotaKind::Group => &mut raw.s_grp_quota_inum,
                _ => &mut raw.s_prj_quota_inum,
            };
            field.set(number.0);
            self.make_quota_file(kind, number)?;
        }
        Ok(())
    }

    fn make_orphan_file(&mut self, asked_for: Option<u64>) -> Result<()> {
        let number = self.inodes.take_one()?;
        let usual = self.layout().blocks / BLOCKS_PER_ORPHAN_BLOCK;
        let length = asked_for.unwrap_or(usual.clamp(FEWEST_ORPHAN_BLOCKS, MOST_ORPHAN_BLOCKS));
        let most = orphan::largest_file(self.layout()) / self.layout().block_bytes();
        if length > most {
            return Err(BadOptions::OrphanFileSize(most).into());
        }
        let mut raw = self.blank_inode(&Node::file(PERMISSIONS, self.clock.now, Vec::new()));
        raw.i_links_count.set(1);
        raw.set_size(self.layout().bytes_in(length));
        let mut map = FileMap::default();
        self.allocate(Run::new(LogicalBlock(0), length), &mut map)?;
        self.map(number, &mut raw, &map)?;
        for (_, place) in map.blocks() {
            let mut block = vec![0; self.layout().block_len()];
            let tail_at = block.len() - size_of::<RawTail>();
            update(&mut block[tail_at..], |tail: &mut RawTail| {
                tail.ob_magic.set(EXT4_ORPHAN_BLOCK_MAGIC)
            });
            self.disk.overlay.put(place, block);
        }
        self.sign_orphan_file(self.disk.seed(number, &raw), &map)?;
        self.disk.superblock.s_orphan_file_inum.set(number.0);
        Ok(self.disk.replace_inode(number, &raw)?)
    }
}
