//! What each block of a small file system is used for, and by whom.

use std::collections::BTreeSet;

use fsaudit_dumper::files::{Holder, Holding, NameIndex, Role, holdings};
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{BlockNo, Escaped, InodeNo, Layout, ReadError, Run};

use super::block_map::Use;

const MOST_BLOCKS: u64 = 16_384;
const MOST_HOLDINGS: usize = 600;
const NAMED_HOLDERS: usize = 3;
const NAMED_PATH_BYTES: usize = 120;

/// Consecutive blocks of which the same is to be said.
pub struct AlikeBlocks {
    pub blocks: Run<BlockNo>,
    pub used_for: Use,
    /// What the blocks hold, such as `data of /etc/hostname (inode 12)`.
    pub about: String,
}

/// All blocks, in their order. A file system with too many blocks or files has no grid.
pub fn draw_grid(
    source: &dyn RowSource,
    layout: &Layout,
) -> Result<Option<Vec<AlikeBlocks>>, ReadError> {
    if layout.blocks > MOST_BLOCKS {
        return Ok(None);
    }
    let all = Run::between(0, layout.blocks);
    let holdings = holdings(source, all)?;
    if holdings.len() > MOST_HOLDINGS {
        return Ok(None);
    }
    let names = NameIndex::of(source)?;
    let free = &source.volume().free_blocks;

    let held = holdings.iter().map(|holding| holding.blocks);
    let claimed = held.chain(free.runs()).chain([all]);
    let borders = claimed.flat_map(|run| [run.start(), run.end()]);
    let borders: BTreeSet<_> = borders.map(|block| block.min(layout.blocks)).collect();
    let mut runs: Vec<AlikeBlocks> = Vec::new();
    for (&start, &end) in borders.iter().zip(borders.iter().skip(1)) {
        let blocks = Run::between(start, end);
        let holders = Vec::from_iter(holdings.iter().filter(|it| it.blocks.covers(blocks)));
        let is_free = free.contains(blocks.first());
        let about = describe(&holders, is_free, &names, layout);
        match runs.last_mut() {
            Some(last) if last.about == about => {
                last.blocks = Run::between(last.blocks.start(), end)
            }
            _ => runs.push(AlikeBlocks {
                blocks,
                used_for: use_of(&holders, is_free, layout),
                about,
            }),
        }
    }
    Ok(Some(runs))
}

fn use_of(holders: &[&Holding], is_free: bool, layout: &Layout) -> Use {
    let is_ordinary =
        |holder| matches!(holder, Holder::Inode(inode) if inode >= layout.first_inode);
    let is_held_twice = |it: &&Holding| matches!(it.role, Role::Counters | Role::ReservedGdt);
    match holders {
        [] if is_free => Use::Free,
        [] => Use::Leaked,
        // The counters of ext2s, and the blocks that the resize inode lists, are held twice by design.
        _ if holders.iter().any(is_held_twice) => Use::Metadata,
        [only] => match only.role {
            Role::Entries(_) => Use::Directories,
            Role::Data(_) if is_ordinary(only.holder) => Use::Files,
            _ => Use::Metadata,
        },
        _ => Use::Shared,
    }
}

fn describe(holders: &[&Holding], is_free: bool, names: &NameIndex, layout: &Layout) -> String {
    let name = |holding: &&Holding| match holding.holder {
        Holder::Inode(inode) => format!("{} of {}", holding.role, name_of(inode, names)),
        Holder::Group(group) if layout.group_count > 1 => {
            format!("{} of group {group}", holding.role)
        }
        Holder::Group(_) => holding.role.to_string(),
    };
    let mut parts: Vec<_> = holders.iter().take(NAMED_HOLDERS).map(name).collect();
    if holders.len() > NAMED_HOLDERS {
        parts.push(format!("{} more", holders.len() - NAMED_HOLDERS));
    }
    match (holders.is_empty(), is_free) {
        (true, true) => "free".to_owned(),
        (true, false) => "marked as used, but held by nothing".to_owned(),
        (false, true) => parts.join(" and ") + ", but marked as free",
        (false, false) => parts.join(" and "),
    }
}

fn name_of(inode: InodeNo, names: &NameIndex) -> String {
    let path = names.paths(inode).next();
    match path.filter(|path| path.len() <= NAMED_PATH_BYTES) {
        Some(path) => format!("{} (inode {inode})", Escaped(&path)),
        None => format!("inode {inode}"),
    }
}
