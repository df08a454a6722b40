//! Restores what says how a map is to be read, where the map itself is sound.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{BlockInvalid, ExtentNodeWrong, NodeFault};
use fsaudit_formats::ext::extent::{
    self, ENTRY_SIZE, EXT4_EXT_MAGIC, RawExtent, RawHeader, RawIndex,
};
use fsaudit_formats::rows::{Features, InodeFlags};
use fsaudit_formats::{BlockNo, InodeNo, Run, load, store};
use zerocopy::IntoBytes;

use super::mender::{clear_flag, has_extent_header, set_flags};
use super::{Mender, attributes};
use crate::error::Result;
use crate::repair::step::{Basis, Step};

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
    if raw
        .flags()
        .intersects(InodeFlags::EXTENTS | InodeFlags::INLINE_DATA)
    {
        return Ok(());
    }
    let (flag, evidence) = if mender.layout.has(Features::EXTENT) && has_extent_header(&raw) {
        (InodeFlags::EXTENTS, "it holds the root of an extent tree")
    } else if mender.layout.has(Features::INLINE_DATA)
        && attributes::has_inline_data(&mender.rows(inode)?)
    {
        (
            InodeFlags::INLINE_DATA,
            "it has the attribute for inline data",
        )
    } else {
        return Ok(());
    };
    set_flags(
        mender,
        Step::on(finding, Basis::Restored).because(evidence),
        inode,
        raw.flags() | flag,
    )
}

fn restore_node(mender: &mut Mender<'_>, finding: &Finding, facts: &ExtentNodeWrong) -> Result<()> {
    let raw = mender.raw(facts.inode)?;
    let step = Step::on(finding, Basis::Restored);
    let mut pointers = raw
        .i_block
        .iter()
        .filter(|&&word| word != 0)
        .map(|word| BlockNo(word.get().into()))
        .peekable();
    if facts.block.is_none()
        && pointers.peek().is_some()
        && pointers.all(|block| mender.may_hold(Run::one(block)))
    {
        return clear_flag(
            mender,
            step.because("it holds a sound block map"),
            facts.inode,
            InodeFlags::EXTENTS,
        );
    }
    let node = match facts.block {
        Some(block) if mender.may_hold(Run::one(block)) => mender.old_block(block)?,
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
            let seed = mender.disk().seed(facts.inode, &raw);
            mender
                .disk()
                .update_extent_block(seed, block, |bytes| store(bytes, &header))?;
        }
        None => mender.update(facts.inode, |raw| {
            store(raw.i_block.as_mut_bytes(), &header)
        })?,
    }
    let show = |header: RawHeader| {
        format!(
            "magic {:#x}, {} of {} entries, depth {}",
            header.eh_magic.get(),
            header.eh_entries,
            header.eh_max,
            header.eh_depth
        )
    };
    mender.log(
        step.change("an extent header", show(stated), show(header))
            .because("the entries after it are sound"),
    );
    Ok(())
}

/// The header that the sound entries at the start of `node` call for, if there are any.
fn header_for(mender: &Mender<'_>, node: &[u8], stated: &RawHeader) -> Result<Option<RawHeader>> {
    let room = extent::room(node.len());
    // Without a count to go by, the bitmap tells the entries in use from stale ones.
    let has_count = (1..=room).contains(&stated.eh_entries.get());
    let most = if has_count {
        stated.eh_entries.get()
    } else {
        room
    };
    let entries = || node.chunks_exact(ENTRY_SIZE).skip(1).take(most.into());
    let is_sound = |blocks| {
        mender.may_hold(blocks)
            && (has_count || !mender.state.volume().free_blocks.overlaps(blocks))
    };

    let mut children = 0;
    let mut depth = 0;
    for index in entries()
        .map(load::<RawIndex>)
        .take_while(|index| is_sound(Run::one(index.child())))
    {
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
        if extent.length() == 0
            || logical < end
            || !is_sound(Run::new(extent.start(), extent.length().into()))
        {
            break;
        }
        end = logical + u64::from(extent.length());
        extents += 1;
    }
    Ok((extents > 0).then(|| RawHeader::new(extents, room, 0)))
}
