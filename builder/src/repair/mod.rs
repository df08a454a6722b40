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

mod ext;
mod fates;
mod flip;
mod gate;
mod minivsfs;
mod names;
mod resized;
mod rounds;
mod stage;
mod state;
mod step;
mod target;
mod witness;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use fates::{AffectedFile, Fate};
use fsaudit_auditor::{Finding, Kind};
use fsaudit_base::budget::Budget;
use fsaudit_dumper::OpenOptions;
use fsaudit_formats::Device;
use state::{Length, State};
pub use step::{Basis, Step};
use target::Target;

use crate::ImageFile;
use crate::error::Result;
use crate::write::LockedImage;

/// Where a repair goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    /// It is only planned.
    Nowhere,
    /// A new file. Of a raw disk it is a copy of the whole, and otherwise of the file system alone.
    Copy(PathBuf),
    /// The image itself, which must be raw, through the recovery log.
    InPlace,
}

/// What a repair does, and what it leaves.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Repair {
    /// The errors before it.
    pub found: Vec<Finding>,
    /// Its changes, in their order.
    pub steps: Vec<Step>,
    /// How many more there are than could be listed.
    pub unlisted_steps: usize,
    /// Each file that does not come through whole, in the order of the paths. This comes from
    /// comparing the files before and after, and is never cut short.
    pub files: Vec<AffectedFile>,
    /// The errors after it. The image had each of them before.
    pub remaining: Vec<Finding>,
    /// Why some were given up on.
    pub obstacles: Vec<String>,
    /// Of a repair that is only planned: whether [`Destination::InPlace`] would write it.
    pub suits_in_place: bool,
}

/// Whether a repair has a way to mend findings of this kind. It may still fail to mend one.
pub fn mends(kind: &Kind) -> bool {
    ext::STAGES
        .all()
        .chain(minivsfs::STAGES.all())
        .any(|stage| stage.mends.contains(&kind))
}

/// Repairs a bare file system in memory, and returns the result too.
#[doc(hidden)]
pub fn in_memory(device: Arc<dyn Device>) -> Result<(Repair, Arc<dyn Device>)> {
    let budget = Budget::for_raw(device.size());
    let (repair, state) = rounds::run(State::open(device, budget, Length::Free)?)?;
    Ok((repair, state.overlay.clone()))
}

impl ImageFile {
    /// Repairs the image's only volume, or the one that its name or `options` choose.
    pub fn repair(&self, destination: &Destination, options: &OpenOptions) -> Result<Repair> {
        let target = Target::open(self, options)?;
        match destination {
            Destination::Nowhere => target.plan_only(),
            Destination::Copy(output) => target.repair_copy(output),
            Destination::InPlace => target.repair_in_place(None),
        }
    }

    /// Repairs in place, once the bytes that are replaced are safe in the new file `undo_file`.
    pub fn repair_undoably(&self, undo_file: &Path, options: &OpenOptions) -> Result<Repair> {
        Target::open(self, options)?.repair_in_place(Some(undo_file))
    }

    /// Takes back the repair that wrote `undo_file`, unless the image has changed since.
    pub fn undo(&self, undo_file: &Path) -> Result<()> {
        let image = LockedImage::lock(&self.address().file)?;
        image.recover(&self.listener)?;
        image.undo(undo_file)
    }
}
