//! Finds out what a device holds, and does the same for each region inside it.

use std::ops::Range;
use std::sync::Arc;

use fsaudit_formats::region::{Content, Flaw, Lingering};
use fsaudit_formats::rows::FileSystem;
use fsaudit_formats::text::CsvDump;
use fsaudit_formats::{Device, Limit, ReadError};

use super::name::VolumeName;
use super::node::{Node, RegionRole};
use super::region::Region;
use crate::containers::{Unpacking, Unread, Window, signature, unread_in_map};
use crate::ext::has_backup;
use crate::image::find_file_system;
use crate::{OpenOptions, Result};

/// An archive of disks with LVM, whose volumes are partitioned, has four.
const DEPTH_LIMIT: usize = 6;
const REGION_LIMIT: usize = 1024;
/// An archive may hold many disks, so each of its images raises that limit by so much.
const REGIONS_PER_MEMBER: usize = 16;

/// The whole of `device`, and after each region those inside it.
pub(super) fn explore(
    name: VolumeName,
    device: Box<dyn Device>,
    options: &OpenOptions,
) -> Result<Vec<Region>> {
    let map = options.rescue_map.as_deref();
    let mut explorer = Explorer {
        options,
        unread: map.map(unread_in_map).transpose()?,
        unpacking: unpacking(device.size(), options),
        regions: 0,
        members: 0,
    };
    let mut whole = Node::new(device.into(), RegionRole::of_file(options.may_be_unrelated));
    explorer.explore(&mut whole);
    let mut regions = Vec::new();
    whole.list(&name, None, options, &mut regions);
    Ok(regions)
}

/// For an input of `size` bytes, or a pipe if that is `u64::MAX`.
pub(super) fn unpacking(size: u64, options: &OpenOptions) -> Unpacking {
    let mut unpacking = Unpacking::new(size, options.unpack_limit);
    unpacking.starts_anyhow = options.offset.is_some();
    unpacking.accepts_cut = options.accept_cut;
    unpacking
}

pub(super) struct Explorer<'a> {
    pub options: &'a OpenOptions,
    /// The unread ranges of the whole input, until they are applied.
    unread: Option<Vec<Range<u64>>>,
    pub unpacking: Unpacking,
    regions: usize,
    members: usize,
}

impl Explorer<'_> {
    pub fn explore(&mut self, node: &mut Node) {
        if node.region.content != Content::Missing {
            let outcome = self.look_into(node);
            node.conclude(outcome);
        }
    }

    /// Fails unless `node` may have so many more regions inside it.
    pub fn make_room(&mut self, node: &Node, children: usize) -> Result<(), Limit> {
        if node.depth == DEPTH_LIMIT {
            return Err(Limit::Nesting { depth: DEPTH_LIMIT });
        }
        self.regions += children;
        let count = REGION_LIMIT + REGIONS_PER_MEMBER * self.members;
        if self.regions > count {
            let what = "partitions and volumes";
            return Err(Limit::Parts { what, count });
        }
        Ok(())
    }

    pub fn make_room_for_member(&mut self) -> Result<(), Limit> {
        self.members += 1;
        let (what, count) = ("images in archives", self.unpacking.most_images);
        if self.members > count {
            return Err(Limit::Parts { what, count });
        }
        Ok(())
    }

    fn look_into(&mut self, node: &mut Node) -> Result<Content> {
        let is_expected = node.role == RegionRole::File;
        match self.unwrap(node) {
            // A large packed log or initramfs is as unrelated as a small one.
            Err(ReadError::Limit(Limit::UnknownContent { .. })) if !is_expected => {
                return Ok(Content::Unrecognised);
            }
            unwrapped => unwrapped?,
        }
        if node.role != RegionRole::Part {
            if node.device.size() == 0 {
                return Err(ReadError::Empty);
            }
            if let Some(content) = self.look_into_archive(node)? {
                return Ok(content);
            }
            if let Some(unread) = self.unread.take() {
                node.device = Arc::new(Unread::new(Arc::clone(&node.device), unread));
            }
            if let Some(offset) = self.options.offset {
                node.device = Arc::new(Window::new(Arc::clone(&node.device), offset, u64::MAX));
                node.region.size = node.device.size();
                return self.content_of(node);
            }
        }
        if let Some(container) = self.look_into_disk(node)? {
            return Ok(container);
        }
        let content = self.content_of(node)?;
        if content != Content::Unrecognised || node.region.lingering().is_some() {
            return Ok(content);
        }
        Ok(match node.role {
            RegionRole::Part => {
                signature::boot_loader(&node.device)?.map_or(content, Content::Foreign)
            }
            // Reading it as a dump says best what is wrong with it.
            RegionRole::File if node.depth == 0 => Content::Dump,
            _ if CsvDump::recognises(&node.device)? => Content::Dump,
            _ => content,
        })
    }

    fn content_of(&self, node: &mut Node) -> Result<Content> {
        let content = content_of(&node.device, self.options.backup)?;
        if matches!(content, Content::Foreign(_)) && has_backup(&node.device)? {
            let flaw = Flaw::Overwritten(Lingering::Superblock);
            node.region.flaws.push(flaw);
        }
        Ok(content)
    }

    fn unwrap(&mut self, node: &mut Node) -> Result<()> {
        let outer = Arc::clone(&node.device);
        let mut flaws = Vec::new();
        node.device =
            self.unpacking
                .take_off_wrappers(Arc::clone(&outer), &mut node.budget, &mut flaws)?;
        if !Arc::ptr_eq(&outer, &node.device) {
            node.region.size = node.device.size();
        }
        // A partition is larger than what was written to it, and the rest may be anything.
        if node.role != RegionRole::Part {
            node.region.flaws.extend(flaws);
        }
        Ok(())
    }
}

fn content_of(device: &dyn Device, prefers_backup: bool) -> Result<Content> {
    match find_file_system(device, prefers_backup) {
        Ok(file_system) => Ok(Content::FileSystem(file_system)),
        // The device holds a volume all the same, and opening it says why it cannot be read.
        Err(ReadError::UnreadableFeatures(_)) => Ok(Content::FileSystem(FileSystem::Ext4)),
        Err(ReadError::Unrecognised { looks_like }) => Ok(match looks_like {
            None => Content::Unrecognised,
            Some(signature::LVM) => Content::Opaque(signature::LVM),
            Some(name) => signature::identify(device)?.unwrap_or(Content::Foreign(name)),
        }),
        Err(error) => Err(error),
    }
}
