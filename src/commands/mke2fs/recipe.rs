//! All that the command line, the settings and the device decide about a file system.

use fsaudit_builder::MkfsOptions;
use fsaudit_formats::rows::Features;
use fsaudit_tree::Owner;

pub struct Recipe {
    /// `with` has every feature.
    pub options: MkfsOptions,
    pub block_size: u32,
    pub blocks: u64,
    pub root_owner: Owner,
    pub copies_attributes: bool,
    /// Whether the unused inode tables may be left for Linux to clear.
    pub has_lazy_tables: bool,
    /// Whether the journal may be left uncleared.
    pub has_lazy_journal: bool,
    /// Whether the user vouches that the medium holds only zeros.
    pub is_prezeroed: bool,
}

impl Recipe {
    pub fn has(&self, feature: Features) -> bool {
        self.options.with.contains(feature)
    }

    pub fn bytes(&self) -> u64 {
        self.blocks * u64::from(self.block_size)
    }
}
