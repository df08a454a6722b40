//! What each stretch of a file system is used for, at a resolution that does not depend on its
//! size.

use fsaudit_auditor::Finding;
use fsaudit_formats::rows::{FileKind, Inode, InodeRows, Level, RowSource, fold_batches};
use fsaudit_formats::{BlockNo, Convert, Layout, ReadError, Run, RunSet, contested};

const MOST_CELLS: u64 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Free,
    /// Marked as used, but held by nothing.
    Leaked,
    Files,
    Directories,
    Metadata,
    Shared,
}

impl Use {
    pub const ALL: [Self; 6] = [
        Self::Metadata,
        Self::Directories,
        Self::Files,
        Self::Shared,
        Self::Leaked,
        Self::Free,
    ];

    pub fn word(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::Leaked => "unreferenced",
            Self::Files => "files",
            Self::Directories => "directories",
            Self::Metadata => "metadata",
            Self::Shared => "shared",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Cell {
    pub main_use: Use,
    /// The cell has a use, but most of its blocks are free.
    pub is_faint: bool,
}

#[derive(Clone, Copy)]
struct Claim {
    blocks: Run<BlockNo>,
    used_for: Use,
}

pub struct BlockMap {
    pub blocks_per_cell: u64,
    pub cells: Vec<Cell>,
    pub layout: Layout,
    inode_tables: Vec<BlockNo>,
}

impl BlockMap {
    pub fn draw(source: &dyn RowSource, layout: Layout) -> Result<Self, ReadError> {
        let volume = source.volume();
        let claims = claims(source, &layout)?;
        let claimed_for = |wanted: Use| -> RunSet<BlockNo> {
            let matching = claims.iter().filter(|claim| claim.used_for == wanted);
            matching.map(|claim| claim.blocks).collect()
        };
        let boot_area = Run::between(0, layout.first_data_block.0).into();
        let fixed_metadata = layout.all_metadata(&volume.groups).union(&boot_area);
        let metadata = claimed_for(Use::Metadata).union(&fixed_metadata);
        let shared = contested(claims.iter().map(|claim| claim.blocks));
        let uses = [
            (Use::Files, claimed_for(Use::Files)),
            (Use::Directories, claimed_for(Use::Directories)),
            (Use::Metadata, metadata),
            (Use::Shared, shared),
        ];
        let blocks_per_cell = layout.blocks.div_ceil(MOST_CELLS);
        let stretches = Run::between(0, layout.blocks).pieces(blocks_per_cell);
        let cells = stretches.map(|blocks| cell(blocks, &uses, &volume.free_blocks));
        Ok(Self {
            blocks_per_cell,
            cells: cells.collect(),
            inode_tables: volume.groups.iter().map(|it| it.inode_table).collect(),
            layout,
        })
    }

    /// The cell of a finding's block, or else of its inode, or else of its group.
    pub fn cell_of(&self, finding: &Finding) -> Option<usize> {
        let layout = &self.layout;
        let of_inode = finding.directory.or(finding.inode).and_then(|inode| {
            let group = layout.group_of_inode(inode);
            let offset = layout.inode_offset(*self.inode_tables.get(group.position())?, inode);
            Some(BlockNo(offset / layout.block_bytes()))
        });
        let of_group = finding.group.map(|group| layout.group_span(group).first());
        let mut blocks = [finding.block, of_inode, of_group].into_iter().flatten();
        let block = blocks.find(|block| block.0 < layout.blocks)?;
        Some((block.0 / self.blocks_per_cell).to_usize())
    }
}

fn cell(blocks: Run<BlockNo>, uses: &[(Use, RunSet<BlockNo>)], free: &RunSet<BlockNo>) -> Cell {
    let count = |(used, set): &(Use, RunSet<BlockNo>)| (*used, set.count_within(blocks));
    let counts = uses.iter().map(count).filter(|&(_, count)| count > 0);
    // A single shared block is worth showing.
    let main = counts.max_by_key(|&(used, count)| (used == Use::Shared, count));
    let free = free.count_within(blocks);
    let main_use = match main {
        Some((used, _)) => used,
        None if free == blocks.len() => Use::Free,
        None => Use::Leaked,
    };
    Cell {
        main_use,
        is_faint: main_use != Use::Free && free > blocks.len() / 2,
    }
}

fn claims(source: &dyn RowSource, layout: &Layout) -> Result<Vec<Claim>, ReadError> {
    let parts = fold_batches(source.batch_count(), Vec::new, |claims, batch, scratch| {
        source.read_batch(batch, scratch, &mut |rows| add_claims(rows, layout, claims))
    })?;
    Ok(parts.concat())
}

fn add_claims(rows: &InodeRows, layout: &Layout, claims: &mut Vec<Claim>) {
    let data_use = match rows.inode.as_ref().map(Inode::kind) {
        Some(FileKind::Directory) => Use::Directories,
        _ if rows.number < layout.first_inode => Use::Metadata,
        _ => Use::Files,
    };
    rows.each_mapped(layout.block_size, |mapped| {
        let is_data = mapped.level == Level::Data;
        let used_for = if is_data { data_use } else { Use::Metadata };
        let blocks = mapped.blocks().unwrap_or_default();
        let last = claims.last_mut().filter(|last| last.used_for == used_for);
        if !last.is_some_and(|last| last.blocks.absorb(blocks)) {
            claims.push(Claim { blocks, used_for });
        }
    });
}
