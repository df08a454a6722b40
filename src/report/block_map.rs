//! What each stretch of a file system is used for, at a resolution that does not depend on its size.

use fsaudit_auditor::Finding;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{FileKind, Level, ReadError, RowSource, fold_batches};
use fsaudit_formats::{BlockNo, Run, RunSet, contested};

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
        [
            "free",
            "unreferenced",
            "files",
            "directories",
            "metadata",
            "shared",
        ][self as usize]
    }
}

pub struct BlockMap {
    pub blocks_per_cell: u64,
    /// Each cell's main use, and whether it is mostly free all the same.
    pub cells: Vec<(Use, bool)>,
    pub layout: Layout,
    inode_tables: Vec<BlockNo>,
}

impl BlockMap {
    pub fn draw(source: &dyn RowSource) -> Result<Option<Self>, ReadError> {
        let volume = source.volume();
        let Some(layout) = Layout::of(volume)? else {
            return Ok(None);
        };
        let claims = claims(source, &layout)?;
        let of = |wanted: Use| {
            claims
                .iter()
                .filter(move |(_, used)| *used == wanted)
                .map(|(blocks, _)| *blocks)
        };
        let metadata: RunSet<_> = volume
            .groups
            .iter()
            .flat_map(|group| layout.metadata(group))
            .collect();
        let metadata = metadata
            .runs()
            .chain(of(Use::Metadata))
            .chain([Run::between(0, layout.first_data_block.0)]);
        let uses: [(Use, RunSet<BlockNo>); 4] = [
            (Use::Files, of(Use::Files).collect()),
            (Use::Directories, of(Use::Directories).collect()),
            (Use::Metadata, metadata.collect()),
            (
                Use::Shared,
                contested(claims.iter().map(|(blocks, _)| *blocks)),
            ),
        ];

        let blocks_per_cell = layout.blocks.div_ceil(MOST_CELLS);
        let cell = |start: u64| {
            let blocks = Run::between(start, layout.blocks.min(start + blocks_per_cell));
            let free = volume.free_blocks.count_within(blocks);
            let counts = uses
                .iter()
                .map(|(used, set)| (*used, set.count_within(blocks)))
                .filter(|(_, count)| *count > 0);
            let main = counts
                .max_by_key(|&(used, count)| (used == Use::Shared, count))
                .map(|(used, _)| used);
            let used = main.unwrap_or(if free == blocks.len() {
                Use::Free
            } else {
                Use::Leaked
            });
            (used, used != Use::Free && free > blocks.len() / 2)
        };
        let cells = (0..layout.blocks)
            .step_by(blocks_per_cell as usize)
            .map(cell)
            .collect();
        Ok(Some(Self {
            blocks_per_cell,
            cells,
            inode_tables: volume
                .groups
                .iter()
                .map(|group| group.inode_table)
                .collect(),
            layout,
        }))
    }

    /// The cell of a finding's block, or else of its inode, or else of its group.
    pub fn cell_of(&self, finding: &Finding) -> Option<usize> {
        let layout = &self.layout;
        let of_inode = finding.directory.or(finding.inode).and_then(|inode| {
            let table = self
                .inode_tables
                .get(layout.group_of_inode(inode).0 as usize)?;
            Some(BlockNo(
                layout.inode_offset(*table, inode) / layout.block_bytes(),
            ))
        });
        let of_group = finding.group.map(|group| layout.group_span(group).first());
        let block = [finding.block, of_inode, of_group]
            .into_iter()
            .flatten()
            .find(|block| block.0 < layout.blocks)?;
        Some((block.0 / self.blocks_per_cell) as usize)
    }
}

fn claims(source: &dyn RowSource, layout: &Layout) -> Result<Vec<(Run<BlockNo>, Use)>, ReadError> {
    let parts = fold_batches(
        source.batch_count(),
        Vec::<(Run<BlockNo>, Use)>::new,
        |claims, batch, scratch| {
            source.read_batch(batch, scratch, &mut |rows| {
                rows.each_mapped(layout.block_size, |mapped| {
                    let used = match rows.inode.as_ref().map(|inode| inode.kind()) {
                        Some(FileKind::Directory) if mapped.level == Level::Data => {
                            Use::Directories
                        }
                        _ if mapped.level != Level::Data || rows.number < layout.first_inode => {
                            Use::Metadata
                        }
                        _ => Use::Files,
                    };
                    let blocks = mapped.blocks().unwrap_or_default();
                    if !claims
                        .last_mut()
                        .is_some_and(|(last, last_use)| *last_use == used && last.absorb(blocks))
                    {
                        claims.push((blocks, used));
                    }
                });
            })
        },
    )?;
    Ok(parts.concat())
}
