//! Names the files that lie on bytes which were never read from their disk.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{BytesUnread, MetadataUnread};
use fsaudit_dumper::Image;
use fsaudit_dumper::files::NameIndex;
use fsaudit_formats::rows::{InodeRows, RowSource, each_inode};
use fsaudit_formats::{BlockNo, ByteNo, Escaped, InodeNo, ReadError, Run, RunSet};

/// The bytes of an image that are unknown, as far as that has shown by now.
pub fn bytes_of(image: &Image<'_>) -> RunSet<ByteNo> {
    let omitted = image.bytes().omitted_bytes().into_iter();
    omitted.map(|it| Run::between(it.start, it.end)).collect()
}

/// The files and the metadata that lie on `unread`. There are no findings if it has only free space.
pub fn findings(image: &Image<'_>, unread: &RunSet<ByteNo>) -> Result<Vec<Finding>, ReadError> {
    let layout = image.layout().ok();
    let Some(layout) = layout.filter(|_| !unread.is_empty()) else {
        return Ok(Vec::new());
    };
    let groups = &image.volume().groups;
    let as_bytes =
        |run: Run<BlockNo>| Run::between(layout.bytes_in(run.start()), layout.bytes_in(run.end()));
    let in_slot = |inode: InodeNo| {
        let Some(group) = groups.get(layout.group_of_inode(inode).position()) else {
            return 0;
        };
        let offset = layout.inode_offset(group.inode_table, inode);
        unread.count_within(Run::new(ByteNo(offset), layout.inode_size.into()))
    };
    let in_blocks = |rows: &InodeRows| -> u64 {
        let attributes = rows.inode.as_ref().map(|inode| inode.xattr_block);
        let attributes = attributes.filter(|&block| block != BlockNo::NONE);
        let held = rows.held_blocks(layout.block_size);
        let runs = held.runs().chain(attributes.map(Run::one));
        runs.map(|blocks| unread.count_within(as_bytes(blocks)))
            .sum()
    };

    let names = NameIndex::of(image)?;
    let mut touched = Vec::new();
    each_inode(image, |rows| {
        let count = in_blocks(rows) + in_slot(rows.number);
        if count > 0 && rows.inode.is_some() {
            touched.push((rows.number, count));
        }
    })?;
    let blank = names.dangling().filter(|name| name.inode != InodeNo::NONE);
    let blank = blank.map(|name| (name.inode, in_slot(name.inode)));
    touched.extend(blank.filter(|&(_, count)| count > 0));

    let metadata = layout.all_metadata(groups);
    let of_metadata = unread.within_each(metadata.runs().map(as_bytes));
    let mut findings = Vec::from_iter(of_metadata.runs().next().map(|first| {
        let (count, first) = (of_metadata.count(), first.start());
        Finding::from(MetadataUnread { count, first })
    }));
    for (inode, count) in touched {
        let mut finding = Finding::from(BytesUnread { inode, count });
        finding.path = names.paths(inode).next().map(|it| Escaped(&it).to_string());
        findings.push(finding);
        image.budget().may_keep(&findings)?;
    }
    Ok(findings)
}
