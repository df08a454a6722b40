//! The blocks that an inode claims: what it maps, widened to whole clusters.

use fsaudit_formats::rows::{FileKind, Inode, InodeRows, Level, Mapped, Storage};
use fsaudit_formats::{BlockNo, Layout, LogicalBlock, Run};

/// Visits what an inode maps, with the whole clusters that each run adds to those before it.
#[inline]
pub(crate) fn each_claim(
    layout: &Layout,
    rows: &InodeRows,
    mut visit: impl FnMut(Mapped, Run<BlockNo>),
) {
    if layout.blocks_per_cluster > 1 {
        return each_cluster_claim(layout, rows, &mut visit);
    }
    rows.each_mapped(
        layout.block_size,
        #[inline]
        |mapped| visit(mapped, mapped.blocks().unwrap_or_default()),
    );
    if let Some(translator) = &rows.translator {
        let mapped = Mapped::written(Level::Single, LogicalBlock(0), translator.block.into(), 1);
        visit(mapped, Run::one(translator.block));
    }
}

/// The cluster of an inode's attribute block, if it has one.
pub(crate) fn xattr_claim(layout: &Layout, rows: &InodeRows) -> Option<Run<BlockNo>> {
    let block = rows.inode.as_ref()?.xattr_block;
    (block != BlockNo::NONE).then(|| layout.whole_clusters(Run::one(block)))
}

/// A cluster of a file, and where it lies.
#[derive(Clone, Copy, PartialEq, Eq)]
struct MappedCluster {
    logical: u64,
    blocks: Run<BlockNo>,
}

impl MappedCluster {
    fn around(layout: &Layout, logical: LogicalBlock, block: BlockNo) -> Self {
        Self {
            logical: logical.0 / u64::from(layout.blocks_per_cluster),
            blocks: layout.whole_clusters(Run::one(block)),
        }
    }
}

fn each_cluster_claim(
    layout: &Layout,
    rows: &InodeRows,
    visit: &mut dyn FnMut(Mapped, Run<BlockNo>),
) {
    let mut previous = None;
    rows.each_mapped(layout.block_size, |mapped| {
        let Some(stated) = mapped.blocks().filter(|blocks| !blocks.is_empty()) else {
            return visit(mapped, Run::default());
        };
        let mut claimed = layout.whole_clusters(stated);
        if let Some(data) = mapped.data()
            && !claimed.is_empty()
        {
            let first = MappedCluster::around(layout, data.first(), claimed.first());
            let last = MappedCluster::around(layout, data.last(), claimed.last());
            // Neighbouring extents may share a cluster, which is then claimed once.
            if previous == Some(first) {
                claimed = Run::between(first.blocks.end(), claimed.end());
            }
            previous = Some(last);
        }
        visit(mapped, claimed);
    });
}

/// The block in which a writer has put the target of a link that is short enough for its inode.
pub(crate) fn block_of_short_link(layout: &Layout, inode: &Inode) -> Option<BlockNo> {
    let [first, rest @ ..] = &inode.pointers;
    let is_short_link = inode.kind() == FileKind::Symlink && inode.storage == Storage::None;
    // A target of up to 3 bytes is a small number too, but is as long as the size says.
    let text_bytes = (i64::BITS - first.0.leading_zeros()).div_ceil(u8::BITS);
    let is_pointer = inode.size > text_bytes.into() && rest.iter().all(|pointer| pointer.is_hole());
    first
        .block()
        .filter(|&block| is_short_link && is_pointer && layout.may_point_to(Run::one(block)))
}
