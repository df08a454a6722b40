//! Both gates for a resize, in which any file may get another inode and other blocks.
//!
//! Each file is boiled down to a digest, so that both images are read in parallel and in order.
//! Content is not read: a file keeps it if its new blocks are copies of its old ones, and are not
//! written to besides.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::quality::FixedState;
use fsaudit_dumper::Image;
use fsaudit_formats::ext::xattr::is_inline_data;
use fsaudit_formats::rows::{
    FileKind, Inode, InodeFlags, InodeRows, RowSource, Scratch, Storage, fold_batches,
};
use fsaudit_formats::{BlockNo, ByteNo, FileMap, InodeNo, Layout, Run, RunSet};
use fsaudit_tree::Field;
use itertools::{EitherOrBoth, Itertools};

use super::check::breach;
use super::intent::UserFiles;
use crate::Plan;
use crate::error::Result;
use crate::moves::Moves;

/// How one image is read, so that both speak of old blocks and of new inodes.
struct Translation<'a> {
    blocks: &'a Moves<BlockNo>,
    inodes: &'a Moves<InodeNo>,
    overwritten: RunSet<ByteNo>,
}

pub(crate) fn verify_relocation(
    plan: &Plan,
    before: &Image<'_>,
    blocks: &Moves<BlockNo>,
    inodes: &Moves<InodeNo>,
) -> Result<()> {
    let after = plan.verify()?;
    let old = Translation {
        blocks: &Moves::default(),
        inodes,
        overwritten: RunSet::default(),
    };
    let new = Translation {
        blocks: &blocks.reversed(),
        inodes: &Moves::default(),
        overwritten: plan.overlay.changed_bytes(),
    };
    let (old, new) = (old.digests(before)?, new.digests(&after)?);
    let mut pairs = old.iter().merge_join_by(&new, |old, new| old.0.cmp(&new.0));
    let (inode, aspect) = match pairs.find(|it| it.as_ref().left() != it.as_ref().right()) {
        None => return Ok(()),
        Some(EitherOrBoth::Both(_, new)) => (new.0, Field::Content),
        Some(EitherOrBoth::Left(one) | EitherOrBoth::Right(one)) => (one.0, Field::Presence),
    };
    Err(breach(before, inodes.reversed().of(inode), None, aspect))
}

impl Translation<'_> {
    /// In the order of the new inodes.
    fn digests(&self, image: &Image<'_>) -> Result<Vec<(InodeNo, u64)>> {
        let layout = image.layout()?;
        let user_files = UserFiles::of(image)?;
        let read = |digests: &mut Vec<_>, batch, scratch: &mut Scratch| {
            image.read_batch(batch, scratch, &mut |rows| {
                if let Some(inode) = &rows.inode
                    && user_files.contains(rows.number)
                {
                    let digest = self.digest(rows, inode, layout);
                    digests.push((self.inodes.of(rows.number), digest));
                }
            })
        };
        let mut digests = fold_batches(image.batch_count(), Vec::new, read)?.concat();
        digests.sort();
        Ok(digests)
    }

    fn digest(&self, rows: &InodeRows, inode: &Inode, layout: &Layout) -> u64 {
        let hasher = &mut FixedState::default().build_hasher();
        let flags = (inode.flags - InodeFlags::HUGE_FILE).bits();
        (inode.mode.0, inode.uid, inode.gid, inode.project).hash(hasher);
        (inode.links, inode.size, inode.generation, flags).hash(hasher);
        [inode.atime, inode.ctime, inode.mtime, inode.crtime].hash(hasher);
        let is_directory = inode.kind() == FileKind::Directory;
        for row in &rows.xattrs {
            let name = rows.bytes(row.name);
            let holds_entries = is_directory && is_inline_data(row.prefix, name);
            let value = (!holds_entries).then_some(row.unsigned_hash.0);
            (row.prefix, name, value, self.inodes.of(row.value_inode)).hash(hasher);
        }
        for row in &rows.entries {
            let target = row.target.inode().map(|it| self.inodes.of(it));
            (rows.bytes(row.name), row.entry_type.0, target).hash(hasher);
        }
        match inode.storage {
            _ if is_directory => {}
            Storage::None | Storage::Inline => inode.pointers.map(|it| it.0).hash(hasher),
            _ => self.hash_content(rows, layout, hasher),
        }
        hasher.finish()
    }

    fn hash_content(&self, rows: &InodeRows, layout: &Layout, hasher: &mut impl Hasher) {
        let mut origins = Vec::new();
        rows.each_mapped(layout.block_size, |mapped| {
            let Some(own) = mapped.data().and(mapped.blocks()) else {
                return;
            };
            let start = ByteNo(layout.offset(own.first()));
            let bytes = Run::new(start, layout.bytes_in(own.len()));
            if mapped.unwritten || !self.overwritten.overlaps(bytes) {
                origins.extend(self.blocks.mappings(mapped));
            }
        });
        for mapping in FileMap::from_iter(origins).mappings() {
            (mapping.logical, mapping.blocks, mapping.is_unwritten).hash(hasher);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fsaudit_formats::FileTime;
    use fsaudit_tree::{Node, Tree};

    use super::*;
    use crate::error::Error;
    use crate::ext::{Editor, build};
    use crate::{Clock, Format, MkfsOptions, Original};

    #[test]
    fn a_file_that_is_not_what_it_was_stops_a_resize() {
        let time = FileTime::default();
        let mut tree = Tree::empty(time);
        (tree.insert(b"/f", Node::file(0o644, time, b"x".to_vec()))).unwrap();
        let made = build(
            Format::Ext4,
            &mut tree,
            &MkfsOptions::default(),
            Clock::read().unwrap(),
        );
        let original = Original::open(Arc::new(made.unwrap().overlay), &[]).unwrap();
        let rows = original.rows_at(b"/f").unwrap();
        let (inode, block) = (rows.number, rows.extents[0].block);
        let verify = |change: &dyn Fn(&mut Editor), blocks: Moves<BlockNo>| {
            let mut editor = Editor::open(&original).unwrap();
            change(&mut editor);
            let plan = editor.finish().unwrap().plan;
            match verify_relocation(&plan, &original.image, &blocks, &Moves::default()) {
                Err(Error::NotConserved { path, .. }) => Some(path.to_string()),
                outcome => outcome.map(|()| None).unwrap(),
            }
        };
        let (none, blamed) = (Moves::default, Some("/f".to_owned()));
        assert_eq!(verify(&|_| {}, none()), None);
        let onto_file = Moves::from_iter([(Run::one(block + 1), block)]);
        assert_eq!(verify(&|_| {}, onto_file), blamed);
        assert_eq!(
            verify(&|it| it.disk.overlay.erase(Run::one(block)), none()),
            blamed
        );
        let touch = |it: &mut Editor| it.disk.update_inode(inode, |raw| raw.i_atime += 1).unwrap();
        assert_eq!(verify(&touch, none()), blamed);
    }
}
