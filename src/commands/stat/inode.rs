//! Gathers all that there is to say of one inode.

use fsaudit_dumper::files::{DeletedFiles, Location, Metadata, NameIndex};
use fsaudit_dumper::{Image, Lookup};
use fsaudit_formats::ext::acl::acl_text;
use fsaudit_formats::rows::{FileKind, Inode, InodeRows, Level, Mapped, RowSource, Storage};
use fsaudit_formats::{Cause, FileTime, Layout, ReadError, Run, Timestamp};

pub struct InodeSheet {
    pub layout: Layout,
    pub file: Metadata,
    pub row: Inode,
    pub deletion_time: Option<FileTime>,
    /// The byte at which the inode's slot in the inode table starts.
    pub offset: Option<u64>,
    pub paths: Vec<Vec<u8>>,
    pub deleted_paths: Vec<Vec<u8>>,
    pub attributes: Vec<Attribute>,
    pub allocated: u64,
    pub map: Vec<Mapped>,
    /// What keeps the answer from being sure.
    pub doubts: Vec<String>,
}

pub struct Attribute {
    pub name: Vec<u8>,
    pub is_internal: bool,
    /// Absent if the value cannot be read.
    pub value: Option<AttributeValue>,
}

pub enum AttributeValue {
    Text(Vec<u8>),
    /// An access list as `getfacl` has it, or anything else in hexadecimal.
    Spelled(String),
}

impl InodeSheet {
    pub fn of(image: &Image<'_>, location: Location<'_>) -> anyhow::Result<Self> {
        let file = image.lookup(location, Lookup::with_deleted(true))?;
        let (inode, layout) = (file.inode(), image.layout()?.clone());
        let rows = image.rows_of(&file)?.into_owned();
        let row = rows.inode.clone().unwrap_or_default();
        let deleted = image.inode(inode)?.deleted.filter(|row| row.dtime != 0);
        let group = image
            .volume()
            .groups
            .get(layout.group_of_inode(inode).position());

        let doubt = file.doubt();
        let mut doubts = Vec::from_iter(doubt.map(|it| format!("this may be wrong, since {it}")));
        let names = NameIndex::of(image)?;
        if !names.doubts().is_empty() {
            doubts
                .push("it may have more paths, since a directory cannot be read whole".to_owned());
        }
        let mut deleted_paths = None;
        if file.is_deleted() {
            deleted_paths = DeletedFiles::of(image, &names)?.paths.remove(&inode);
        }
        let attributes = read_attributes(image, &file, &mut doubts)?;
        if file.kind() == FileKind::File && row.storage != Storage::None {
            let content = image.open_file(&file)?;
            let mut of_content = content.doubts().iter();
            let damage = of_content.find(|doubt| doubt.cause != Cause::Encrypted);
            doubts.extend(damage.map(ToString::to_string));
        }
        if file.is_deleted() {
            // What is left of a deleted inode is in doubt anyway.
            doubts.clear();
        }
        Ok(Self {
            deletion_time: deleted.map(|row| Timestamp(row.dtime.into()).into()),
            offset: group.map(|group| layout.inode_offset(group.inode_table, inode)),
            paths: names.paths(inode).collect(),
            deleted_paths: deleted_paths.unwrap_or_default(),
            allocated: rows.allocated_bytes(image.volume()),
            map: runs_of(&rows, layout.block_size),
            layout,
            file,
            row,
            attributes,
            doubts,
        })
    }
}

fn read_attributes(
    image: &Image<'_>,
    file: &Metadata,
    doubts: &mut Vec<String>,
) -> anyhow::Result<Vec<Attribute>> {
    let mut attributes = Vec::new();
    for attribute in file.attributes() {
        let value = match image.attribute_value(file, &attribute.name) {
            Ok(value) => Some(AttributeValue::of(
                &attribute.name,
                value.unwrap_or_default(),
            )),
            Err(ReadError::File(error)) => {
                doubts.push(error.kind.to_string());
                None
            }
            Err(error) => return Err(error.into()),
        };
        attributes.push(Attribute {
            name: attribute.name,
            is_internal: attribute.is_internal,
            value,
        });
    }
    Ok(attributes)
}

impl AttributeValue {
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

/// An inode's map, with pointers to consecutive blocks joined.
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
