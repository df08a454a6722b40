//! Finds the size of image that a tree needs.

use fsaudit_formats::ext::dirent;
use fsaudit_formats::{Convert, Device, Layout, largest_group};
use fsaudit_tree::{Body, Node, Tree};

use super::attributes::large_values;
use super::editor::Editor;
use super::format::{add_lost_and_found, lay_out};
use super::parameters::Parameters;
use crate::error::{Error, Need, Result, Shortage};
use crate::{Clock, Format, MkfsOptions, Plan};

/// Each try is about 3% larger than the last, so these reach 20 times the first.
const TRIES: usize = 100;

pub fn build(format: Format, tree: &mut Tree, options: &MkfsOptions, clock: Clock) -> Result<Plan> {
    add_lost_and_found(tree, clock);
    let parameters = Parameters::new(format, options, clock, tree)?;
    if options.like_mke2fs {
        tree.make_holes(parameters.block_size.into())?;
    }
    build_with(&parameters, tree)
}

/// The geometry that an empty file system of so many bytes would get.
pub fn preview(format: Format, options: &MkfsOptions, size: u64) -> Result<Layout> {
    let clock = Clock::read()?;
    let parameters = Parameters::new(format, options, clock, &Tree::empty(clock.now))?;
    Ok(parameters.superblock(size)?.layout)
}

fn build_with(parameters: &Parameters<'_>, tree: &mut Tree) -> Result<Plan> {
    let options = parameters.options;
    let Some(size) = options.size else {
        return fit(parameters, tree, 0);
    };
    let shortage = match lay_out(parameters, size, tree) {
        Err(Error::NoSpace(shortage, None)) => shortage,
        result => return result,
    };
    if shortage == Shortage::Inodes
        || options
            .inodes
            .is_some_and(|inodes| u64::from(inodes) < parameters.needed_inodes)
    {
        let need = Need::Count {
            needed: parameters.needed_inodes,
            free: parameters.inodes(size),
        };
        return Err(Error::NoSpace(Shortage::Inodes, Some(need)));
    }
    if shortage == Shortage::BlocksForInodes && options.inodes.is_some() {
        return Err(Error::NoSpace(shortage, None));
    }
    let bytes = fit(parameters, tree, size)
        .map_err(|_| Error::NoSpace(shortage, None))?
        .overlay
        .size();
    Err(Error::NoSpace(shortage, Some(Need::ImageSize { bytes })))
}

/// Planning reads no content, so the surest way to a size that fits is to try.
fn fit(parameters: &Parameters<'_>, tree: &mut Tree, least: u64) -> Result<Plan> {
    let block_size = u64::from(parameters.block_size);
    let mut blocks = first_guess(parameters, tree).max(least / block_size);
    for _ in 0..TRIES {
        match lay_out(parameters, blocks.saturating_mul(block_size), tree) {
            Err(Error::NoSpace(Shortage::Blocks | Shortage::BlocksForInodes, None)) => {}
            Err(Error::NoSpace(Shortage::Inodes, None)) => {
                let need = Need::Count {
                    needed: parameters.needed_inodes,
                    free: parameters.inodes(0),
                };
                return Err(Error::NoSpace(Shortage::Inodes, Some(need)));
            }
            result => return result,
        }
        blocks += blocks / 32 + 16;
    }
    Err(Error::NoSpace(Shortage::Blocks, None))
}

/// How many blocks of data and entries `tree` has at least.
fn content_blocks(tree: &Tree, block_size: u64) -> u64 {
    let blocks_of = |node: &Node| match node.body() {
        Body::File(data) => data.stored_bytes().div_ceil(block_size),
        Body::Directory(children) => {
            let bytes: usize = children
                .keys()
                .map(|name| dirent::HEADER_SIZE + name.len())
                .sum();
            1 + bytes.to_u64() / block_size
        }
        _ => 0,
    };
    let values = large_values(tree, block_size).map(|size| size.div_ceil(block_size));
    tree.named_nodes().map(blocks_of).chain(values).sum()
}

/// How many blocks the image needs at least.
fn first_guess(parameters: &Parameters<'_>, tree: &Tree) -> u64 {
    let block_size = u64::from(parameters.block_size);
    let inodes = parameters.inodes(0);
    let inode_tables = inodes * u64::from(parameters.inode_size) / block_size;
    let content = content_blocks(tree, block_size)
        + inode_tables
        + parameters.options.extra_space / block_size;
    // For maps, bitmaps and descriptors.
    let overhead = content / 64 + 32;
    // A group has no more inodes than blocks.
    let per_group = u64::from(largest_group(parameters.block_size));
    let for_inodes = inodes.saturating_sub(1) / per_group * per_group;
    for_inodes.max(content + overhead + parameters.journal_blocks(content))
}

impl Editor {
    /// Says how much adding `tree` takes, once that has failed.
    pub fn lack_for(&self, tree: &Tree, shortage: Shortage) -> Error {
        let (least, free) = match shortage {
            Shortage::Inodes => (
                tree.named_nodes().count().to_u64(),
                self.free_before.inodes.count(),
            ),
            _ => (
                content_blocks(tree, self.layout().block_bytes()),
                self.free_before.blocks.count(),
            ),
        };
        Error::NoSpace(
            shortage,
            Some(Need::Count {
                needed: least.max(free + 1),
                free,
            }),
        )
    }
}
