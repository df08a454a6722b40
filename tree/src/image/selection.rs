//! Which files of an image to take.

/// A longer path leaves a folder no room for itself and a name within Linux's `PATH_MAX`.
pub(super) const LONGEST_PATH: usize = 3072;
/// An archive repeats the whole path for each member, so deep nesting would multiply its size.
const LONGEST_PATH_IN_ARCHIVE: usize = 16 << 10;

/// Which files of an image to take.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// The directory that becomes the root, or the one file that the root gets. Empty for all.
    pub path: Vec<u8>,
    /// With all, put what no path leads to in `lost+found`.
    pub rescue: bool,
    /// Add the deleted files whose content survives.
    pub deleted: bool,
    /// With `rescue`, leave in their places the directories that lie too deep for a folder of the
    /// host, but not for an archive.
    pub long_paths: bool,
}

impl Selection {
    pub(super) fn longest_path(&self) -> usize {
        match self.long_paths {
            true => LONGEST_PATH_IN_ARCHIVE,
            false => LONGEST_PATH,
        }
    }
}
