//! Looks for data after the last byte of each file.

use std::ops::Range;

use fsaudit_base::budget::Metered;
use fsaudit_base::convert::Convert;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{
    FileKind, FileSlack, InodeFlags, InodeRows, RowSource, Scratch, fold_batches,
};
use fsaudit_formats::{LogicalBlock, ReadError, Run};
use fsaudit_model::FileMap;

use super::data::{Data, HELD_PER_ROW, data_in};

pub(super) fn search(
    image: &dyn RowSource,
    device: &Metered<'_>,
    layout: &Layout,
) -> Result<Vec<FileSlack>, ReadError> {
    let search_batch = |found: &mut Vec<FileSlack>, batch, scratch: &mut Scratch| {
        let mut tails = Vec::new();
        image.read_batch(batch, scratch, &mut |rows| {
            tails.extend(slack_of(rows, layout).map(|bytes| (rows.number, bytes)));
        })?;
        for (inode, bytes) in tails {
            if let Some(Data {
                offset,
                length,
                preview,
            }) = data_in(device, bytes)?
            {
                found.push(FileSlack {
                    inode,
                    offset,
                    length,
                    preview,
                });
            }
        }
        device
            .budget()
            .may_hold(found.len().to_u64() * HELD_PER_ROW)?;
        Ok::<_, ReadError>(())
    };
    Ok(fold_batches(image.batch_count(), Vec::new, search_batch)?.concat())
}

/// The bytes of the image from the end of a file to the end of its last block.
fn slack_of(rows: &InodeRows, layout: &Layout) -> Option<Range<u64>> {
    let inode = rows.inode.as_ref()?;
    let used = inode.size % layout.block_bytes();
    let has_content = matches!(inode.kind(), FileKind::File | FileKind::Symlink);
    // Ciphertext fills whole blocks.
    if used == 0 || !has_content || inode.flagged(InodeFlags::ENCRYPT) {
        return None;
    }
    let last = FileMap::of(rows, layout).block(LogicalBlock(inode.size / layout.block_bytes()))?;
    layout
        .may_point_to(Run::one(last))
        .then(|| layout.offset(last) + used..layout.offset(last + 1))
}
