//! Restores what says how a map is to be read, where the map itself is sound.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{BlockInvalid, ExtentNodeWrong, NodeFault};
use fsaudit_formats::ext::extent::{
    self, ENTRY_SIZE, EXT4_EXT_MAGIC, RawExtent, RawHeader, RawIndex,
};
use fsaudit_formats::rows::{Features, InodeFlags};
use fsaudit_formats::{BlockNo, InodeNo, Run, load, store};
use zerocopy::IntoBytes;

use super::Mender;
use super::attributes::has_inline_data;
use super::mender::has_extent_header;
use crate::error::Result;
use crate::repair::step::Step;

pub(super) fn restore(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, facts) in mender.state.each::<ExtentNodeWrong>() {
        if !matches!(facts.fault, NodeFault::Key { .. }) {
            restore_node(mender, finding, facts)?;
        }
    }
    for (inode, findings) in mender.state.by_inode(Finding::is::<BlockInvalid>) {
        if inode >= mender.layout.first_inode || inode == mender.state.image.root() {
            restore_flag(mender, findings[0], inode)?;
        }
    }
    Ok(())
}

/// What looks like wild pointers may be a tree or inline data that has lost its flag.
fn restore_flag(mender: &mut Mender<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    let raw = mender.raw(inode)?;
    let (layout, flags) = (mender.layout, raw.flags());
    if flags.intersects(InodeFlags::EXTENTS | InodeFlags::INLINE_DATA) {
        return Ok(());
    }
    let step = Step::restored(finding);
    if layout.has(Features::EXTENT) && has_extent_header(&raw) {
        let step = step.because("it holds the root of an extent tree");
        mender.set_flags(step, inode, flags | InodeFlags::EXTENTS)?;
    } else if layout.has(Features::INLINE_DATA) && has_inline_data(&mender.rows(inode)?) {
        let step = step.because("it has the attribute for inline data");
        mender.set_flags(step, inode, flags | InodeFlags::INLINE_DATA)?;
    }
    Ok(())
}

fn restore_node(mender: &mut Mender<'_>, finding: &Finding, facts: &ExtentNodeWrong) -> Result<()> {
    let raw = mender.raw(facts.inode)?;
    let step = Step::restored(finding);
    let mut pointers = raw.i_block.iter().filter(|&&word| word != 0).peekable();
    if facts.block.is_none()
        && pointers.peek().is_some()
        && pointers.all(|word| mender.may_hold_block(BlockNo(word.get().into())))
    {
        let step = step.because("it holds a sound block map");
        return mender.clear_flag(step, facts.inode, InodeFlags::EXTENTS);
    }
    let node = match facts.block {
        Some(block) if mender.may_hold_block(block) => mender.old_block(block)?,
        Some(_) => return Ok(()),
        None => raw.i_block.as_bytes().to_vec(),
    };
    let stated: RawHeader = load(&node);
    let Some(header) = header_for(mender, &node, &stated)?.filter(|&header| header != stated)
    else {
        return Ok(());
    };
    match facts.block {
        Some(block) => {
            let disk = mender.disk();
            let seed = disk.seed(facts.inode, &raw);
            disk.update_extent_block(seed, block, |bytes| store(bytes, &header))?;
        }
        None => mender.update(facts.inode, |raw| {
            store(raw.i_block.as_mut_bytes(), &header)
        })?,
    }
    let show = |header: RawHeader| {
        let (magic, depth) = (header.eh_magic.get(), header.eh_depth);
        let (count, room) = (header.eh_entries, header.eh_max);
        format!("magic {magic:#x}, {count} of {room} entries, depth {depth}")
    };
    let step = step.because("the entries after it are sound");
    mender.log(step, "an extent header", show(stated), show(header));
    Ok(())
}

/// The header that the sound entries at the start of `node` call for, if there are any.
fn header_for(mender: &Mender<'_>, node: &[u8], stated: &RawHeader) -> Result<Option<RawHeader>> {
    let room = extent::room(node.len());
    // Without a count to go by, the bitmap tells the entries in use from stale ones.
    let count = stated.eh_entries.get();
    let has_count = (1..=room).contains(&count);
    let most = if has_count { count } else { room };
    let entries = || node.chunks_exact(ENTRY_SIZE).skip(1).take(most.into());
    let is_sound = |blocks| {
        mender.may_hold(blocks) && (has_count || !mender.volume.free_blocks.overlaps(blocks))
    };

    let mut children = 0;
    let mut depth = 0;
    let indices = entries().map(load::<RawIndex>);
    for index in indices.take_while(|index| is_sound(Run::one(index.child()))) {
        let child: RawHeader = load(&mender.old_block(index.child())?);
        if child.eh_magic != EXT4_EXT_MAGIC {
            break;
        }
        children += 1;
        depth = child.eh_depth.get().saturating_add(1);
    }
    if children > 0 {
        return Ok(Some(RawHeader::new(children, room, depth)));
    }

    let mut end = 0;
    let mut extents = 0;
    for extent in entries().map(load::<RawExtent>) {
        let logical = u64::from(extent.ee_block.get());
        let blocks = Run::new(extent.start(), extent.length().into());
        if extent.length() == 0 || logical < end || !is_sound(blocks) {
            break;
        }
        end = logical + u64::from(extent.length());
        extents += 1;
    }
    Ok((extents > 0).then(|| RawHeader::new(extents, room, 0)))
}
