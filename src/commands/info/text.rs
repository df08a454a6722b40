//! The facts of `fsaudit info` for a person.

use std::io;

use fsaudit_dumper::{History, Input, RecordedError};
use fsaudit_formats::ext::{EXT4_ERROR_FS, EXT4_VALID_FS, refmap};
use fsaudit_formats::rows::{ExtSuperblock, Group, Volume};
use fsaudit_formats::{BlockNo, Escaped, Family, Layout, Run};

use crate::exit::Output;
use crate::size::readable;

pub fn describe_volume(
    volume: &Volume,
    layout: &Layout,
    history: Option<&History>,
    out: Output<'_>,
) -> io::Result<()> {
    let mut facts = geometry(volume, layout);
    if let Some(ext) = &volume.ext {
        facts.extend(identity(volume, ext));
        facts.extend(mounts_and_errors(ext, history));
    }
    for (name, value) in facts {
        writeln!(out, "{:<18}{value}", format!("{name}:"))?;
    }
    for group in &volume.groups {
        describe_group(layout, group, out)?;
    }
    Ok(())
}

/// A classic dump does not say, and is always of ext2.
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
    let names: Vec<_> = input
        .regions()
        .iter()
        .map(|region| region.name().to_string())
        .collect();
    let width = names
        .iter()
        .map(|name| name.chars().count())
        .max()
        .unwrap_or(0);
    for (name, region) in names.iter().zip(input.regions()) {
        // Formatting cannot pad to any width.
        let padding = " ".repeat(width - name.chars().count());
        writeln!(
            out,
            "{name}{padding}  {:>10}  {}",
            readable(region.size()),
            region.content()
        )?;
    }
    Ok(())
}

fn geometry(volume: &Volume, layout: &Layout) -> Vec<(&'static str, String)> {
    let usage =
        |all: u64, free: u64| format!("{all} ({} used, {free} free)", all.saturating_sub(free));
    let mut facts = vec![
        ("File system", file_system(volume).to_owned()),
        ("Size", readable(layout.offset(BlockNo(layout.blocks)))),
        ("Blocks", usage(layout.blocks, volume.free_blocks.count())),
        (
            "Inodes",
            usage(layout.inodes.into(), volume.free_inodes.count()),
        ),
        ("Block size", layout.block_size.to_string()),
        ("Inode size", layout.inode_size.to_string()),
        (
            "Groups",
            format!(
                "{} of {} blocks and {} inodes",
                layout.group_count, layout.blocks_per_group, layout.inodes_per_group
            ),
        ),
        ("First inode", layout.first_inode.to_string()),
    ];
    facts.extend((layout.blocks_per_cluster > 1).then(|| {
        (
            "Cluster size",
            format!("{} blocks", layout.blocks_per_cluster),
        )
    }));
    facts
}

fn identity(volume: &Volume, ext: &ExtSuperblock) -> Vec<(&'static str, String)> {
    let mut facts = vec![
        ("Reserved blocks", ext.reserved_blocks.to_string()),
        ("Features", ext.features.to_string()),
        ("Label", format!("'{}'", Escaped(ext.label.as_bytes()))),
        ("UUID", ext.uuid.to_string()),
        ("State", state(ext).to_owned()),
        ("Made", format!("{} UTC", ext.made.readable())),
        ("Written", format!("{} UTC", ext.written.readable())),
    ];
    facts.extend(volume.journal.iter().map(|journal| {
        (
            "Journal",
            format!("{} blocks in inode {}", journal.blocks, ext.journal_inode),
        )
    }));
    facts.extend(volume.replay.iter().map(|replay| {
        (
            "Replay",
            format!("{}, {} transactions", replay.outcome, replay.transactions),
        )
    }));
    facts.extend((ext.read_from.0 != 0).then(|| {
        (
            "Superblock",
            format!(
                "the primary is ruined; this is the backup in group {}",
                ext.read_from
            ),
        )
    }));
    facts
}

/// A dump has no history.
fn mounts_and_errors(
    ext: &ExtSuperblock,
    history: Option<&History>,
) -> Vec<(&'static str, String)> {
    let mounted = match ext.mounted.0 {
        0 => "never".to_owned(),
        _ => format!("{} UTC", ext.mounted.readable()),
    };
    let mut facts = vec![("Last mounted", mounted)];
    if let Some(history) = history {
        if !history.last_mounted_on.is_empty() {
            facts.push((
                "Last mounted on",
                Escaped(&history.last_mounted_on).to_string(),
            ));
        }
        facts.push(("Mount count", history.mount_count.to_string()));
    }
    facts.push(("Recorded errors", ext.error_count.to_string()));
    if let Some(history) = history {
        facts.extend(
            history
                .first_error
                .as_ref()
                .map(|error| ("First error", describe_error(error))),
        );
        facts.extend(
            history
                .last_error
                .as_ref()
                .map(|error| ("Last error", describe_error(error))),
        );
    }
    facts
}

fn describe_error(error: &RecordedError) -> String {
    let RecordedError {
        time,
        function,
        line,
        inode,
        block,
        ..
    } = error;
    let mut text = format!("{} UTC in {}:{line}", time.readable(), Escaped(function));
    text.extend((inode.0 != 0).then(|| format!(", inode {inode}")));
    text.extend((block.0 != 0).then(|| format!(", block {block}")));
    text
}

fn describe_group(layout: &Layout, group: &Group, out: Output<'_>) -> io::Result<()> {
    let flags: String = group
        .flags
        .iter_names()
        .map(|(name, _)| format!(" [{name}]"))
        .collect();
    writeln!(
        out,
        "\nGroup {}: blocks {}, inodes {}{flags}",
        group.index,
        layout.group_blocks(group.index),
        layout.group_inodes(group.index)
    )?;
    let header = if layout.family == Family::Ext {
        layout.header(group.index)
    } else {
        Default::default()
    };
    let [block_bitmap, inode_bitmap, inode_table] = layout.tables(group).map(|(_, blocks)| blocks);
    let parts = [
        (
            if group.index.0 == 0 {
                "superblock"
            } else {
                "backup superblock"
            },
            header.superblock.map(Run::one).unwrap_or_default(),
        ),
        ("descriptors", header.descriptors),
        ("reserved GDT", header.reserved_gdt),
        ("block bitmap", block_bitmap),
        ("inode bitmap", inode_bitmap),
        ("inode table", inode_table),
        (
            "counters",
            if group.refmap.0 == 0 {
                Run::default()
            } else {
                refmap::blocks(group)
            },
        ),
    ];
    for (name, blocks) in parts.into_iter().filter(|(_, blocks)| !blocks.is_empty()) {
        writeln!(out, "  {name} at {blocks}")?;
    }
    let directories = if layout.family == Family::Ext {
        format!(", {} directories", group.directories)
    } else {
        String::new()
    };
    let unit = if layout.blocks_per_cluster > 1 {
        "clusters"
    } else {
        "blocks"
    };
    writeln!(
        out,
        "  {} free {unit}, {} free inodes{directories}",
        group.free_blocks, group.free_inodes
    )
}
