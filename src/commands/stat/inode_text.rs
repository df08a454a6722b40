//! An inode's sheet for a person.

use std::io;

use fsaudit_formats::rows::{Level, Mapped, Storage};
use fsaudit_formats::{BlockNo, Escaped, Run};

use super::inode::{Attribute, AttributeValue, InodeSheet};
use crate::exit::Output;
use crate::table::FactLines;

pub fn write(sheet: &InodeSheet, out: Output<'_>) -> io::Result<()> {
    let mut facts = FactLines::new(13);
    add_place(sheet, &mut facts);
    add_fields(sheet, &mut facts);
    add_attributes(sheet, &mut facts);
    let storage = sheet.row.storage;
    match storage {
        Storage::None => return write!(out, "{}", facts.text),
        Storage::Inline => facts.add("Stored", "in the inode"),
        Storage::Blocks => facts.add("Stored", "by pointers"),
        Storage::Extents => facts.add("Stored", "by extents"),
    }
    write!(out, "{}", facts.text)?;
    sheet.map.iter().try_for_each(|mapped| {
        let blocks = mapped.blocks().unwrap_or_default();
        let state = if mapped.unwritten { ", unwritten" } else { "" };
        writeln!(out, "  {} at {blocks}{state}", part_name(mapped, storage))
    })
}

fn add_place(sheet: &InodeSheet, facts: &mut FactLines) {
    let (inode, is_deleted) = (sheet.file.inode(), sheet.file.is_deleted());
    let state = if is_deleted { "deleted" } else { "in use" };
    facts.add("Inode", format!("{inode}, {state}"));
    if let Some(offset) = sheet.offset {
        let block = offset / sheet.layout.block_bytes();
        let group = sheet.layout.group_of_inode(inode);
        let place = format!("byte {offset} ({offset:#x}), in block {block} of group {group}");
        facts.add("Lies at", place);
    }
    facts.add_each("Path", sheet.paths.iter().map(|path| Escaped(path)));
    for path in &sheet.deleted_paths {
        facts.add("Path", format!("{} (deleted)", Escaped(path)));
    }
}

fn add_fields(sheet: &InodeSheet, facts: &mut FactLines) {
    let InodeSheet { file, row, .. } = sheet;
    facts.add("Type", file.kind().noun());
    facts.add_each("Target", file.link_target().map(Escaped));
    if let Some(device) = file.device() {
        facts.add("Device", format!("{}, {}", device.major, device.minor));
    }
    facts.add("Mode", format!("{:04o}", file.mode().permissions()));
    let owner = format!("{}:{}, project {}", file.uid(), file.gid(), row.project);
    facts.add("Owner", owner);
    facts.add("Links", file.links());
    facts.add("Size", format!("{} bytes", file.size()));
    if !sheet.layout.is_mini() {
        let mut flags = vec![format!("{:#x}", file.flags().bits())];
        flags.extend(file.flags().words());
        facts.add("Sectors", row.sectors);
        facts.add("Flags", flags.join(" "));
        facts.add("Generation", row.generation);
    }
    facts.add("Accessed", file.atime());
    facts.add("Modified", file.mtime());
    facts.add("Changed", file.ctime());
    match file.crtime() {
        Some(time) => facts.add("Created", time),
        None => facts.add("Created", "not recorded"),
    }
    facts.add_each("Deleted", sheet.deletion_time);
}

fn add_attributes(sheet: &InodeSheet, facts: &mut FactLines) {
    for Attribute { name, value, .. } in &sheet.attributes {
        let shown = match value {
            Some(AttributeValue::Text(text)) => format!("'{}'", Escaped(text)),
            Some(AttributeValue::Spelled(spelled)) => spelled.clone(),
            None => "(unreadable)".to_owned(),
        };
        facts.add("Attribute", format!("{} = {shown}", Escaped(name)));
    }
    if sheet.row.xattr_block != BlockNo::NONE {
        facts.add("Attributes", format!("in block {}", sheet.row.xattr_block));
    }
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
