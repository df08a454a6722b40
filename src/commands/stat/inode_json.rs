//! An inode's sheet for a program. Its names and spellings are those of `fsaudit files --long`.

use std::borrow::Cow;
use std::collections::BTreeMap;

use fsaudit_formats::rows::{Level, Mapped};
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock, Pointer, as_typed};
use serde::Serialize;

use super::inode::{Attribute, Sheet, Value};
use crate::table::to_the_nanosecond;

#[derive(Serialize)]
pub struct InodeFacts<'a> {
    inode: InodeNo,
    deleted: bool,
    /// Of its slot in the inode table.
    offset: Option<u64>,
    paths: Vec<Cow<'a, str>>,
    r#type: String,
    mode: String,
    uid: u32,
    gid: u32,
    project: u32,
    links: u32,
    size: u64,
    allocated: u64,
    flags: Vec<String>,
    generation: u32,
    atime: String,
    mtime: String,
    ctime: String,
    crtime: Option<String>,
    dtime: Option<String>,
    target: Option<Cow<'a, str>>,
    device: Option<String>,
    attributes: BTreeMap<Cow<'a, str>, Option<Cow<'a, str>>>,
    attribute_block: Option<BlockNo>,
    storage: &'static str,
    blocks: Vec<Blocks>,
}

#[derive(Serialize)]
struct Blocks {
    /// Null for blocks of the map itself.
    logical: Option<LogicalBlock>,
    first: Pointer,
    count: u64,
    unwritten: bool,
}

impl<'a> From<&'a Sheet> for InodeFacts<'a> {
    fn from(sheet: &'a Sheet) -> Self {
        let Sheet { file, row, .. } = sheet;
        let paths = sheet.paths.iter().chain(&sheet.deleted_paths);
        let attributes = sheet.attributes.iter().filter(|it| !it.is_internal);
        Self {
            inode: file.inode(),
            deleted: file.is_deleted(),
            offset: sheet.slot.map(|slot| slot.offset),
            paths: paths.map(|path| as_typed(path)).collect(),
            r#type: file.kind().to_string(),
            mode: format!("{:o}", file.mode().permissions()),
            uid: file.uid(),
            gid: file.gid(),
            project: row.project,
            links: file.links(),
            size: file.size(),
            allocated: sheet.allocated,
            flags: file.flags().words(),
            generation: row.generation,
            atime: to_the_nanosecond(file.atime()),
            mtime: to_the_nanosecond(file.mtime()),
            ctime: to_the_nanosecond(file.ctime()),
            crtime: file.crtime().map(to_the_nanosecond),
            dtime: sheet.deletion_time.map(to_the_nanosecond),
            target: file.link_target().map(as_typed),
            device: file.device().map(|device| device.to_string()),
            attributes: attributes.map(name_and_value).collect(),
            attribute_block: Some(row.xattr_block).filter(|&block| block != BlockNo::NONE),
            storage: row.storage.word(),
            blocks: sheet.map.iter().map(Blocks::from).collect(),
        }
    }
}

fn name_and_value(attribute: &Attribute) -> (Cow<'_, str>, Option<Cow<'_, str>>) {
    let value = attribute.value.as_ref().map(|value| match value {
        // SELinux ends its labels as C does.
        Value::Text(text) => as_typed(text.strip_suffix(b"\0").unwrap_or(text)),
        Value::Spelled(spelled) => spelled.into(),
    });
    (as_typed(&attribute.name), value)
}

impl From<&Mapped> for Blocks {
    fn from(mapped: &Mapped) -> Self {
        Self {
            logical: (mapped.level == Level::Data).then_some(mapped.logical),
            first: mapped.first,
            count: mapped.count,
            unwritten: mapped.unwritten,
        }
    }
}
