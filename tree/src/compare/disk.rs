//! Compares two disks partition by partition.

use std::sync::Arc;

use fsaudit_base::ByteNo;
use fsaudit_dumper::{Input, Region};
use fsaudit_formats::region::Content as Holds;
use fsaudit_formats::{Device, Run};

use super::content::{self, Buffers};
use super::difference::{ABSENT, CompareOptions, Difference, Field};
use super::fields::Unlike;
use super::side::Side;
use crate::content::Origin;
use crate::error::Result;
use crate::{Content, Segment};

/// Holes are looked for in pieces of this size.
const HOLE_BYTES: u64 = 16 << 20;

/// What differs between two inputs that have several parts, each with its [`Difference::part`].
///
/// File systems are compared by path, and all other partitions byte for byte. Parts are paired by
/// their names, but the only file system of one disk always with that of the other. `inspect` sees
/// each pair of file systems, under the names of its volumes.
pub fn compare_disks(
    inputs: [&Input; 2],
    options: &CompareOptions,
    mut inspect: impl FnMut([(&Region, &Side); 2]),
) -> Result<Vec<Difference>> {
    let mut found = Vec::new();
    for regions in paired(inputs) {
        let mut names = regions.iter().flatten().map(|it| it.name().within());
        let part = names.next_back().unwrap_or_default();
        let volumes = regions.map(|region| Some((region?, region?.volume()?)));
        let differences = match volumes {
            [Some((left, left_volume)), Some((right, right_volume))] => {
                let sides = [
                    Side::of_volume(left_volume)?,
                    Side::of_volume(right_volume)?,
                ];
                inspect([(left, &sides[0]), (right, &sides[1])]);
                sides[0].compare(&sides[1], options)?
            }
            _ => unlike_parts(regions)
                .filter(|unlike| options.wants(&unlike.field))
                .map(|unlike| unlike.at(""))
                .into_iter()
                .collect(),
        };
        found.extend(differences.into_iter().map(|difference| Difference {
            part: Some(part.clone()),
            ..difference
        }));
    }
    Ok(found)
}

/// The regions that hold no others: those of the left side, and then the rest of the right.
fn paired(inputs: [&Input; 2]) -> Vec<[Option<&Region>; 2]> {
    let [left, mut right] = inputs.map(|input| -> Vec<_> {
        let regions = input.regions().iter();
        regions
            .filter(|region| !matches!(region.content(), Holds::Container(_)))
            .collect()
    });
    let have_one_volume = inputs.iter().all(|input| input.volumes().count() == 1);
    let key = |region: &Region| match have_one_volume && region.volume().is_some() {
        true => None,
        false => Some(region.name().within()),
    };
    let mut pairs = Vec::new();
    for region in left {
        let namesake = right.iter().position(|other| key(other) == key(region));
        pairs.push([
            Some(region),
            namesake.map(|position| right.remove(position)),
        ]);
    }
    pairs.extend(right.into_iter().map(|region| [None, Some(region)]));
    pairs
}

/// For a part that is no file system on at least one side. One that cannot be read is no match.
fn unlike_parts(regions: [Option<&Region>; 2]) -> Option<Unlike> {
    let describe = |region: &Region| format!("{} ({} bytes)", region.content(), region.size());
    let sides = regions.map(|region| region.map_or(ABSENT.to_owned(), describe));
    let [Some(left), Some(right)] = regions else {
        return Some(Unlike::new(Field::Presence, sides));
    };
    match [left, right].map(Region::foreign_bytes) {
        [Some(one), Some(other)] if left.content() == right.content() => {
            content::difference(&whole(one), &whole(other), &mut Buffers::default())
        }
        _ => Some(Unlike::new(Field::Type, sides)),
    }
}

fn whole(device: &Arc<dyn Device>) -> Content {
    let pieces = Run::<ByteNo>::between(0, device.size()).pieces(HOLE_BYTES);
    let stored = pieces
        .map(|piece| piece.start()..piece.end())
        .filter(|bytes| !device.is_hole(bytes.clone()));
    let segment = |bytes: std::ops::Range<u64>| Segment {
        at: bytes.start,
        bytes,
    };
    Content {
        origin: Origin::Device(Arc::clone(device)),
        size: device.size(),
        segments: stored.map(segment).collect(),
    }
}
