//! The files that an input is read from.

use std::path::Path;

use fsaudit_base::output::Inputs;
use fsaudit_containers::evidence;

use super::name::VolumeName;
use crate::OpenOptions;
use crate::recovery_log::path_beside;

/// Every file that [`open`](crate::open) reads for `path`, so that no output replaces one. `-` is
/// standard input.
pub fn inputs_of(path: &Path, options: &OpenOptions) -> Inputs {
    let mut inputs = Inputs::default();
    let (file, _) = VolumeName::split(path);
    for image in options.journal.iter().chain([&file]) {
        inputs.add_image(image);
        for segment in evidence::segments(image) {
            inputs.add_image(&segment);
        }
    }
    inputs.add(&path_beside(&file));
    options.rescue_map.iter().for_each(|map| inputs.add(map));
    inputs
}
