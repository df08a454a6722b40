//! Gathers all that there is to say of one inode.

use fsaudit_dumper::files::{DeletedFiles, Location, Metadata, NameIndex};
use fsaudit_dumper::{Image, Lookup};
use fsaudit_formats::ext::acl::acl_text;
use fsaudit_formats::rows::{FileKind, Inode, InodeRows, Level, Mapped, RowSource, Storage};
use fsaudit_formats::{Cause, FileTime, GroupNo, Layout, ReadError, Run, Timestamp};

use super::answer::Doubts;

pub struct Sheet {
    pub layout: Layout,
    pub file: Metadata,
    pub row: Inode,
    pub deletion_time: Option<FileTime>,
    pub slot: Option<Slot>,
    pub paths: Vec<Vec<u8>>,
    pub deleted_paths: Vec<Vec<u8>>,
    pub attributes: Vec<Attribute>,
    pub allocated: u64,
    pub map: Vec<Mapped>,
    pub doubts: Doubts,
}

/// Where an inode lies.
#[derive(Clone, Copy)]
pub struct Slot {
    pub group: GroupNo,
    pub offset: u64,
}

pub struct Attribute {
    pub name: Vec<u8>,
    pub is_internal: bool,
    /// Absent if it cannot be read.
    pub value: Option<Value>,
}

pub enum Value {
    Text(Vec<u8>),
    /// An access list as `getfacl` has it, or anything else in hexadecimal.
    Spelled(String),
}

impl Sheet {
    pub fn of(image: &Image<'_>, location: Location<'_>) -> anyhow::Result<Self> {
        let how = Lookup::with_deleted(true);
        let file = image.lookup(location, how)?;
        let layout = image.layout()?.clone();
        let rows = image.rows_of(&file)?.into_owned();
        let deleted = image.inode(file.inode())?.deleted;
        let group = layout.group_of_inode(file.inode());
        let slot = image.volume().groups.get(group.position()).map(|row| Slot {
            group,
            offset: layout.inode_offset(row.inode_table, file.inode()),
        });
        let doubt = file.doubt();
        let mut sheet = Self {
            row: rows.inode.clone().unwrap_or_default(),
            deletion_time: deleted
                .filter(|row| row.dtime != 0)
                .map(|row| Timestamp(row.dtime.into()).into()),
            slot,
            paths: Vec::new(),
            deleted_paths: Vec::new(),
            attributes: Vec::new(),
            allocated: rows.allocated_bytes(image.volume()),
            map: runs_of(&rows, layout.block_size),
            doubts: Doubts::from_iter(doubt.map(|it| format!("this may be wrong, since {it}"))),
            layout,
            file,
        };
        sheet.find_paths(image)?;
        sheet.read_attributes(image)?;
        sheet.check_content(image)?;
        if sheet.file.is_deleted() {
            // What is left of a deleted inode is in doubt anyway.
            sheet.doubts.clear();
        }
        Ok(sheet)
    }

    fn find_paths(&mut self, image: &Image<'_>) -> anyhow::Result<()> {
        let inode = self.file.inode();
        let names = NameIndex::of(image)?;
        self.paths = names.paths(inode).collect();
        if !names.doubts().is_empty() {
            self.doubts
                .push("it may have more paths, since a directory cannot be read whole".to_owned());
        }
        if self.file.is_deleted() {
            let paths = DeletedFiles::of(image, &names)?.paths.remove(&inode);
            self.deleted_paths = paths.unwrap_or_default();
        }
        Ok(())
    }

    fn read_attributes(&mut self, image: &Image<'_>) -> anyhow::Result<()> {
        for attribute in self.file.attributes() {
            let value = match image.attribute_value(&self.file, &attribute.name) {
                Ok(value) => Some(Value::of(&attribute.name, value.unwrap_or_default())),
                Err(ReadError::File(error)) => {
                    self.doubts.push(error.kind.to_string());
                    None
                }
                Err(error) => return Err(error.into()),
            };
            self.attributes.push(Attribute {
                name: attribute.name,
                is_internal: attribute.is_internal,
                value,
            });
        }
        Ok(())
    }

    fn check_content(&mut self, image: &Image<'_>) -> anyhow::Result<()> {
        if self.file.kind() == FileKind::File && self.row.storage != Storage::None {
            let content = image.open_file(&self.file)?;
            let mut doubts = content.doubts().iter();
            let damage = doubts.find(|doubt| doubt.cause != Cause::Encrypted);
            self.doubts.extend(damage.map(ToString::to_string));
        }
        Ok(())
    }
}

impl Value {
    fn of(name: &[u8], value: Vec<u8>) -> Self {
        if let Some(list) = acl_text(name, &value) {
            return Self::Spelled(list);
        }
        let is_control = |character: char| character.is_control() && !character.is_whitespace();
        let text = str::from_utf8(value.strip_suffix(b"\0").unwrap_or(&value));
        if text.is_ok_and(|text| !text.contains(is_control)) {
            return Self::Text(value);
        }
        let digits: String = value.iter().map(|byte| format!("{byte:02x}")).collect();
        Self::Spelled(format!("0x{digits}"))
    }
}

/// Its map, with pointers to consecutive blocks joined.
fn runs_of(rows: &InodeRows, block_size: u32) -> Vec<Mapped> {
    let storage = rows.inode.as_ref().map(|inode| inode.storage);
    let mut runs: Vec<Mapped> = Vec::new();
    rows.each_mapped(block_size, |mapped| match runs.last_mut() {
        Some(last) if storage == Some(Storage::Blocks) && continues(last, &mapped) => {
            last.count += mapped.count;
        }
        _ => runs.push(mapped),
    });
    runs
}

fn continues(last: &Mapped, next: &Mapped) -> bool {
    let are_data = last.level == Level::Data && next.level == Level::Data;
    let follows_on_disk = last.blocks().map(Run::end) == next.blocks().map(Run::start);
    are_data && follows_on_disk && last.logical + last.count == next.logical
}
