//! What a block is, and whose.

use anyhow::ensure;
use fsaudit_auditor::allocation;
use fsaudit_dumper::files::{Holder, Holding, NameIndex, Role, holdings};
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{BlockNo, Escaped, GroupNo, InodeNo, Layout, Run, as_typed};
use serde::{Serialize, Serializer};

use crate::table::FactLines;

#[derive(Serialize)]
pub struct BlockSheet {
    block: BlockNo,
    /// Where the block starts, in bytes.
    offset: u64,
    group: GroupNo,
    free: bool,
    holders: Vec<BlockHolder>,
    #[serde(skip)]
    /// What keeps the answer from being sure.
    pub doubts: Vec<String>,
}

#[derive(Serialize)]
struct BlockHolder {
    /// What the block holds, such as `data of inode 12, from its byte 1024`.
    what: String,
    inode: Option<InodeNo>,
    #[serde(serialize_with = "typed_paths")]
    paths: Vec<Vec<u8>>,
}

fn typed_paths<S: Serializer>(paths: &[Vec<u8>], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(paths.iter().map(|path| as_typed(path)))
}

impl BlockSheet {
    pub fn of(source: &dyn RowSource, block: BlockNo) -> anyhow::Result<Self> {
        let volume = source.volume();
        let layout = source.layout()?;
        ensure!(
            block.0 < layout.blocks,
            "there is no block {block}; the last is {}",
            layout.blocks - 1
        );
        let names = NameIndex::of(source)?;
        let describe = |holding: &Holding| {
            let (holder, inode) = match holding.holder {
                Holder::Group(group) => (format!("group {group}"), None),
                Holder::Inode(inode) => (format!("inode {inode}"), Some(inode)),
            };
            let part = part_held(holding, block, layout);
            BlockHolder {
                what: format!("{} of {holder}{part}", holding.role),
                inode,
                paths: inode.into_iter().flat_map(|it| names.paths(it)).collect(),
            }
        };
        let holdings = holdings(source, Run::one(block))?;
        let is_sure = !holdings.is_empty() || allocation(source)?.is_some_and(|it| it.is_complete);
        let doubt = "an inode or a map that cannot be read may hold it";
        Ok(Self {
            block,
            offset: layout.offset(block),
            group: layout.group_of_block(block),
            free: volume.free_blocks.contains(block),
            holders: holdings.iter().map(describe).collect(),
            doubts: Vec::from_iter((!is_sure).then(|| doubt.to_owned())),
        })
    }

    pub fn facts(&self) -> FactLines {
        let mut facts = FactLines::new(13);
        facts.add("Block", self.block);
        let place = format!("byte {}, in group {}", self.offset, self.group);
        facts.add("Lies at", place);
        facts.add("Bitmap", if self.free { "free" } else { "used" });
        for held in &self.holders {
            facts.add("Holds", &held.what);
            facts.add_each("Path", held.paths.iter().map(|path| Escaped(path)));
        }
        if self.holders.is_empty() {
            facts.add("Holds", "nothing that is in use");
        }
        facts
    }
}

/// Which part of the whole the block is, after a comma.
fn part_held(holding: &Holding, block: BlockNo, layout: &Layout) -> String {
    let position = block.0 - holding.blocks.start();
    match (holding.role, holding.holder) {
        (Role::Data(logical) | Role::Entries(logical), _) => {
            let byte = layout.bytes_in((logical + position).0);
            format!(", from its byte {byte}")
        }
        (Role::InodeTable, Holder::Group(group)) => {
            let all = layout.group_inodes(group);
            let per_block = u64::from(layout.inodes_per_block());
            let start = all.start() + position * per_block;
            let inodes = Run::between(start, start + per_block).clip(all);
            format!(", with inodes {inodes}")
        }
        _ => String::new(),
    }
}
