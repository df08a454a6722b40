//! Finds an inode in an image by its path or number.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use anyhow::bail;
use fsaudit_dumper::{Image, Lookup};
use fsaudit_formats::InodeNo;
use fsaudit_formats::rows::InodeRows;

/// A number is an inode; anything else is a path from the root, which may be a deleted one.
pub fn find(image: &Image<'_>, target: &OsStr, follow_last: bool) -> anyhow::Result<InodeRows> {
    let mut how = Lookup::default();
    (how.follow_last, how.deleted) = (follow_last, true);
    let rows = match target.to_str().and_then(|text| text.parse().ok()) {
        Some(number) => image.inode(InodeNo(number))?,
        None => image.find(target.as_bytes(), how)?,
    };
    if rows.inode.is_none() {
        bail!(
            "inode {} is blank or cannot be read; `fsaudit ls -r` lists those in use",
            rows.number
        );
    }
    Ok(rows)
}
