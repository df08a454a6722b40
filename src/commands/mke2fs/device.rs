//! What Linux says about the writes that suit a block device.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use rustix::fs::{major, minor};

/// A number of bytes in the device's `queue` folder, such as `minimum_io_size`; none if `path` is
/// no block device, or the device does not say.
pub fn queue_limit(path: &Path, name: &str) -> Option<u32> {
    let metadata = fs::metadata(path).ok()?;
    let device = metadata
        .file_type()
        .is_block_device()
        .then(|| metadata.rdev())?;
    let folder = format!("/sys/dev/block/{}:{}", major(device), minor(device));
    // A partition has the queue of its disk.
    let read = |queue| fs::read_to_string(format!("{folder}/{queue}/{name}")).ok();
    let text = ["queue", "../queue"].into_iter().find_map(read)?;
    text.trim().parse().ok().filter(|&bytes| bytes > 0)
}
