//! Compares what a disk has around its files: its partition table, and the bytes that no partition or
//! file system holds.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsaudit_dumper::Image;
use fsaudit_dumper::containers::Window;
use fsaudit_dumper::containers::partitions::{PartitionEntry, PartitionTable};
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{ByteNo, Device, Run, RunSet, counted, ext, stored_runs};

use super::content::{Buffers, first_difference};
use super::difference::{ABSENT, Difference, Field};
use super::fields::Unlike;
use crate::Content;

/// What differs between two partitioned disks, but not inside their partitions. Each difference has
/// the number of its partition, unless it is about the whole disk.
pub(super) fn differences(
    disks: [&(PartitionTable, Arc<dyn Device>); 2],
) -> Vec<(Option<u32>, Difference)> {
    let (tables, devices) = (disks.map(|it| &it.0), disks.map(|it| &it.1));
    let mut found = Vec::new();
    let mut compare = |number, field, sides: [String; 2]| {
        if sides[0] != sides[1] {
            found.push((number, Difference::new("", field, sides)));
        }
    };
    let bytes = |count: u64| counted(count, "byte");
    compare(None, Field::Size, devices.map(|it| bytes(it.size())));
    compare(None, Field::Table, tables.map(|it| it.name.to_owned()));
    compare(
        None,
        Field::Identifier,
        tables.map(|it| it.identifier.clone()),
    );
    let mut pairs: BTreeMap<u32, [Option<&PartitionEntry>; 2]> = BTreeMap::new();
    for (side, table) in tables.iter().enumerate() {
        for entry in &table.entries {
            pairs.entry(entry.partition.number).or_default()[side] = Some(entry);
        }
    }
    for (number, entries) in pairs {
        let number = Some(number);
        let [Some(left), Some(right)] = entries else {
            let describe =
                |it: &PartitionEntry| format!("a partition of {}", bytes(it.partition.size));
            let sides = entries.map(|it| it.map_or(ABSENT.to_owned(), describe));
            compare(number, Field::Presence, sides);
            continue;
        };
        let entries = [left, right];
        compare(
            number,
            Field::Start,
            entries.map(|it| format!("byte {}", it.partition.start)),
        );
        compare(
            number,
            Field::Size,
            entries.map(|it| bytes(it.partition.size)),
        );
        compare(
            number,
            Field::Table,
            entries.map(|it| it.description.clone()),
        );
        if tables[0].name == tables[1].name {
            compare(
                number,
                Field::Identifier,
                entries.map(|it| it.identifier.clone()),
            );
        }
    }
    // Tables that say the same must have the same bytes too. Otherwise their bytes are no news.
    let table_bytes = tables
        .iter()
        .flat_map(|it| &it.bytes)
        .filter(|_| !found.is_empty());
    let partitions = tables.iter().flat_map(|it| it.partitions());
    let partitions = partitions.map(|it| Run::new(ByteNo(it.start), it.size));
    let covered: RunSet<_> = partitions.chain(table_bytes.copied()).collect();
    let gaps = covered.gaps(Run::between(0, devices[0].size().max(devices[1].size())));
    found.extend(gaps.filter_map(|gap| Some((None, unlike_bytes(devices, gap, "")?.at("")))));
    found
}

/// What differs in the bytes of two partitions that their file systems leave alone: the boot block,
/// and all after the last block, such as a hash tree of dm-verity.
pub(super) fn around_file_systems(
    partitions: [Arc<dyn Device>; 2],
    images: [&Image<'_>; 2],
) -> impl Iterator<Item = Unlike> + use<> {
    let volumes = images.map(|image| image.volume());
    let has_boot_block = volumes.iter().all(|volume| volume.mini.is_none());
    let boot_block = Run::between(
        0,
        if has_boot_block {
            ext::SUPERBLOCK_OFFSET
        } else {
            0
        },
    );
    let rests = [0, 1].map(|side| -> Arc<dyn Device> {
        let superblock = volumes[side].superblock.as_ref();
        let end = superblock.map_or(0, |it| it.blocks.saturating_mul(it.block_size.into()));
        Arc::new(Window::new(Arc::clone(&partitions[side]), end, u64::MAX))
    });
    let everything = Run::between(0, u64::MAX);
    let before = unlike_bytes(partitions.each_ref(), boot_block, " of the boot block");
    let after = unlike_bytes(rests.each_ref(), everything, " after the file system");
    before.into_iter().chain(after)
}

/// Past its end, a device counts as zeros. `whereabouts` follows the number of the differing byte.
fn unlike_bytes(
    devices: [&Arc<dyn Device>; 2],
    bytes: Run<ByteNo>,
    whereabouts: &str,
) -> Option<Unlike> {
    let [left, right] = devices.map(|device| stored_part(device, bytes));
    let sides = first_difference([&left, &right], bytes, &mut Buffers::default())?;
    let sides =
        sides.map(|side| side.map_or_else(|why| why, |byte| format!("{byte}{whereabouts}")));
    Some(Unlike::new(Field::Outside, sides))
}

/// `device` with holes in place of all but `bytes`.
pub(super) fn stored_part(device: &Arc<dyn Device>, bytes: Run<ByteNo>) -> Content {
    let runs = stored_runs(device, bytes.clip(Run::between(0, device.size())));
    let segment = |run: Run<ByteNo>| fsaudit_formats::Segment {
        at: run.start(),
        bytes: run.start()..run.end(),
    };
    Content {
        origin: crate::content::Origin::Device(Arc::clone(device)),
        size: device.size(),
        segments: runs.into_iter().map(segment).collect(),
    }
}
