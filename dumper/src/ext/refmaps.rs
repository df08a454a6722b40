//! Turns the counters of ext2s into runs.

use std::io;

use fsaudit_formats::BlockNo;
use fsaudit_formats::ext::refmap;
use fsaudit_formats::raw::words;
use fsaudit_formats::rows::{Part, Refcount, Unreadable, Volume};

use super::disk::Disk;
use super::groups::{Obstacle, note_unreadable, obstacles};

pub(super) fn read(disk: &Disk<'_>, volume: &mut Volume) -> io::Result<()> {
    let obstacles = obstacles(disk, &volume.groups, refmap::blocks);
    let mut buffer = Vec::new();
    for (group, obstacle) in volume.groups.iter().zip(obstacles) {
        let is_cut = refmap::blocks(group).end() > disk.present_blocks;
        if let Some(obstacle) = obstacle.or(is_cut.then_some(Obstacle::PastTheEnd)) {
            let row = Unreadable::new(Part::Refmap, group.index.0.into(), obstacle);
            note_unreadable(&mut volume.unreadable, row);
            continue;
        }
        let counters = words(disk.read(group.refmap, refmap::BLOCKS, &mut buffer)?);
        for (block, references) in disk.layout.group_span(group.index).iter().zip(counters) {
            add(&mut volume.refcounts, block, references);
        }
        disk.device.budget().may_keep(&volume.refcounts)?;
    }
    Ok(())
}

fn add(rows: &mut Vec<Refcount>, block: BlockNo, references: u32) {
    match rows.last_mut() {
        _ if references == 0 => {}
        Some(last) if last.first + last.count == block && last.references == references => {
            last.count += 1
        }
        _ => rows.push(Refcount {
            first: block,
            count: 1,
            references,
        }),
    }
}
