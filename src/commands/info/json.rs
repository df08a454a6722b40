//! The facts of `fsaudit info` as one JSON object.

use std::borrow::Cow;

use fsaudit_dumper::{History, Input, RecordedError};
use fsaudit_formats::rows::{ExtSuperblock, Group, Volume};
use fsaudit_formats::{BlockNo, FileTime, InodeNo, Layout, Timestamp, as_typed};
use serde::Serialize;

use super::text::{file_system, state};

#[derive(Serialize)]
pub struct Facts<'a> {
    parts: Vec<Part>,
    /// Only if the input has exactly one.
    #[serde(flatten)]
    volume: Option<VolumeFacts<'a>>,
}

#[derive(Serialize)]
struct Part {
    name: String,
    size: u64,
    content: String,
}

/// What a kind of file system or of dump does not have is null.
#[derive(Serialize)]
pub struct VolumeFacts<'a> {
    file_system: &'static str,
    label: Option<Cow<'a, str>>,
    uuid: Option<String>,
    size: u64,
    block_size: u32,
    blocks: u64,
    free_blocks: u64,
    reserved_blocks: Option<u64>,
    blocks_per_cluster: u64,
    inode_size: u64,
    inodes: u32,
    free_inodes: u64,
    first_inode: InodeNo,
    blocks_per_group: u64,
    inodes_per_group: u64,
    features: Vec<String>,
    state: Option<&'static str>,
    made: Option<String>,
    written: Option<String>,
    mounted: Option<String>,
    mounted_on: Option<Cow<'a, str>>,
    mount_count: Option<u64>,
    error_count: Option<u64>,
    first_error: Option<ErrorFacts<'a>>,
    last_error: Option<ErrorFacts<'a>>,
    journal_blocks: Option<u64>,
    replay: Option<String>,
    groups: &'a [Group],
}

#[derive(Serialize)]
struct ErrorFacts<'a> {
    time: Option<String>,
    function: Cow<'a, str>,
    line: u32,
    inode: InodeNo,
    block: BlockNo,
}

impl<'a> Facts<'a> {
    pub fn new(input: &Input, volume: Option<VolumeFacts<'a>>) -> Self {
        let parts = input.regions().iter().map(|region| Part {
            name: region.name().to_string(),
            size: region.size(),
            content: region.content().to_string(),
        });
        Self {
            parts: parts.collect(),
            volume,
        }
    }
}

impl<'a> VolumeFacts<'a> {
    pub fn new(volume: &'a Volume, layout: &Layout, history: Option<&'a History>) -> Self {
        let ext = volume.ext.as_ref();
        let features = ext.map(|ext| ext.features.to_string()).unwrap_or_default();
        let time = |of: fn(&ExtSuperblock) -> Timestamp| ext.map(of).and_then(recorded_time);
        Self {
            file_system: file_system(volume),
            label: ext.map(|ext| as_typed(ext.label.as_bytes())),
            uuid: ext.map(|ext| ext.uuid.to_string()),
            size: layout.offset(BlockNo(layout.blocks)),
            block_size: layout.block_size,
            blocks: layout.blocks,
            free_blocks: volume.free_blocks.count(),
            reserved_blocks: ext.map(|ext| ext.reserved_blocks),
            blocks_per_cluster: layout.blocks_per_cluster.into(),
            inode_size: layout.inode_size.into(),
            inodes: layout.inodes,
            free_inodes: volume.free_inodes.count(),
            first_inode: layout.first_inode,
            blocks_per_group: layout.blocks_per_group.into(),
            inodes_per_group: layout.inodes_per_group.into(),
            features: features.split_whitespace().map(str::to_owned).collect(),
            state: ext.map(state),
            made: time(|ext| ext.made),
            written: time(|ext| ext.written),
            mounted: time(|ext| ext.mounted),
            mounted_on: history.map(|history| as_typed(&history.last_mounted_on)),
            mount_count: history.map(|history| history.mount_count.into()),
            error_count: ext.map(|ext| ext.error_count.into()),
            first_error: history.and_then(|it| it.first_error.as_ref().map(ErrorFacts::new)),
            last_error: history.and_then(|it| it.last_error.as_ref().map(ErrorFacts::new)),
            journal_blocks: volume.journal.as_ref().map(|journal| journal.blocks.into()),
            replay: volume.replay.as_ref().map(|it| it.outcome.to_string()),
            groups: &volume.groups,
        }
    }
}

impl<'a> ErrorFacts<'a> {
    fn new(error: &'a RecordedError) -> Self {
        Self {
            time: recorded_time(error.time),
            function: as_typed(&error.function),
            line: error.line,
            inode: error.inode,
            block: error.block,
        }
    }
}

fn recorded_time(time: Timestamp) -> Option<String> {
    (time.0 != 0).then(|| FileTime::from(time).to_string())
}
