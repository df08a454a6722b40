//! Mends an image, and keeps as much of its data as the image allows.
//!
//! A repair goes in rounds. Each audits the planned image, and has the first stage that can do
//! something about the findings add to the plan. The stages are ordered by how sure they are: what
//! the image proves comes before what is inferred, and cutting off comes last. A step that
//! would drop a readable file is not taken.
//!
//! ```
//! use fsaudit_builder::ImageFile;
//! use fsaudit_builder::repair::Destination;
//!
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../samples/damaged/ext4.img");
//! let repair = ImageFile::at(path).repair(&Destination::Nowhere, &Default::default())?;
//! assert!(repair.remaining.is_empty());
//! assert!(repair.files.is_empty(), "every file comes through whole");
//! # Ok::<(), fsaudit_builder::error::Error>(())
//! ```

mod evidence;
mod ext;
mod fates;
mod flip;
mod gate;
mod minivsfs;
mod names;
mod rounds;
mod stage;
mod state;
mod step;
mod target;

use std::path::{Path, PathBuf};

use fsaudit_dumper::{OpenOptions, inputs_of};

use crate::ImageFile;
use crate::error::Result;
use crate::write::LockedImage;
use target::ChosenVolume;

pub use fates::{AffectedFile, Fate};
pub use rounds::{Repair, in_memory, mends, uncover};
pub use step::{Basis, Step};

/// Where a repair goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    /// The repair is only planned.
    Nowhere,
    /// A new file. Of a raw disk it is a copy of the whole, and otherwise of the file system alone.
    Copy(PathBuf),
    /// The image itself, which must be raw, through the recovery log.
    InPlace,
}

impl ImageFile {
    /// Repairs the image's only volume, or the one that its name or `options` choose.
    pub fn repair(&self, destination: &Destination, options: &OpenOptions) -> Result<Repair> {
        let target = || ChosenVolume::open(self, options);
        match destination {
            Destination::Nowhere => target()?.plan_only(),
            Destination::Copy(path) => {
                let inputs = inputs_of(self.path(), options);
                let output = self.claim(path, &inputs)?;
                target()?.repair_copy(output)
            }
            Destination::InPlace => target()?.repair_in_place(None),
        }
    }

    /// Repairs in place, once the bytes that are replaced are safe in the new file `undo_file`.
    pub fn repair_undoably(&self, undo_file: &Path, options: &OpenOptions) -> Result<Repair> {
        let inputs = inputs_of(self.path(), options);
        let output = self.claim(undo_file, &inputs)?;
        ChosenVolume::open(self, options)?.repair_in_place(Some(output))
    }

    /// Takes back the repair that wrote `undo_file`, unless the image has changed since.
    pub fn undo(&self, undo_file: &Path) -> Result<()> {
        let mut image = LockedImage::lock(&self.address().file)?;
        image.recover(&self.listener)?;
        image.undo(undo_file)
    }
}
