//! The patches of a log, and how an image stands to them.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_formats::host::with_path;
use fsaudit_formats::recovery_log::{MAGIC, PATCH_LIMIT, RawHeader, RawPatch, SECTOR, VERSION};
use fsaudit_formats::{
    ByteNo, Convert, Device, FileDevice, Overlay, Resized, Run, RunSet, load, recovery_log, words,
};

/// How an image stands to a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The log is finished, and the image has only some of it, or none yet.
    HalfWritten,
    /// The log is unfinished, or the image has all of it.
    Needless,
    /// The image is neither as it was nor as the log would make it.
    OtherImage,
}

/// What an image holds in the sectors that a log changes.
#[derive(Clone, Copy, Default)]
pub(super) struct LoggedSectors {
    pub has_old: bool,
    pub has_new: bool,
}

struct Patch {
    raw: RawPatch,
    /// Where the patch's body starts in the log.
    body_at: u64,
}

impl Patch {
    /// The bytes of the image that it replaces.
    fn bytes(&self) -> Range<u64> {
        let start = self.raw.offset.get();
        start..start.saturating_add(self.raw.size().to_u64())
    }

    fn new_bytes_at(&self) -> u64 {
        self.body_at + self.raw.old_checksums_size().to_u64()
    }
}

pub struct RecoveryLog {
    pub path: PathBuf,
    /// Whether the image must hold a part of the log to count as the log's own.
    pub(super) needs_proof: bool,
    file: FileDevice,
    image_size: u64,
    /// The size that the image gets, if that is another.
    pub new_size: Option<u64>,
    /// None if the log was never finished.
    patches: Vec<Patch>,
}

impl RecoveryLog {
    /// The log at `path`, if there is one.
    pub fn open(path: &Path) -> io::Result<Option<Self>> {
        let log = path.is_file().then(|| Self::read(path, |_| true));
        log.transpose().map_err(with_path(path))
    }

    /// A log is read as unfinished unless the size of its image `is_wanted`.
    pub(super) fn read(path: &Path, is_wanted: impl Fn(u64) -> bool) -> io::Result<Self> {
        let file = FileDevice::open(path)?;
        let header: RawHeader = load(&file.read_up_to(0, size_of::<RawHeader>())?);
        let image_size = header.image_size.get();
        let (patches, new_size) = if header.magic != MAGIC || !is_wanted(image_size) {
            Default::default()
        } else if header.version > VERSION {
            let why = "this recovery log is from a newer fsaudit; use that to finish the edit";
            return Err(io::Error::other(why));
        } else {
            read_patches(&file, image_size)?.unwrap_or_default()
        };
        Ok(Self {
            path: path.to_owned(),
            needs_proof: false,
            file,
            image_size,
            new_size,
            patches,
        })
    }

    pub fn is_finished(&self) -> bool {
        !self.patches.is_empty()
    }

    /// The first patch only identifies the image. Whatever it changes, a later one changes too.
    fn changes(&self) -> &[Patch] {
        self.patches.get(1..).unwrap_or_default()
    }

    /// Calls `visit` with each offset in the image and the bytes that belong there.
    pub fn each_change(
        &self,
        mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        for patch in self.changes().iter().filter(|it| !it.raw.erases()) {
            let new = (self.file).read_up_to(patch.new_bytes_at(), patch.raw.size())?;
            visit(patch.bytes().start, &new)?;
        }
        Ok(())
    }

    /// The bytes of the image that are to be erased.
    pub fn erased(&self) -> RunSet<ByteNo> {
        let erasing = self.changes().iter().filter(|it| it.raw.erases());
        let bytes = erasing.map(Patch::bytes);
        bytes.map(|it| Run::between(it.start, it.end)).collect()
    }

    pub fn progress(&self, image: &dyn Device) -> io::Result<Progress> {
        Ok(match self.sectors_of(image)? {
            None => Progress::OtherImage,
            Some(found) if found.has_old && !found.has_new && self.needs_proof => {
                Progress::OtherImage
            }
            Some(found) if found.has_old => Progress::HalfWritten,
            Some(_) => Progress::Needless,
        })
    }

    /// None if `image` is another one than the log's.
    pub(super) fn sectors_of(&self, image: &dyn Device) -> io::Result<Option<LoggedSectors>> {
        let mut found = LoggedSectors::default();
        match self.new_size {
            Some(size) if image.size() == size => found.has_new = true,
            _ if self.is_finished() && image.size() != self.image_size => return Ok(None),
            new_size => found.has_old = new_size.is_some(),
        }
        let image = Resized {
            device: image,
            size: u64::MAX,
        };
        for patch in &self.patches {
            let mut body = self.file.read_up_to(patch.body_at, patch.raw.body_size())?;
            body.resize(patch.raw.old_checksums_size() + patch.raw.size(), 0);
            let (old_checksums, new) = body.split_at(patch.raw.old_checksums_size());
            let current = image.read_up_to(patch.bytes().start, new.len())?;
            let sectors = current.chunks(SECTOR).zip(new.chunks(SECTOR));
            for ((current, new), old_checksum) in sectors.zip(words(old_checksums)) {
                let is_old = recovery_log::sector_checksum(current) == old_checksum;
                let is_new = current == new;
                if !is_old && !is_new {
                    return Ok(None);
                }
                found.has_old |= !is_new;
                found.has_new |= !is_old;
            }
        }
        Ok(Some(found))
    }

    /// Where the log's volume starts in its image, and the size of that image.
    pub(super) fn place(&self) -> Option<(u64, u64)> {
        Some((self.patches.first()?.bytes().start, self.image_size))
    }

    /// Makes the log one of an image of `size` bytes in which its volume begins at `start`. Says
    /// whether all of it lies within that image.
    pub(super) fn move_to(&mut self, start: u64, size: u64) -> bool {
        let (old_start, _) = self.place().unwrap_or_default();
        self.image_size = size;
        for patch in &mut self.patches {
            let offset = patch.raw.offset.get().wrapping_sub(old_start);
            patch.raw.offset.set(offset.wrapping_add(start));
        }
        self.new_size.is_none() && self.patches.iter().all(|patch| patch.bytes().end <= size)
    }

    /// `image` as the log completes it.
    pub(super) fn over(self, image: Box<dyn Device>) -> Box<dyn Device> {
        let base: Arc<dyn Device> = match self.new_size {
            Some(size) => Arc::new(Resized {
                device: image,
                size,
            }),
            None => image.into(),
        };
        let mut completed = Overlay::new(base, SECTOR.to_u32());
        for patch in self.changes() {
            let Range { start, end } = patch.bytes();
            match patch.raw.erases() {
                true => {
                    completed.erase(Run::between(start / SECTOR.to_u64(), end / SECTOR.to_u64()))
                }
                false => completed.redirect(start..end, patch.new_bytes_at()),
            }
        }
        Box::new(completed.with_log(Some(Arc::new(self.file))))
    }
}

/// All patches, and the image's new size.
type LogContent = (Vec<Patch>, Option<u64>);

/// None if a patch is damaged or the last is missing.
fn read_patches(file: &FileDevice, image_size: u64) -> io::Result<Option<LogContent>> {
    let mut patches = Vec::new();
    let mut position = size_of::<RawHeader>().to_u64();
    loop {
        let raw: RawPatch = load(&file.read_up_to(position, size_of::<RawPatch>())?);
        let patch = Patch {
            raw,
            body_at: position + size_of::<RawPatch>().to_u64(),
        };
        position = patch.body_at + raw.body_size().to_u64();
        if raw.size() > PATCH_LIMIT || position > file.size() {
            return Ok(None);
        }
        let body = file.read_up_to(patch.body_at, raw.body_size())?;
        if raw.checksum != raw.computed_checksum(&body) {
            return Ok(None);
        }
        if raw.length == 0 {
            let new_size = Some(raw.offset.get()).filter(|&size| size != 0);
            let size = image_size.max(raw.offset.get());
            let fits = patches.iter().all(|it: &Patch| it.bytes().end <= size);
            return Ok(fits.then_some((patches, new_size)));
        }
        patches.push(patch);
    }
}

#[cfg(test)]
mod tests {
    use zerocopy::IntoBytes;

    use super::*;

    /// A log that turns two sectors of zeros into ones.
    fn log_bytes(version: u32) -> Vec<u8> {
        let header = RawHeader {
            magic: MAGIC,
            version: version.into(),
            image_size: 1024.into(),
        };
        let change = recovery_log::encode_patch(0, &[0; 1024], Some(&[1; 1024]));
        let end = recovery_log::encode_patch(0, &[], Some(&[]));
        [header.as_bytes(), &change, &change, &end].concat()
    }

    fn read(bytes: &[u8]) -> io::Result<RecoveryLog> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        RecoveryLog::read(file.path(), |_| true)
    }

    #[test]
    fn each_sector_is_old_or_new_or_of_another_image() {
        let log = read(&log_bytes(1)).unwrap();
        let progress = |first: u8, second: u8| {
            log.progress(&[[first; SECTOR], [second; SECTOR]].concat())
                .unwrap()
        };
        assert_eq!(progress(0, 0), Progress::HalfWritten);
        assert_eq!(progress(1, 0), Progress::HalfWritten);
        assert_eq!(progress(1, 1), Progress::Needless);
        assert_eq!(progress(1, 2), Progress::OtherImage);
    }

    #[test]
    fn a_log_without_its_end_is_unfinished() {
        let bytes = log_bytes(1);
        assert!(!read(&bytes[..bytes.len() - 1]).unwrap().is_finished());
    }

    #[test]
    fn a_log_with_a_changed_byte_is_unfinished() {
        let mut bytes = log_bytes(1);
        bytes[100] ^= 1;
        assert!(!read(&bytes).unwrap().is_finished());
    }

    #[test]
    fn a_newer_log_is_refused() {
        assert!(
            read(&log_bytes(VERSION + 1)).is_err_and(|error| error.to_string().contains("newer"))
        );
    }
}
