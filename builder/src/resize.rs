//! Gives an image another size, by building it afresh beside itself.

use std::sync::Arc;

use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_editor::clock::Clock;
use fsaudit_editor::error::{Result, Uneditable};
use fsaudit_editor::original::Original;
use fsaudit_editor::{conservation, ext};
use fsaudit_formats::Device;
use fsaudit_tree::{Selection, Tree};

use crate::ImageFile;
use crate::write::{self, LockedImage};

impl ImageFile {
    /// Gives an image of ext2, ext3 or ext4 `size` bytes, or else the least that hold its files.
    /// Returns its new size.
    ///
    /// The files keep all but the numbers of their inodes. The new image takes the name only once it
    /// is whole, so it needs room beside the old one.
    pub fn resize(&self, size: Option<u64>) -> Result<u64> {
        let address = self.address();
        if address.is_part() || (address.file.exists() && !address.file.is_file()) {
            return Err(Uneditable::NotWholeFile.into());
        }
        let locked = LockedImage::lock(&address.file)?;
        locked.recover(&self.listener)?;
        let volume = locked.volume(&address)?;
        let original = Original::open(Arc::clone(&volume.device), &[])?;
        volume.require_no_mirror(original.size())?;
        volume.warn_of_trailers(original.size(), &self.listener)?;

        let image = Image::open(Arc::clone(&volume.device), &OpenOptions::default())?;
        let mut tree = Tree::from_image(&Arc::new(image), &Selection::default())?;
        let plan = ext::rebuild(&original, &mut tree, size, Clock::read()?)?;
        if let Some(note) = tree.notes().iter().find(|note| note.is_damage) {
            return Err(Uneditable::Unreadable(note.to_string()).into());
        }
        conservation::verify_build(&plan, &tree)?;
        let written = write::succeed(&locked, &plan, &self.listener);
        locked.device.vouch_for(written)?;
        Ok(plan.overlay.size())
    }
}
