//! Compares what a disk has around its files: its partition table, and the bytes that no partition or
//! file system holds.

use std::collections::BTreeMap;
use std::convert::identity;
use std::sync::Arc;

use fsaudit_dumper::Image;
use fsaudit_dumper::containers::Window;
use fsaudit_dumper::containers::partitions::{PartitionEntry, PartitionTable};
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{ByteNo, Device, Run, RunSet, counted, ext, stored_runs};

use super::content::{Buffers, first_difference};
use super::difference::{ABSENT, Difference, Field};
use crate::Content;
use crate::content::Origin;

/// What differs between two partitioned disks, but not inside their partitions. Each difference has
/// the number of its partition, unless it is about the whole disk.
pub(super) fn differences(
    disks: [&(PartitionTable, Arc<dyn Device>); 2],
) -> Vec<(Option<u32>, Difference)> {
    let (tables, devices) = (disks.map(|it| &it.0), disks.map(|it| &it.1));
    let bytes = |count: u64| counted(count, "byte");
    let mut found = Vec::new();
    let mut compare = |number, field, sides| {
        found.extend(Difference::between(field, sides, identity).map(|it| (number, it)));
    };
    compare(None, Field::Size, devices.map(|it| bytes(it.size())));
    compare(None, Field::Table, tables.map(|it| it.name.to_owned()));
    let identifiers = tables.map(|it| it.identifier.clone());
    compare(None, Field::Identifier, identifiers);

    let mut pairs: BTreeMap<u32, [Option<&PartitionEntry>; 2]> = BTreeMap::new();
    for (side, table) in tables.iter().enumerate() {
        for entry in &table.entries {
            pairs.entry(entry.partition.number).or_default()[side] = Some(entry);
        }
    }
    for (number, entries) in pairs {
        let mut compare = |field, show: &dyn Fn(&PartitionEntry) -> String| {
            let sides = entries.map(|entry| entry.map_or(ABSENT.to_owned(), show));
            compare(Some(number), field, sides);
        };
        if entries.iter().any(Option::is_none) {
            let describe =
                |it: &PartitionEntry| format!("a partition of {}", bytes(it.partition.size));
            compare(Field::Presence, &describe);
            continue;
        }
        compare(Field::Start, &|it| format!("byte {}", it.partition.start));
        compare(Field::Size, &|it| bytes(it.partition.size));
        compare(Field::Table, &|it| it.description.clone());
        if tables[0].name == tables[1].name {
            compare(Field::Identifier, &|it| it.identifier.clone());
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
    found.extend(gaps.filter_map(|gap| Some((None, unlike_bytes(devices, gap, "")?))));
    found
}

/// What differs in the bytes of two partitions that their file systems leave alone: the boot block,
/// and all after the last block, such as a hash tree of dm-verity.
pub(super) fn around_file_systems(
    partitions: [Arc<dyn Device>; 2],
    images: [&Image<'_>; 2],
) -> impl Iterator<Item = Difference> + use<> {
    let volumes = images.map(|image| image.volume());
    let has_boot_block = volumes.iter().all(|volume| volume.mini.is_none());
    let boot_block = Run::between(0, ext::SUPERBLOCK_OFFSET);
    let rests = [0, 1].map(|side| -> Arc<dyn Device> {
        let sizes = volumes[side].sizes();
        let end = sizes.blocks.saturating_mul(sizes.block_size.into());
        Arc::new(Window::new(Arc::clone(&partitions[side]), end, u64::MAX))
    });
    let everything = Run::between(0, u64::MAX);
    let before = || unlike_bytes(partitions.each_ref(), boot_block, " of the boot block");
    let before = has_boot_block.then(before).flatten();
    let after = unlike_bytes(rests.each_ref(), everything, " after the file system");
    before.into_iter().chain(after)
}

/// Past its end, a device counts as zeros. `whereabouts` follows the number of the differing byte.
fn unlike_bytes(
    devices: [&Arc<dyn Device>; 2],
    bytes: Run<ByteNo>,
    whereabouts: &str,
) -> Option<Difference> {
    let [left, right] = devices.map(|device| stored_part(device, bytes));
    let sides = first_difference([&left, &right], bytes, &mut Buffers::default())?;
    let sides =
        sides.map(|side| side.map_or_else(|why| why, |byte| format!("{byte}{whereabouts}")));
    Some(Difference::new(Field::Outside, sides))
}

/// `device` with holes in place of all but `bytes`.
pub(super) fn stored_part(device: &Arc<dyn Device>, bytes: Run<ByteNo>) -> Content {
    let runs = stored_runs(device, bytes.clip(Run::between(0, device.size())));
    let stored = runs.into_iter().map(|run| run.start()..run.end());
    Content::in_place(Origin::Device(Arc::clone(device)), device.size(), stored)
}
