//! The facts of `fsaudit info` for a person.

use std::io;

use fsaudit_dumper::{History, Input, RecordedError, Region, Source};
use fsaudit_formats::ext::{EXT4_ERROR_FS, EXT4_VALID_FS, refmap};
use fsaudit_formats::rows::{ExtSuperblock, Group, Volume};
use fsaudit_formats::{BlockNo, Escaped, Family, Layout, Run};

use crate::exit::Output;
use crate::size::readable;
use crate::table::FactLines;

/// A volume that has been opened.
pub struct Details {
    pub source: Source,
    pub layout: Layout,
    pub history: Option<History>,
}

pub fn describe_volume(details: &Details, out: Output<'_>) -> io::Result<()> {
    let (volume, layout) = (details.source.rows().volume(), &details.layout);
    let mut facts = FactLines::new(18);
    add_geometry(volume, layout, &mut facts);
    if let Some(ext) = &volume.ext {
        add_identity(volume, ext, &mut facts);
        add_mounts_and_errors(ext, details.history.as_ref(), &mut facts);
    }
    write!(out, "{}", facts.text)?;
    let mut groups = volume.groups.iter();
    groups.try_for_each(|group| describe_group(layout, group, out))
}

/// The name of the file system. A classic dump does not say, and is always of ext2.
pub fn file_system(volume: &Volume) -> &'static str {
    let header = volume.header.as_ref();
    header.map_or("ext2", |header| header.file_system.word())
}

pub fn state(ext: &ExtSuperblock) -> &'static str {
    let is_clean = ext.state.0 & EXT4_VALID_FS != 0;
    let has_errors = ext.state.0 & EXT4_ERROR_FS != 0;
    match (is_clean, has_errors) {
        (true, false) => "clean",
        (true, true) => "clean, with errors",
        (false, false) => "not clean",
        (false, true) => "not clean, with errors",
    }
}

pub fn list_parts(input: &Input, out: Output<'_>) -> io::Result<()> {
    let length = |region: &Region| region.name().to_string().chars().count();
    let width = input.regions().iter().map(length).max().unwrap_or(0);
    for region in input.regions() {
        // Formatting cannot pad to any width.
        let padding = " ".repeat(width - length(region));
        let (name, size) = (region.name(), readable(region.size()));
        writeln!(out, "{name}{padding}  {size:>10}  {}", region.content())?;
    }
    Ok(())
}

fn add_geometry(volume: &Volume, layout: &Layout, facts: &mut FactLines) {
    let usage = |all: u64, free| format!("{all} ({} used, {free} free)", all.saturating_sub(free));
    let (free_blocks, free_inodes) = (volume.free_blocks.count(), volume.free_inodes.count());
    let (blocks, inodes) = (layout.blocks_per_group, layout.inodes_per_group);
    let groups = layout.group_count;
    facts.add("File system", file_system(volume));
    facts.add("Size", readable(layout.offset(BlockNo(layout.blocks))));
    facts.add("Blocks", usage(layout.blocks, free_blocks));
    facts.add("Inodes", usage(layout.inodes.into(), free_inodes));
    facts.add("Block size", layout.block_size);
    facts.add("Inode size", layout.inode_size);
    let groups = format!("{groups} of {blocks} blocks and {inodes} inodes");
    facts.add("Groups", groups);
    facts.add("First inode", layout.first_inode);
    if let blocks @ 2.. = layout.blocks_per_cluster {
        facts.add("Cluster size", format!("{blocks} blocks"));
    }
}

fn add_identity(volume: &Volume, ext: &ExtSuperblock, facts: &mut FactLines) {
    facts.add("Reserved blocks", ext.reserved_blocks);
    facts.add("Features", ext.features);
    facts.add("Label", format!("'{}'", Escaped(ext.label.as_bytes())));
    facts.add("UUID", ext.uuid);
    facts.add("State", state(ext));
    facts.add("Made", format!("{} UTC", ext.made.readable()));
    facts.add("Written", format!("{} UTC", ext.written.readable()));
    if let Some(journal) = &volume.journal {
        let place = format!("{} blocks in inode {}", journal.blocks, ext.journal_inode);
        facts.add("Journal", place);
    }
    if let Some(replay) = &volume.replay {
        let outcome = format!("{}, {} transactions", replay.outcome, replay.transactions);
        facts.add("Replay", outcome);
    }
    if let group @ 1.. = ext.read_from.0 {
        let origin = format!("the primary is ruined; this is the backup in group {group}");
        facts.add("Superblock", origin);
    }
}

/// A dump has no history.
fn add_mounts_and_errors(ext: &ExtSuperblock, history: Option<&History>, facts: &mut FactLines) {
    match ext.mounted.0 {
        0 => facts.add("Last mounted", "never"),
        _ => facts.add("Last mounted", format!("{} UTC", ext.mounted.readable())),
    }
    let folder = history.map(|history| Escaped(&history.last_mounted_on));
    facts.add_each("Last mounted on", folder.filter(|it| !it.0.is_empty()));
    facts.add_each("Mount count", history.map(|history| history.mount_count));
    facts.add("Recorded errors", ext.error_count);
    if let Some(history) = history {
        facts.add_each("First error", history.first_error.iter().map(error_text));
        facts.add_each("Last error", history.last_error.iter().map(error_text));
    }
}

fn error_text(error: &RecordedError) -> String {
    let RecordedError { inode, block, .. } = error;
    let (time, function) = (error.time.readable(), Escaped(&error.function));
    let mut text = format!("{time} UTC in {function}:{}", error.line);
    text.extend((inode.0 != 0).then(|| format!(", inode {inode}")));
    text.extend((block.0 != 0).then(|| format!(", block {block}")));
    text
}

fn describe_group(layout: &Layout, group: &Group, out: Output<'_>) -> io::Result<()> {
    let (index, is_ext) = (group.index, layout.family == Family::Ext);
    let (blocks, inodes) = (layout.group_blocks(index), layout.group_inodes(index));
    write!(out, "\nGroup {index}: blocks {blocks}, inodes {inodes}")?;
    for (flag, _) in group.flags.iter_names() {
        write!(out, " [{flag}]")?;
    }
    writeln!(out)?;

    let mut write_part = |name: &str, blocks: Run<BlockNo>| match blocks.is_empty() {
        true => Ok(()),
        false => writeln!(out, "  {name} at {blocks}"),
    };
    if is_ext {
        let header = layout.header(index);
        let role = if index.0 == 0 { "" } else { "backup " };
        let superblock = header.superblock.map(Run::one).unwrap_or_default();
        write_part(&format!("{role}superblock"), superblock)?;
        write_part("descriptors", header.descriptors)?;
        write_part("reserved GDT", header.reserved_gdt)?;
    }
    let [block_bitmap, inode_bitmap, inode_table] = layout.tables(group).map(|(_, blocks)| blocks);
    write_part("block bitmap", block_bitmap)?;
    write_part("inode bitmap", inode_bitmap)?;
    write_part("inode table", inode_table)?;
    if group.refmap.0 != 0 {
        write_part("counters", refmap::blocks(group))?;
    }

    let has_clusters = layout.blocks_per_cluster > 1;
    let unit = if has_clusters { "clusters" } else { "blocks" };
    let (free_blocks, free_inodes) = (group.free_blocks, group.free_inodes);
    write!(
        out,
        "  {free_blocks} free {unit}, {free_inodes} free inodes"
    )?;
    if is_ext {
        write!(out, ", {} directories", group.directories)?;
    }
    writeln!(out)
}
