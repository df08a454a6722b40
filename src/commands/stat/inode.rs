//! All that there is to say of one inode.

use std::io;

use fsaudit_dumper::files::{Attribute, Cause, EntryState, Location, Metadata, NameIndex};
use fsaudit_dumper::{Error, Image, Lookup};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, InodeFlags, InodeRows, Level, Mapped, RowSource, Storage};
use fsaudit_formats::{BlockNo, Run, Timestamp};
use fsaudit_tree::acl_text;

use super::answer::{Doubts, write_fact};
use crate::exit::Output;

struct Sheet<'a> {
    image: &'a Image<'a>,
    layout: Layout,
    file: Metadata,
    rows: InodeRows,
    doubts: Doubts,
    out: Output<'a>,
}

pub fn describe(
    image: &Image<'_>,
    location: Location<'_>,
    out: Output<'_>,
) -> anyhow::Result<Doubts> {
    let mut how = Lookup::default();
    how.deleted = true;
    let file = image.lookup(location, how)?;
    let mut sheet = Sheet {
        image,
        layout: Layout::of(image.volume())?.ok_or(Error::NoSuperblock)?,
        rows: image.inode(file.inode())?,
        doubts: Doubts::from_iter(
            file.doubt()
                .map(|cause| format!("this may be wrong, since {cause}")),
        ),
        file,
        out,
    };
    sheet.place()?;
    sheet.paths()?;
    sheet.fields()?;
    sheet.attributes()?;
    sheet.map()?;
    if sheet.file.is_deleted() {
        // What is left of a deleted inode is in doubt anyway.
        sheet.doubts.clear();
    }
    Ok(sheet.doubts)
}

impl Sheet<'_> {
    fn fact(&mut self, name: &str, value: impl std::fmt::Display) -> io::Result<()> {
        write_fact(self.out, name, value)
    }

    fn place(&mut self) -> io::Result<()> {
        let inode = self.file.inode();
        let state = if self.file.is_deleted() {
            "deleted"
        } else {
            "in use"
        };
        self.fact("Inode", format_args!("{inode}, {state}"))?;
        let index = self.layout.group_of_inode(inode);
        let Some(group) = self.image.volume().groups.get(index.position()) else {
            return Ok(());
        };
        let offset = self.layout.inode_offset(group.inode_table, inode);
        let block = offset / self.layout.block_bytes();
        self.fact(
            "Lies at",
            format_args!("byte {offset} ({offset:#x}), in block {block} of group {index}"),
        )
    }

    fn paths(&mut self) -> anyhow::Result<()> {
        let inode = self.file.inode();
        let names = NameIndex::of(self.image)?;
        for path in names.paths(inode) {
            self.fact("Path", Escaped(&path))?;
        }
        if !names.doubts().is_empty() {
            self.doubts
                .push("it may have more paths, since a directory cannot be read whole".to_owned());
        }
        if self.file.is_deleted() {
            for entry in self.image.walk("/").with_deleted(true).flatten() {
                if entry.inode() == inode && entry.state() == EntryState::Deleted {
                    self.fact("Path", format_args!("{} (deleted)", Escaped(&entry.path())))?;
                }
            }
        }
        Ok(())
    }

    fn fields(&mut self) -> io::Result<()> {
        let file = self.file.clone();
        let inode = self.rows.inode.clone().unwrap_or_default();
        self.fact("Type", file.kind().noun())?;
        if let Some(target) = file.link_target() {
            self.fact("Target", Escaped(target))?;
        }
        if let Some(device) = file.device() {
            self.fact("Device", format_args!("{}, {}", device.major, device.minor))?;
        }
        self.fact("Mode", format_args!("{:04o}", file.mode().permissions()))?;
        self.fact(
            "Owner",
            format_args!("{}:{}, project {}", file.uid(), file.gid(), inode.project),
        )?;
        self.fact("Links", file.links())?;
        self.fact("Size", format_args!("{} bytes", file.size()))?;
        if !self.layout.is_mini() {
            self.fact("Sectors", inode.sectors)?;
            self.fact(
                "Flags",
                format_args!("{:#x}{}", file.flags().bits(), flag_names(file.flags())),
            )?;
            self.fact("Generation", inode.generation)?;
        }
        self.fact("Accessed", file.atime())?;
        self.fact("Modified", file.mtime())?;
        self.fact("Changed", file.ctime())?;
        self.fact(
            "Created",
            file.crtime()
                .map_or("not recorded".to_owned(), |time| time.to_string()),
        )?;
        if file.is_deleted() && inode.dtime != 0 {
            self.fact(
                "Deleted",
                fsaudit_formats::FileTime::from(Timestamp(inode.dtime.into())),
            )?;
        }
        Ok(())
    }

    fn attributes(&mut self) -> anyhow::Result<()> {
        let file = self.file.clone();
        for Attribute { name, .. } in file.attributes() {
            let shown = match self.image.attribute_value(&file, &name) {
                Ok(value) => show_value(&name, &value.unwrap_or_default()),
                Err(Error::File(error)) => {
                    self.doubts.push(error.kind.to_string());
                    "(unreadable)".to_owned()
                }
                Err(error) => return Err(error.into()),
            };
            self.fact("Attribute", format_args!("{} = {shown}", Escaped(&name)))?;
        }
        Ok(())
    }

    fn map(&mut self) -> anyhow::Result<()> {
        let inode = self.rows.inode.clone().unwrap_or_default();
        if inode.xattr_block != BlockNo::NONE {
            self.fact("Attributes", format_args!("in block {}", inode.xattr_block))?;
        }
        match inode.storage {
            Storage::None => return Ok(()),
            Storage::Inline => self.fact("Stored", "in the inode")?,
            Storage::Blocks => self.fact("Stored", "by pointers")?,
            Storage::Extents => self.fact("Stored", "by extents")?,
        }
        let mut runs: Vec<Mapped> = Vec::new();
        self.rows
            .each_mapped(self.layout.block_size, |mapped| match runs.last_mut() {
                Some(last) if inode.storage == Storage::Blocks && continues(last, &mapped) => {
                    last.count += mapped.count
                }
                _ => runs.push(mapped),
            });
        for mapped in runs {
            let blocks = mapped.blocks().unwrap_or_default();
            let state = if mapped.unwritten { ", unwritten" } else { "" };
            writeln!(
                self.out,
                "  {} at {blocks}{state}",
                part_name(&mapped, inode.storage)
            )?;
        }
        if self.file.kind() == FileKind::File {
            let content = self.image.open_file(&self.file)?;
            let damage = content
                .doubts()
                .iter()
                .find(|doubt| doubt.cause != Cause::Encrypted);
            self.doubts.extend(damage.map(ToString::to_string));
        }
        Ok(())
    }
}

fn continues(last: &Mapped, next: &Mapped) -> bool {
    let are_data = last.level == Level::Data && next.level == Level::Data;
    let follows_on_disk = last.blocks().map(Run::end) == next.blocks().map(Run::start);
    are_data && follows_on_disk && last.logical + last.count == next.logical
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

/// Each after a space.
fn flag_names(flags: InodeFlags) -> String {
    let words = flags.words();
    words.iter().map(|word| format!(" {word}")).collect()
}

/// An access list as `getfacl` has it, text in quotes, and anything else in hexadecimal.
fn show_value(name: &[u8], value: &[u8]) -> String {
    let text = str::from_utf8(value)
        .ok()
        .map(|text| text.strip_suffix('\0').unwrap_or(text));
    let is_text = text.is_some_and(|text| {
        !text.contains(|character: char| character.is_control() && !character.is_whitespace())
    });
    acl_text(name, value).unwrap_or_else(|| match is_text {
        true => format!("'{}'", Escaped(value)),
        false => value
            .iter()
            .fold("0x".to_owned(), |hex, byte| hex + &format!("{byte:02x}")),
    })
}
