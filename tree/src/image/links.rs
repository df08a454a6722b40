//! Finds the inodes that have several names. A link count may be wrong, so the entries are counted.

use fsaudit_dumper::Image;
use fsaudit_formats::ReadError;
use fsaudit_formats::rows::{InodeRows, RowSource, Scratch, fold_batches};
use roaring::RoaringBitmap;

use crate::error::Result;

#[derive(Default)]
struct Named {
    once: RoaringBitmap,
    again: RoaringBitmap,
}

impl Named {
    fn count(&mut self, directory: &InodeRows) {
        let entries = directory.named_entries();
        for inode in entries.filter_map(|entry| entry.target.inode()) {
            if !self.once.insert(inode.0) {
                self.again.insert(inode.0);
            }
        }
    }
}

pub(super) fn named_twice(image: &Image<'_>) -> Result<RoaringBitmap> {
    let count =
        |named: &mut Named, batch, scratch: &mut Scratch| -> std::result::Result<_, ReadError> {
            image.read_batch(batch, scratch, &mut |rows| named.count(rows))
        };
    let by_thread = fold_batches(image.batch_count(), Named::default, count);
    let mut all = Named::default();
    for named in by_thread? {
        all.again |= named.again | (&all.once & &named.once);
        all.once |= named.once;
    }
    Ok(all.again)
}
