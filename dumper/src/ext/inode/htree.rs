//! Reads the index blocks of a directory's hash tree.

use fsaudit_formats::LogicalBlock;
use fsaudit_formats::ext::htree::{self, RawCountLimit, RawKey, RawRootInfo};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Hex, HtreeKey, HtreeNode, HtreeRoot, Part};

use super::reader::InodeReader;

/// Reads a block of an indexed directory as a node, and says whether it is one.
pub(super) fn read_if_node(
    reader: &mut InodeReader<'_>,
    logical: LogicalBlock,
    block: &[u8],
) -> bool {
    let is_node = if logical == htree::ROOT {
        let info: RawRootInfo = load(&block[htree::INFO_AT..]);
        reader.rows.htree = Some(root_row(&info));
        info.reserved_zero == 0 && info.info_length == htree::INFO_LENGTH
    } else {
        htree::is_node(&reader.disk.layout, logical, block)
    };
    if is_node {
        read_node(reader, logical, block);
    }
    is_node
}

fn root_row(info: &RawRootInfo) -> HtreeRoot {
    HtreeRoot {
        reserved: Hex(info.reserved_zero.get()),
        hash_version: info.hash_version,
        info_length: info.info_length,
        levels: info.indirect_levels,
        flags: Hex(info.unused_flags.into()),
    }
}

fn read_node(reader: &mut InodeReader<'_>, node: LogicalBlock, block: &[u8]) {
    let keys_at = htree::keys_at(node);
    let stated: RawCountLimit = load(&block[keys_at..]);
    let limit = stated.limit.get();
    let count = stated.count.get();
    reader
        .rows
        .htree_nodes
        .push(HtreeNode { node, limit, count });

    let keys = block[keys_at..]
        .chunks_exact(htree::KEY_SIZE)
        .map(load::<RawKey>);
    for (slot, key) in (0..count.min(limit)).zip(keys) {
        // The count and the limit lie where the first hash would.
        let hash = Hex(if slot == 0 { 0 } else { key.hash.get() });
        let child = LogicalBlock((key.block.get() & htree::BLOCK_MASK).into());
        reader.rows.htree_keys.push(HtreeKey {
            node,
            slot,
            hash,
            child,
        });
    }
    if let Some(checksum) = reader
        .seed()
        .and_then(|seed| htree::checksum(seed, block, keys_at))
    {
        let offset = reader.disk.layout.bytes_in(node.0);
        reader.verify(Part::Htree, offset, block, checksum);
    }
}
