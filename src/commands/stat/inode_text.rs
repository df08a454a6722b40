//! An inode's sheet for a person.

use std::io;

use fsaudit_formats::rows::{Level, Mapped, Storage};
use fsaudit_formats::{BlockNo, Escaped, Run};

use super::answer::write_fact;
use super::inode::{Attribute, Sheet, Slot, Value};
use crate::exit::Output;

pub fn write(sheet: &Sheet, out: Output<'_>) -> io::Result<()> {
    write_place(sheet, out)?;
    write_fields(sheet, out)?;
    for Attribute { name, value, .. } in &sheet.attributes {
        let shown = match value {
            Some(Value::Text(text)) => format!("'{}'", Escaped(text)),
            Some(Value::Spelled(spelled)) => spelled.clone(),
            None => "(unreadable)".to_owned(),
        };
        write_fact(
            out,
            "Attribute",
            format_args!("{} = {shown}", Escaped(name)),
        )?;
    }
    write_map(sheet, out)
}

fn write_place(sheet: &Sheet, out: Output<'_>) -> io::Result<()> {
    let state = match sheet.file.is_deleted() {
        true => "deleted",
        false => "in use",
    };
    write_fact(
        out,
        "Inode",
        format_args!("{}, {state}", sheet.file.inode()),
    )?;
    if let Some(Slot { group, offset }) = sheet.slot {
        let block = offset / sheet.layout.block_bytes();
        let place = format!("byte {offset} ({offset:#x}), in block {block} of group {group}");
        write_fact(out, "Lies at", place)?;
    }
    for path in &sheet.paths {
        write_fact(out, "Path", Escaped(path))?;
    }
    for path in &sheet.deleted_paths {
        write_fact(out, "Path", format_args!("{} (deleted)", Escaped(path)))?;
    }
    Ok(())
}

fn write_fields(sheet: &Sheet, out: Output<'_>) -> io::Result<()> {
    let Sheet { file, row, .. } = sheet;
    write_fact(out, "Type", file.kind().noun())?;
    if let Some(target) = file.link_target() {
        write_fact(out, "Target", Escaped(target))?;
    }
    if let Some(device) = file.device() {
        write_fact(
            out,
            "Device",
            format_args!("{}, {}", device.major, device.minor),
        )?;
    }
    write_fact(
        out,
        "Mode",
        format_args!("{:04o}", file.mode().permissions()),
    )?;
    let owner = format!("{}:{}, project {}", file.uid(), file.gid(), row.project);
    write_fact(out, "Owner", owner)?;
    write_fact(out, "Links", file.links())?;
    write_fact(out, "Size", format_args!("{} bytes", file.size()))?;
    if !sheet.layout.is_mini() {
        let mut flags = vec![format!("{:#x}", file.flags().bits())];
        flags.extend(file.flags().words());
        write_fact(out, "Sectors", row.sectors)?;
        write_fact(out, "Flags", flags.join(" "))?;
        write_fact(out, "Generation", row.generation)?;
    }
    write_fact(out, "Accessed", file.atime())?;
    write_fact(out, "Modified", file.mtime())?;
    write_fact(out, "Changed", file.ctime())?;
    match file.crtime() {
        Some(time) => write_fact(out, "Created", time)?,
        None => write_fact(out, "Created", "not recorded")?,
    }
    if let Some(time) = sheet.deletion_time {
        write_fact(out, "Deleted", time)?;
    }
    Ok(())
}

fn write_map(Sheet { row, map, .. }: &Sheet, out: Output<'_>) -> io::Result<()> {
    if row.xattr_block != BlockNo::NONE {
        write_fact(
            out,
            "Attributes",
            format_args!("in block {}", row.xattr_block),
        )?;
    }
    match row.storage {
        Storage::None => return Ok(()),
        Storage::Inline => write_fact(out, "Stored", "in the inode")?,
        Storage::Blocks => write_fact(out, "Stored", "by pointers")?,
        Storage::Extents => write_fact(out, "Stored", "by extents")?,
    }
    for mapped in map {
        let blocks = mapped.blocks().unwrap_or_default();
        let state = if mapped.unwritten { ", unwritten" } else { "" };
        writeln!(
            out,
            "  {} at {blocks}{state}",
            part_name(mapped, row.storage)
        )?;
    }
    Ok(())
}

fn part_name(mapped: &Mapped, storage: Storage) -> String {
    match (mapped.level, storage) {
        (Level::Data, _) => format!("offset {}", Run::new(mapped.logical, mapped.count)),
        (_, Storage::Extents) => "extent tree node".to_owned(),
        (Level::Single, _) => "indirect block".to_owned(),
        (Level::Double, _) => "double indirect block".to_owned(),
        (Level::Triple, _) => "triple indirect block".to_owned(),
    }
}
