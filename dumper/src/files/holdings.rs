//! From a block to what holds it.

use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::{FileKind, Group, InodeRows, Level, RowSource, Scratch, fold_batches};
use fsaudit_formats::{BlockNo, Family, GroupNo, InodeNo, Layout, LogicalBlock, ReadError, Run};

use crate::Result;

/// What a block is for. It is displayed as a noun.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Role {
    /// A block that lies before the first group.
    #[error("boot area")]
    BootArea,
    /// The superblock or a backup of it.
    #[error("superblock")]
    Superblock,
    /// Group descriptors.
    #[error("descriptors")]
    Descriptors,
    /// A block that is kept for descriptors that do not exist yet.
    #[error("reserved descriptor blocks")]
    ReservedGdt,
    /// The block bitmap.
    #[error("block bitmap")]
    BlockBitmap,
    /// The inode bitmap.
    #[error("inode bitmap")]
    InodeBitmap,
    /// Part of an inode table.
    #[error("inode table")]
    InodeTable,
    /// The counters of ext2s.
    #[error("counters")]
    Counters,
    /// The block that guards against multiple mounts.
    #[error("multiple mount protection")]
    Mmp,
    /// The entries of a directory, from this logical block on.
    #[error("entries")]
    Entries(LogicalBlock),
    /// The content of any other inode, from this logical block on.
    #[error("data")]
    Data(LogicalBlock),
    /// An indirect block, or a node of an extent tree.
    #[error("block map")]
    Map,
    /// Extended attributes.
    #[error("attributes")]
    Attributes,
    /// On the Hurd, the name of a translator.
    #[error("translator")]
    Translator,
}

/// Whose a block is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Holder {
    /// The block is part of a group's metadata.
    Group(GroupNo),
    /// An inode points to the block.
    Inode(InodeNo),
}

/// Consecutive blocks with one role and one holder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Holding {
    /// The blocks.
    pub blocks: Run<BlockNo>,
    /// What the blocks are for.
    pub role: Role,
    /// Whose the blocks are.
    pub holder: Holder,
}

impl Holder {
    fn holds(self, blocks: Run<BlockNo>, role: Role) -> Holding {
        Holding {
            blocks,
            role,
            holder: self,
        }
    }
}

/// Whatever holds any of `wanted`, in the order of the blocks. Several may hold the same one.
pub fn holdings(source: &dyn RowSource, wanted: Run<BlockNo>) -> Result<Vec<Holding>> {
    let layout = source.layout()?;
    let volume = source.volume();
    let is_wanted = |holding: &Holding| !holding.blocks.clip(wanted).is_empty();

    let budget = source.budget();
    let read = |found: &mut Vec<Holding>, batch, scratch: &mut Scratch| {
        source.read_batch(batch, scratch, &mut |rows| {
            each_of_inode(rows, layout, |blocks, role| {
                let holding = Holder::Inode(rows.number).holds(blocks, role);
                if is_wanted(&holding) {
                    add(found, holding);
                }
            });
        })?;
        Ok::<_, ReadError>(budget.may_keep(found)?)
    };
    let mut found = fold_batches(source.batch_count(), Vec::new, read)?.concat();

    let of_groups = volume.groups.iter().flat_map(|it| of_group(it, layout));
    let mmp = volume.mmp.iter().map(|mmp| Holding {
        blocks: Run::one(mmp.block),
        role: Role::Mmp,
        holder: Holder::Group(layout.group_of_block(mmp.block)),
    });
    found.extend(of_groups.chain(mmp).filter(is_wanted));
    found.sort_by_key(|holding| (holding.blocks.start(), holding.holder, holding.role));
    Ok(found)
}

/// Lengthens the last holding if this one continues it, in the file too.
fn add(found: &mut Vec<Holding>, next: Holding) {
    if let Some(last) = found.last_mut().filter(|last| last.holder == next.holder) {
        let continued = match last.role {
            Role::Data(logical) => Role::Data(logical + last.blocks.len()),
            Role::Entries(logical) => Role::Entries(logical + last.blocks.len()),
            other => other,
        };
        if continued == next.role && last.blocks.absorb(next.blocks) {
            return;
        }
    }
    found.push(next);
}

fn each_of_inode(rows: &InodeRows, layout: &Layout, mut visit: impl FnMut(Run<BlockNo>, Role)) {
    let Some(inode) = &rows.inode else { return };
    rows.each_mapped(layout.block_size, |mapped| {
        let role = match (mapped.level, inode.kind()) {
            (Level::Data, FileKind::Directory) => Role::Entries(mapped.logical),
            (Level::Data, _) => Role::Data(mapped.logical),
            _ => Role::Map,
        };
        visit(mapped.blocks().unwrap_or_default(), role);
    });
    if inode.xattr_block != BlockNo::NONE {
        visit(Run::one(inode.xattr_block), Role::Attributes);
    }
    if let Some(translator) = &rows.translator {
        visit(Run::one(translator.block), Role::Translator);
    }
}

fn of_group(group: &Group, layout: &Layout) -> Vec<Holding> {
    let [block_bitmap, inode_bitmap, inode_table] = layout.tables(group).map(|(_, blocks)| blocks);
    let mut parts = vec![
        (Role::BlockBitmap, block_bitmap),
        (Role::InodeBitmap, inode_bitmap),
        (Role::InodeTable, inode_table),
    ];
    let header = layout.header(group.index);
    match layout.family {
        Family::Mini { .. } => parts.push((Role::Superblock, Run::one(BlockNo(0)))),
        // A classic dump does not say how long the descriptors are.
        Family::Classic => {
            let first = layout.metadata(group).next();
            parts.extend(first.map(|blocks| (Role::Superblock, blocks)));
        }
        Family::Ext => {
            parts.extend(header.superblock.map(|it| (Role::Superblock, Run::one(it))));
            parts.push((Role::Descriptors, header.descriptors));
            parts.push((Role::ReservedGdt, header.reserved_gdt));
        }
    }
    if group.index == GroupNo(0) && !layout.is_mini() {
        let BlockNo(end) = header.superblock.unwrap_or_default();
        parts.push((Role::BootArea, Run::between(0, end)));
    }
    if group.refmap != BlockNo::NONE {
        parts.push((Role::Counters, refmap::blocks(group)));
    }
    let holding = |(role, blocks)| Holder::Group(group.index).holds(blocks, role);
    parts.into_iter().map(holding).collect()
}
