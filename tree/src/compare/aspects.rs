//! Compares two images in what their files do not show.

use fsaudit_dumper::Image;
use fsaudit_formats::rows::{Level, Mapped, RowSource};
use fsaudit_formats::{BlockNo, InodeNo, Run, RunSet, agreeing};

use super::difference::{ABSENT, Aspect, Difference, Field};
use super::pairs::Pairs;
use super::volume::{self, Values};
use crate::error::Result;

/// So many runs of blocks are shown, from the first that differs.
const SHOWN_RUNS: usize = 4;

pub(super) fn differences<'a>(
    aspect: Aspect,
    images: [&Image<'_>; 2],
    pairs: impl FnOnce() -> Result<Pairs<'a>>,
) -> Result<Vec<Difference>> {
    let [left, right] = images;
    Ok(match aspect {
        Aspect::Geometry => {
            unlike_values("geometry", Field::Geometry, images.map(volume::geometry))
        }
        Aspect::Superblock => {
            let sides = [volume::superblock(left)?, volume::superblock(right)?];
            unlike_values("superblock", Field::Superblock, sides)
        }
        Aspect::Allocation => allocation(images, pairs()?)?,
    })
}

fn unlike_values(
    path: &str,
    field: fn(&'static str) -> Field,
    [left, right]: [Values; 2],
) -> Vec<Difference> {
    let difference = |(name, left): (&'static str, String)| {
        let other = right.iter().find(|(other, _)| *other == name);
        let right = other.map_or(ABSENT, |(_, value)| value).to_owned();
        (left != right).then(|| Difference::new(field(name), [left, right]).at(path))
    };
    left.into_iter().filter_map(difference).collect()
}

fn allocation(images: [&Image<'_>; 2], pairs: Pairs<'_>) -> Result<Vec<Difference>> {
    let mut found = Vec::new();
    for pair in pairs {
        let pair = pair?;
        // What cannot be read is a difference already.
        let inodes = pair.both().map(|both| both.map(|entry| entry.node.inode));
        let Some([Some(one), Some(other)]) = inodes else {
            continue;
        };
        let mut report = |field, sides| found.push(Difference::new(field, sides).at(&pair.path));
        if one != other {
            report(Field::Inode, [one, other].map(|inode| inode.to_string()));
        }
        let placements = [placement(images[0], one)?, placement(images[1], other)?];
        if placements[0] != placements[1] {
            let pairs = placements[0].iter().zip(&placements[1]);
            let alike = pairs.take_while(|(one, other)| one == other).count();
            report(Field::Blocks, placements.map(|runs| describe(&runs, alike)));
        }
    }
    Ok(found)
}

#[derive(PartialEq, Eq)]
struct Placed {
    blocks: Run<BlockNo>,
    /// The logical block of the first, or none for blocks of the map itself.
    offset: Option<u64>,
}

/// The longest runs of an inode's data, and then those of its map.
fn placement(image: &Image<'_>, inode: InodeNo) -> Result<Vec<Placed>> {
    let block_size = image.volume().sizes().block_size;
    let rows = image.inode(inode)?;
    let mut data: Vec<Placed> = Vec::new();
    let mut of_map = Vec::new();
    rows.each_mapped(block_size, |mapped: Mapped| {
        let blocks = mapped.blocks().unwrap_or_default();
        if mapped.level != Level::Data {
            return of_map.push(blocks);
        }
        let offset = Some(mapped.logical.0);
        let follows = |last: &&mut Placed| last.offset.map(|it| it + last.blocks.len()) == offset;
        let last = data.last_mut().filter(follows);
        if !last.is_some_and(|last| last.blocks.absorb(blocks)) {
            data.push(Placed { blocks, offset });
        }
    });
    data.extend(RunSet::from_vec(of_map).runs().map(|blocks| Placed {
        blocks,
        offset: None,
    }));
    Ok(data)
}

/// The runs after the first `alike`.
fn describe(runs: &[Placed], alike: usize) -> String {
    let show = |&Placed { blocks, offset }: &Placed| {
        let noun = agreeing(blocks.len(), "block", "blocks");
        match offset {
            Some(offset) => format!("{noun} {blocks} at offset {offset}"),
            None => format!("{noun} {blocks} for its map"),
        }
    };
    let mut parts: Vec<_> = runs[alike..].iter().take(SHOWN_RUNS).map(show).collect();
    if runs.len() > alike + SHOWN_RUNS {
        parts.push("more".to_owned());
    }
    match (parts.is_empty(), alike) {
        (true, 0) => "no blocks".to_owned(),
        (true, _) => "no further blocks".to_owned(),
        (false, _) => parts.join(" and "),
    }
}
