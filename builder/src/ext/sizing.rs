//! Finds the size of image that a tree needs.

use fsaudit_formats::ext::dirent;
use fsaudit_formats::{Convert, Device, Layout, largest_group};
use fsaudit_tree::{Body, Node, Tree};

use super::attributes::large_values;
use super::editor::{Editor, FreeSpace};
use super::format::{LOST_AND_FOUND, LOST_AND_FOUND_PERMISSIONS, lay_out};
use super::parameters::Parameters;
use crate::error::{Error, Need, Result, Shortage};
use crate::{Clock, Format, MkfsOptions, Plan};

/// Each try is about 3% larger than the last, so these reach 20 times the first.
const TRIES: usize = 100;

pub fn build(format: Format, tree: &mut Tree, options: &MkfsOptions, clock: Clock) -> Result<Plan> {
    if tree.child(Tree::ROOT, LOST_AND_FOUND).is_none() {
        let directory = Node::directory(LOST_AND_FOUND_PERMISSIONS, clock.now);
        tree.add(Tree::ROOT, LOST_AND_FOUND, directory);
    }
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
    let needed = parameters.needed_inodes;
    if shortage == Shortage::Inodes || options.inodes.is_some_and(|it| u64::from(it) < needed) {
        return Err(Shortage::Inodes.counted(needed, parameters.inodes(size)));
    }
    if shortage == Shortage::BlocksForInodes && options.inodes.is_some() {
        return Err(shortage.into());
    }
    let fitting = fit(parameters, tree, size).map_err(|_| shortage)?;
    let bytes = fitting.overlay.size();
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
                return Err(
                    Shortage::Inodes.counted(parameters.needed_inodes, parameters.inodes(0))
                );
            }
            result => return result,
        }
        blocks += blocks / 32 + 16;
    }
    Err(Shortage::Blocks.into())
}

/// How many blocks of data and entries `tree` has at least.
fn content_blocks(tree: &Tree, block_size: u64) -> u64 {
    let blocks_of = |node: &Node| match node.body() {
        Body::File(data) => data.stored_bytes().div_ceil(block_size),
        Body::Directory(children) => {
            let records = children.keys().map(|name| dirent::HEADER_SIZE + name.len());
            1 + records.sum::<usize>().to_u64() / block_size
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
        let (FreeSpace { blocks, inodes }, size) = (&self.free_before, self.layout().block_bytes());
        let (least, free) = match shortage {
            Shortage::Inodes => (tree.named_nodes().count().to_u64(), inodes.count()),
            _ => (content_blocks(tree, size), blocks.count()),
        };
        shortage.counted(least.max(free + 1), free)
    }
}
