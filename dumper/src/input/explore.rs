//! Finds out what a device holds, and does the same for each region inside it.

use std::ops::Range;
use std::sync::Arc;

use fsaudit_formats::region::{Content, Flaw, Lingering};
use fsaudit_formats::rows::FileSystem;
use fsaudit_formats::text::CsvDump;
use fsaudit_formats::{Device, Limit, ReadError, SectorSize};

use super::name::VolumeName;
use super::node::{Node, Role};
use super::region::Region;
use crate::OpenOptions;
use crate::containers::{Unpacking, Unread, Window, signature, unread_in_map};
use crate::ext::has_backup;
use crate::image::find_file_system;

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
) -> Result<Vec<Region>, ReadError> {
    let map = options.rescue_map.as_deref();
    let mut explorer = Explorer {
        offset: options.offset,
        sector_size: options.sector_size,
        prefers_backup: options.backup,
        unread: map.map(unread_in_map).transpose()?,
        unpacking: unpacking(device.size(), options),
        regions: 0,
        members: 0,
    };
    let mut whole = Node::new(
        device.into(),
        Role::File {
            may_be_unrelated: options.may_be_unrelated,
        },
    );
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

pub(super) struct Explorer {
    offset: Option<u64>,
    pub sector_size: Option<SectorSize>,
    pub prefers_backup: bool,
    /// Those of the whole input, until they are applied.
    unread: Option<Vec<Range<u64>>>,
    pub unpacking: Unpacking,
    regions: usize,
    members: usize,
}

impl Explorer {
    pub fn explore(&mut self, node: &mut Node) {
        if node.content != Content::Missing {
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

    fn look_into(&mut self, node: &mut Node) -> Result<Content, ReadError> {
        let is_expected = node.role
            == Role::File {
                may_be_unrelated: false,
            };
        match self.unwrap(node) {
            // A large packed log or initramfs is as unrelated as a small one.
            Err(ReadError::Limit(Limit::UnknownContent { .. })) if !is_expected => {
                return Ok(Content::Unrecognised);
            }
            unwrapped => unwrapped?,
        }
        if let Role::File { .. } = node.role {
            if node.device.size() == 0 {
                return Err(ReadError::Empty);
            }
            if let Some(content) = self.look_into_archive(node)? {
                return Ok(content);
            }
            if let Some(unread) = self.unread.take() {
                node.device = Arc::new(Unread::new(Arc::clone(&node.device), unread));
            }
            if let Some(offset) = self.offset {
                node.device = Arc::new(Window::new(Arc::clone(&node.device), offset, u64::MAX));
                node.size = node.device.size();
                return self.content_of(node);
            }
        }
        if let Some(container) = self.look_into_disk(node)? {
            return Ok(container);
        }
        let content = self.content_of(node)?;
        let is_overwritten = |flaw: &Flaw| matches!(flaw, Flaw::Overwritten(_));
        if content != Content::Unrecognised || node.flaws.iter().any(is_overwritten) {
            return Ok(content);
        }
        Ok(match node.role {
            Role::Part => signature::boot_loader(&node.device)?.map_or(content, Content::Foreign),
            // Reading it as a dump says best what is wrong with it.
            Role::File {
                may_be_unrelated: false,
            } if node.depth == 0 => Content::Dump,
            Role::File { .. } if CsvDump::recognises(&node.device)? => Content::Dump,
            Role::File { .. } => content,
        })
    }

    fn content_of(&self, node: &mut Node) -> Result<Content, ReadError> {
        let content = content_of(&node.device, self.prefers_backup)?;
        if matches!(content, Content::Foreign(_)) && has_backup(&node.device)? {
            node.flaws.push(Flaw::Overwritten(Lingering::Superblock));
        }
        Ok(content)
    }

    fn unwrap(&mut self, node: &mut Node) -> Result<(), ReadError> {
        let outer = Arc::clone(&node.device);
        let mut flaws = Vec::new();
        node.device =
            self.unpacking
                .take_off_wrappers(Arc::clone(&outer), &mut node.budget, &mut flaws)?;
        if !Arc::ptr_eq(&outer, &node.device) {
            node.size = node.device.size();
        }
        // A partition is larger than what was written to it, and the rest may be anything.
        if node.role != Role::Part {
            node.flaws.extend(flaws);
        }
        Ok(())
    }
}

fn content_of(device: &dyn Device, prefers_backup: bool) -> Result<Content, ReadError> {
    match find_file_system(device, prefers_backup) {
        Ok(file_system) => Ok(Content::FileSystem(file_system)),
        // It is a volume all the same, and opening it says why it cannot be read.
        Err(ReadError::UnreadableFeatures(_)) => Ok(Content::FileSystem(FileSystem::Ext4)),
        Err(ReadError::Unrecognised { looks_like: None }) => Ok(Content::Unrecognised),
        Err(ReadError::Unrecognised {
            looks_like: Some(signature::LVM),
        }) => Ok(Content::Opaque(signature::LVM)),
        Err(ReadError::Unrecognised {
            looks_like: Some(name),
        }) => Ok(signature::identify(device)?.unwrap_or(Content::Foreign(name))),
        Err(error) => Err(error),
    }
}
