//! Changes all the records of a directory where they lie.

use std::io;

use super::{inline, leaf};
use crate::InodeNo;
use crate::ext::{dirent, htree};
use crate::file_map::FileMap;
use crate::rows::{InodeFlags, InodeRows};
use crate::structures::Structures;

/// Lets `change` rewrite each area of records, and signs the blocks that then need it. For a node of
/// the hash tree, `change` gets the whole block and the byte at which its keys start.
///
/// `rows` may be from before the directory got the inode `number` and the blocks of `map`.
pub fn rewrite_records(
    disk: &mut Structures<'_>,
    rows: &InodeRows,
    number: InodeNo,
    map: &FileMap,
    change: impl Fn(&mut [u8], Option<usize>),
) -> io::Result<()> {
    let raw = disk.inode(number)?;
    if raw.flags().contains(InodeFlags::INLINE_DATA) {
        return disk.update_slot(number, |slot| inline::rewrite(slot, |it| change(it, None)));
    }
    let seed = disk.seed(number, &raw);
    let room = leaf::room(&disk.layout);
    for (logical, place) in map.blocks() {
        let node = (rows.htree_nodes).binary_search_by_key(&logical, |it| it.node);
        let keys_at = node.ok().map(|_| htree::keys_at(logical));
        let old = disk.overlay.read(place)?;
        let mut new = old.clone();
        match keys_at {
            Some(_) => change(&mut new, keys_at),
            None => change(&mut new[..room], None),
        }
        let is_signed = seed.is_none_or(|seed| {
            let sum = match keys_at {
                Some(keys_at) => htree::checksum(seed, &new, keys_at),
                None => dirent::checksum(seed, &new),
            };
            sum.is_none_or(|sum| sum.stored(&new) == sum.computed)
        });
        if new != old || !is_signed {
            disk.overlay.put(place, new);
            disk.update_directory_block(seed, place, keys_at, |_| {})?;
            disk.overlay.pack(place);
        }
    }
    Ok(())
}
