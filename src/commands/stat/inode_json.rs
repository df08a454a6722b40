//! An inode's sheet for a program. Its names and spellings are those of `fsaudit files --long`.

use std::borrow::Cow;
use std::collections::BTreeMap;

use fsaudit_formats::rows::{Level, Mapped};
use fsaudit_formats::{BlockNo, LogicalBlock, Pointer, as_typed};
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::inode::{Attribute, AttributeValue, InodeSheet};
use crate::table::to_the_nanosecond;

#[derive(Serialize)]
struct Blocks {
    /// Null for blocks of the map itself.
    logical: Option<LogicalBlock>,
    first: Pointer,
    count: u64,
    unwritten: bool,
}

impl Serialize for InodeSheet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { file, row, .. } = self;
        let paths = self.paths.iter().chain(&self.deleted_paths);
        let attributes = self.attributes.iter().filter(|it| !it.is_internal);
        let attributes = BTreeMap::from_iter(attributes.map(name_and_value));
        let attribute_block = Some(row.xattr_block).filter(|&block| block != BlockNo::NONE);
        let blocks = Vec::from_iter(self.map.iter().map(Blocks::from));

        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("inode", &file.inode())?;
        map.serialize_entry("deleted", &file.is_deleted())?;
        map.serialize_entry("offset", &self.offset)?;
        map.serialize_entry("paths", &Vec::from_iter(paths.map(|path| as_typed(path))))?;
        map.serialize_entry("type", &file.kind().to_string())?;
        map.serialize_entry("mode", &format!("{:o}", file.mode().permissions()))?;
        map.serialize_entry("uid", &file.uid())?;
        map.serialize_entry("gid", &file.gid())?;
        map.serialize_entry("project", &row.project)?;
        map.serialize_entry("links", &file.links())?;
        map.serialize_entry("size", &file.size())?;
        map.serialize_entry("allocated", &self.allocated)?;
        map.serialize_entry("flags", &file.flags().words())?;
        map.serialize_entry("generation", &row.generation)?;
        map.serialize_entry("atime", &to_the_nanosecond(file.atime()))?;
        map.serialize_entry("mtime", &to_the_nanosecond(file.mtime()))?;
        map.serialize_entry("ctime", &to_the_nanosecond(file.ctime()))?;
        map.serialize_entry("crtime", &file.crtime().map(to_the_nanosecond))?;
        map.serialize_entry("dtime", &self.deletion_time.map(to_the_nanosecond))?;
        map.serialize_entry("target", &file.link_target().map(as_typed))?;
        map.serialize_entry("device", &file.device().map(|device| device.to_string()))?;
        map.serialize_entry("attributes", &attributes)?;
        map.serialize_entry("attribute_block", &attribute_block)?;
        map.serialize_entry("storage", &row.storage.word())?;
        map.serialize_entry("blocks", &blocks)?;
        map.end()
    }
}

fn name_and_value(attribute: &Attribute) -> (Cow<'_, str>, Option<Cow<'_, str>>) {
    let value = attribute.value.as_ref().map(|value| match value {
        // SELinux ends its labels as C does.
        AttributeValue::Text(text) => as_typed(text.strip_suffix(b"\0").unwrap_or(text)),
        AttributeValue::Spelled(spelled) => spelled.into(),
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
