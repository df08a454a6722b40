//! The facts of `fsaudit info` as one JSON object.

use std::borrow::Cow;

use fsaudit_dumper::{Input, RecordedError, Region};
use fsaudit_formats::rows::ExtSuperblock;
use fsaudit_formats::{BlockNo, FileTime, InodeNo, Timestamp, as_typed};
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::text::{Details, file_system, state};

#[derive(Serialize)]
pub struct Facts {
    parts: Vec<Part>,
    /// Present only if the input has exactly one volume.
    #[serde(flatten)]
    volume: Option<Details>,
}

#[derive(Serialize)]
struct Part {
    name: String,
    size: u64,
    content: String,
}

#[derive(Serialize)]
struct ErrorFacts<'a> {
    time: Option<String>,
    function: Cow<'a, str>,
    line: u32,
    inode: InodeNo,
    block: BlockNo,
}

impl Facts {
    pub fn new(input: &Input, volume: Option<Details>) -> Self {
        let part = |region: &Region| Part {
            name: region.name().to_string(),
            size: region.size(),
            content: region.content().to_string(),
        };
        let parts = input.regions().iter().map(part).collect();
        Self { parts, volume }
    }
}

/// What a kind of file system or of dump does not have is null.
impl Serialize for Details {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (volume, layout) = (self.source.rows().volume(), &self.layout);
        let (ext, history) = (volume.ext.as_ref(), self.history.as_ref());
        let features = ext.map(|ext| ext.features.to_string()).unwrap_or_default();
        let time = |of: fn(&ExtSuperblock) -> Timestamp| ext.map(of).and_then(recorded_time);
        let mounted_on = history.map(|history| as_typed(&history.last_mounted_on));
        let first_error = history.and_then(|history| history.first_error.as_ref());
        let last_error = history.and_then(|history| history.last_error.as_ref());
        let (journal, replay) = (volume.journal.as_ref(), volume.replay.as_ref());

        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("file_system", &file_system(volume))?;
        map.serialize_entry("label", &ext.map(|ext| as_typed(ext.label.as_bytes())))?;
        map.serialize_entry("uuid", &ext.map(|ext| ext.uuid.to_string()))?;
        map.serialize_entry("size", &layout.offset(BlockNo(layout.blocks)))?;
        map.serialize_entry("block_size", &layout.block_size)?;
        map.serialize_entry("blocks", &layout.blocks)?;
        map.serialize_entry("free_blocks", &volume.free_blocks.count())?;
        map.serialize_entry("reserved_blocks", &ext.map(|ext| ext.reserved_blocks))?;
        map.serialize_entry("blocks_per_cluster", &layout.blocks_per_cluster)?;
        map.serialize_entry("inode_size", &layout.inode_size)?;
        map.serialize_entry("inodes", &layout.inodes)?;
        map.serialize_entry("free_inodes", &volume.free_inodes.count())?;
        map.serialize_entry("first_inode", &layout.first_inode)?;
        map.serialize_entry("blocks_per_group", &layout.blocks_per_group)?;
        map.serialize_entry("inodes_per_group", &layout.inodes_per_group)?;
        map.serialize_entry("features", &Vec::from_iter(features.split_whitespace()))?;
        map.serialize_entry("state", &ext.map(state))?;
        map.serialize_entry("made", &time(|ext| ext.made))?;
        map.serialize_entry("written", &time(|ext| ext.written))?;
        map.serialize_entry("mounted", &time(|ext| ext.mounted))?;
        map.serialize_entry("mounted_on", &mounted_on)?;
        map.serialize_entry("mount_count", &history.map(|history| history.mount_count))?;
        map.serialize_entry("error_count", &ext.map(|ext| ext.error_count))?;
        map.serialize_entry("first_error", &first_error.map(error_facts))?;
        map.serialize_entry("last_error", &last_error.map(error_facts))?;
        map.serialize_entry("journal_blocks", &journal.map(|journal| journal.blocks))?;
        map.serialize_entry("replay", &replay.map(|replay| replay.outcome.to_string()))?;
        map.serialize_entry("groups", &volume.groups)?;
        map.end()
    }
}

fn error_facts(error: &RecordedError) -> ErrorFacts<'_> {
    ErrorFacts {
        time: recorded_time(error.time),
        function: as_typed(&error.function),
        line: error.line,
        inode: error.inode,
        block: error.block,
    }
}

fn recorded_time(time: Timestamp) -> Option<String> {
    (time.0 != 0).then(|| FileTime::from(time).to_string())
}
