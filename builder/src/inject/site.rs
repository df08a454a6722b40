//! An ext image being damaged. No victim is picked twice, so that one fault does not hide another.

use std::sync::Arc;

use foldhash::HashSet;
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::ext::{inode, refmap};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{FileKind, Group, Inode, InodeRows, RowSource, Volume, each_inode};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Run, RunSet, Unit, bitmap};

use super::{Attempt, Fault, Ground, Miss, Subject, allocation, checksums, directories, files};
use crate::edit::Original;
use crate::error::Result;
use crate::ext::Structures;
use crate::plan::Plan;

pub(super) struct Site {
    pub image: Image<'static>,
    pub disk: Structures,
    pub random: fastrand::Rng,
    /// What has been picked, by subject and number.
    taken: HashSet<(Subject, u64)>,
    /// Checksums are spoilt last, since other faults compute them afresh.
    pub spoilt_bitmaps: Vec<(GroupNo, Bitmap)>,
    pub spoilt_bytes: Vec<u64>,
}

impl Ground for Site {
    fn open(original: &Original, seed: u64) -> Result<Self> {
        let image = Image::open(Arc::clone(&original.device), &OpenOptions::default())?;
        let Some(layout) = Layout::of(image.volume())? else {
            refuse!("no superblock is usable; start from a healthy image")
        };
        let disk = Structures::new(
            Plan::over(Arc::clone(&original.device), layout.block_size),
            layout,
            image.volume().groups.clone(),
        )?;
        let (taken, spoilt_bitmaps, spoilt_bytes) = Default::default();
        let mut site = Self {
            image,
            disk,
            random: fastrand::Rng::with_seed(seed),
            taken,
            spoilt_bitmaps,
            spoilt_bytes,
        };
        if let Ok(counters) = original.find(refmap::FILE_NAME, false) {
            site.claim(Subject::Inode, counters.number.index());
        }
        Ok(site)
    }

    fn faults() -> Vec<&'static Fault<Self>> {
        [
            files::FAULTS,
            directories::FAULTS,
            allocation::FAULTS,
            checksums::FAULTS,
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    fn finish(mut self) -> Result<Plan> {
        for (group, which) in self.spoilt_bitmaps {
            self.disk.update_descriptor(group, |raw| {
                raw.set_bitmap_checksum(which, raw.bitmap_checksum(which) ^ 1)
            })?;
        }
        for offset in self.spoilt_bytes {
            self.disk.plan.bytes(offset, 1)?[0] ^= 1;
        }
        Ok(self.disk.plan)
    }
}

impl Site {
    pub fn volume(&self) -> &Volume {
        self.image.volume()
    }

    /// Says whether no fault has had this before.
    pub fn claim(&mut self, subject: Subject, number: u64) -> bool {
        self.taken.insert((subject, number))
    }

    pub fn is_spare(&self, inode: InodeNo) -> bool {
        !self.taken.contains(&(Subject::Inode, inode.index()))
    }

    /// Picks at random among the choices that `offer` makes for each named inode.
    pub fn choose<T>(
        &mut self,
        offer: impl Fn(&Self, &InodeRows, &Inode, &mut dyn FnMut(T)),
    ) -> Attempt<T> {
        let (mut chosen, mut seen, mut random) = (None, 0, self.random.fork());
        let system = self
            .volume()
            .ext
            .as_ref()
            .map(inode::system_files)
            .unwrap_or_default();
        let is_named = |rows: &InodeRows| match rows.number >= self.disk.layout.first_inode {
            true => rows.ea_inode.is_none() && !system.contains(&rows.number),
            false => rows.number == self.image.root(),
        };
        each_inode(&self.image, |rows| {
            let Some(inode) = rows.inode.as_ref().filter(|_| is_named(rows)) else {
                return;
            };
            offer(self, rows, inode, &mut |choice| {
                seen += 1;
                if random.u64(..seen) == 0 {
                    chosen = Some(choice);
                }
            });
        })?;
        chosen.ok_or(Miss::NoVictim)
    }

    pub fn pick(
        &mut self,
        kind: FileKind,
        suits: impl Fn(&InodeRows, &Inode) -> bool,
    ) -> Attempt<(InodeRows, Inode)> {
        let number = self.choose(|site, rows, inode, offer| {
            if inode.kind() == kind && site.is_spare(rows.number) && suits(rows, inode) {
                offer(rows.number);
            }
        })?;
        self.take(number)
    }

    pub fn take(&mut self, number: InodeNo) -> Attempt<(InodeRows, Inode)> {
        self.claim(Subject::Inode, number.index());
        let rows = self.image.inode(number)?;
        let inode = rows.inode.clone().ok_or(Miss::NoVictim)?;
        Ok((rows, inode))
    }

    pub fn pick_group(
        &mut self,
        subject: Subject,
        suits: impl Fn(&Layout, &Group) -> bool,
    ) -> Attempt<Group> {
        let groups = self.disk.groups.iter().filter(|group| {
            suits(&self.disk.layout, group)
                && !self.taken.contains(&(subject, group.index.0.into()))
        });
        let group = self
            .random
            .choice(groups.cloned().collect::<Vec<_>>())
            .ok_or(Miss::NoVictim)?;
        self.claim(subject, group.index.0.into());
        Ok(group)
    }

    /// One of `units` in a group whose bitmap has been written.
    fn pick_unit<T: Unit>(
        &mut self,
        subject: Subject,
        which: Bitmap,
        units: &RunSet<T>,
        of_group: fn(&Layout, GroupNo) -> Run<T>,
    ) -> Attempt<T> {
        let written = self
            .disk
            .groups
            .iter()
            .filter(|group| !group.flags.contains(which.uninit()));
        let units = units.intersection(
            &written
                .map(|group| of_group(&self.disk.layout, group.index))
                .collect(),
        );
        let step = if which == Bitmap::Blocks {
            self.disk.layout.blocks_per_cluster as usize
        } else {
            1
        };
        let nearby = units
            .units()
            .step_by(step)
            .filter(|unit| !self.taken.contains(&(subject, unit.index())))
            .take(1000);
        let unit = self
            .random
            .choice(nearby.collect::<Vec<_>>())
            .ok_or(Miss::NoVictim)?;
        self.claim(subject, unit.index());
        Ok(unit)
    }

    pub fn pick_block(&mut self, among: &RunSet<BlockNo>) -> Attempt<BlockNo> {
        self.pick_unit(Subject::Block, Bitmap::Blocks, among, Layout::group_blocks)
    }

    pub fn free_inode(&mut self) -> Attempt<InodeNo> {
        self.pick_unit(
            Subject::Inode,
            Bitmap::Inodes,
            &self.volume().free_inodes.clone(),
            Layout::group_inodes,
        )
    }

    pub fn mark_block(&mut self, block: BlockNo, is_used: bool) -> Attempt<()> {
        let (layout, group) = (&self.disk.layout, self.disk.layout.group_of_block(block));
        let bit =
            (block.0 - layout.group_span(group).start()) / u64::from(layout.blocks_per_cluster);
        Ok(self.disk.update_bitmap(group, Bitmap::Blocks, |bits| {
            bitmap::fill(bits, bit..bit + 1, is_used)
        })?)
    }

    pub fn mark_inode(&mut self, inode: InodeNo, is_used: bool) -> Attempt<()> {
        let group = self.disk.layout.group_of_inode(inode);
        let bit = inode.index() - self.disk.layout.group_inodes(group).start();
        Ok(self.disk.update_bitmap(group, Bitmap::Inodes, |bits| {
            bitmap::fill(bits, bit..bit + 1, is_used)
        })?)
    }
}
