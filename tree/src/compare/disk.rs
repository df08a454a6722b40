//! Compares two disks partition by partition.

use fsaudit_dumper::{Input, Region};
use fsaudit_formats::Run;
use fsaudit_formats::region::Content as Holds;

use super::content::Buffers;
use super::difference::{ABSENT, CompareOptions, Difference, Field};
use super::side::Side;
use super::{content, table};
use crate::error::Result;

/// What differs between two inputs that have several parts, each with its [`Difference::part`].
///
/// File systems are compared by path, and all other partitions byte for byte. So are the
/// partition tables, and all bytes that no partition or file system holds. Parts are paired by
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
                let mut differences = sides[0].compare(&sides[1], options)?;
                if let [Some(left), Some(right)] = sides.each_ref().map(Side::image) {
                    let partitions = [left_volume.raw()?.0, right_volume.raw()?.0];
                    let around = table::around_file_systems(partitions, [left, right]);
                    differences.extend(around);
                }
                differences
            }
            _ => Vec::from_iter(unlike_parts(regions)),
        };
        found.extend(differences.into_iter().map(|difference| Difference {
            part: Some(part.clone()),
            ..difference
        }));
    }
    found.splice(..0, unlike_tables(inputs, &found));
    found.retain(|difference| options.wants(&difference.field));
    Ok(found)
}

/// The differences of all partitioned disks of the same name, but none that `known` has already.
fn unlike_tables([left, right]: [&Input; 2], known: &[Difference]) -> Vec<Difference> {
    let mut found = Vec::new();
    for region in left.regions() {
        let Some(disk) = region.partitioned_disk() else {
            continue;
        };
        let name = region.name().within();
        let namesake = right.regions().iter().find(|it| it.name().within() == name);
        let Some(other) = namesake.and_then(Region::partitioned_disk) else {
            continue;
        };
        for (number, difference) in table::differences([disk, other]) {
            let part = Some(match number {
                Some(number) if name.is_empty() => number.to_string(),
                Some(number) => format!("{name}#{number}"),
                None => name.clone(),
            });
            let is_absence = |it: &Difference| it.field == Field::Presence;
            let is_same = |it: &Difference| it.part == part && it.path.is_empty() && is_absence(it);
            if !(is_absence(&difference) && known.iter().any(is_same)) {
                found.push(Difference { part, ..difference });
            }
        }
    }
    found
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
        pairs.push([Some(region), namesake.map(|it| right.remove(it))]);
    }
    pairs.extend(right.into_iter().map(|region| [None, Some(region)]));
    pairs
}

/// For a part that is no file system on at least one side. One that cannot be read is no match.
fn unlike_parts(regions: [Option<&Region>; 2]) -> Option<Difference> {
    let describe = |region: &Region| format!("{} ({} bytes)", region.content(), region.size());
    let sides = regions.map(|region| region.map_or(ABSENT.to_owned(), describe));
    let [Some(left), Some(right)] = regions else {
        return Some(Difference::new(Field::Presence, sides));
    };
    match [left, right].map(Region::foreign_bytes) {
        [Some(one), Some(other)] if left.content() == right.content() => {
            let [one, other] =
                [one, other].map(|it| table::stored_part(it, Run::between(0, u64::MAX)));
            content::difference(&one, &other, &mut Buffers::default())
        }
        _ => Some(Difference::new(Field::Type, sides)),
    }
}
