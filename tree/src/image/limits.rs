//! What kind of image it is, and how much content it can account for.

use fsaudit_dumper::Image;
use fsaudit_formats::rows::{Features, FileSystem, RowSource};
use fsaudit_formats::{Allowance, Proportion};

use crate::tree::Medium;

pub(super) fn medium(image: &Image<'_>) -> Medium {
    match image.volume().file_system() {
        FileSystem::Ext2s => Medium::Ext2s,
        FileSystem::MiniVsfs => Medium::MiniVsfs,
        _ => Medium::Ext,
    }
}

/// Maps that repeat blocks could otherwise make a small image stand for any amount of content.
pub(super) fn allowance(image: &Image<'_>) -> Allowance {
    const BASE: u64 = 64 << 20;
    /// A sparse image may stand for so many times the bytes that it stores.
    const SPARSENESS: u64 = 1000;
    const TIMES_THE_IMAGE: u64 = 2;
    const TIMES_AN_IMAGE_THAT_SHARES: u64 = 1000;
    let has_shared_blocks = image.volume().features().contains(Features::SHARED_BLOCKS);
    let may_share = has_shared_blocks || medium(image) == Medium::Ext2s;
    let times_the_image = if may_share {
        TIMES_AN_IMAGE_THAT_SHARES
    } else {
        TIMES_THE_IMAGE
    };
    Allowance::for_image(
        image.bytes(),
        Proportion {
            base: BASE,
            times_the_image,
            sparseness: SPARSENESS,
        },
    )
}
