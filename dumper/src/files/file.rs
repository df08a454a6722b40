//! The content of a file, and the doubts about it.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use fsaudit_formats::ext::xattr;
use fsaudit_formats::rows::{FileKind, Inode, InodeFlags, InodeRows, Storage};
use fsaudit_formats::{
    ByteNo, Cause, Convert, Device, FileErrorKind, FileMap, Limit, Run, RunSet, Segment, overlap,
    read_segments,
};

use super::location::Location;
use super::lookup::Lookup;
use super::map_doubts::{self, Bounds};
use super::metadata::{Memory, Metadata};
use crate::ext::{inline_content, segments_of};
use crate::image::Inodes;
use crate::{Image, Result};

/// A damaged size would otherwise give zeros without end. A file without doubts has no limit.
const HOLE_LIMIT: u64 = 16 << 30;
/// A sparse image may stand for so many times the bytes that it stores. The rest counts as holes.
const SPARSENESS: u64 = 1000;
const BUFFER_BYTES: usize = 1 << 20;

/// Bytes of a file that cannot be vouched for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("bytes {} to {} cannot be vouched for, since {cause}", bytes.start, bytes.end - 1)]
pub struct Doubt {
    /// The bytes in doubt; never none.
    pub bytes: Range<u64>,
    /// Why the bytes are in doubt.
    pub cause: Cause,
}

impl Doubt {
    /// All bytes from `start` on.
    fn from_byte(start: u64, cause: Cause) -> Self {
        let bytes = start..u64::MAX;
        Self { bytes, cause }
    }
}

impl From<Doubt> for io::Error {
    fn from(doubt: Doubt) -> Self {
        Self::new(io::ErrorKind::InvalidData, doubt)
    }
}

/// A file that is open for reading.
///
/// Holes read as zeros. Reading stops before bytes that cannot be vouched for, and then fails with
/// an error that holds the [`Doubt`]. [`File::salvage_at`] reads those too.
pub struct File<'a> {
    device: &'a dyn Device,
    size: u64,
    /// The start of the content, if the inode holds it.
    inline: Vec<u8>,
    /// In ascending order, and without overlap.
    segments: Vec<Segment>,
    /// In ascending order, and without overlap.
    doubts: Vec<Doubt>,
    position: u64,
}

impl Image<'_> {
    /// Opens a regular file. A path's symbolic links are followed. The content of a link that is
    /// named in any other way is its target.
    pub fn open_file<'p>(&self, location: impl Into<Location<'p>>) -> Result<File<'_>> {
        let location = location.into();
        let metadata = self.lookup(location, Lookup::FOLLOWING)?;
        if !matches!(metadata.kind(), FileKind::File | FileKind::Symlink) {
            return Err(FileErrorKind::WrongKind(metadata.kind()).about(location));
        }
        self.open_inode(&metadata)
    }

    /// Like [`Image::open_file`], for a file or link that has been looked up.
    pub fn open_inode(&self, metadata: &Metadata) -> Result<File<'_>> {
        File::of_rows(self, &*self.rows_of(metadata)?, metadata.memory())
    }

    /// Like [`Image::open_file`], for one whose rows are at hand.
    pub fn open_rows(&self, rows: &InodeRows) -> Result<File<'_>> {
        File::of_rows(self, rows, None)
    }
}

impl<'a> File<'a> {
    fn of_rows(image: &'a Image<'_>, rows: &InodeRows, memory: Option<&Memory>) -> Result<Self> {
        let (device, layout) = image.device_and_layout()?;
        let Some(inode) = &rows.inode else {
            return Err(FileErrorKind::UnusedInode(rows.number).about(Location::Inode(rows.number)));
        };
        let mut file = Self {
            device: device.unmetered(),
            size: inode.size,
            inline: Vec::new(),
            segments: Vec::new(),
            doubts: Vec::new(),
            position: 0,
        };
        if let Some(link) = &rows.symlink {
            file.inline = rows.bytes(link.target).to_vec();
            file.size = file.inline.len().to_u64();
        } else if let (Storage::Inline, Some(memory)) = (inode.storage, memory) {
            file.inline.clone_from(&memory.inline);
        } else if let (Storage::Inline, Inodes::Ext(inodes)) = (inode.storage, &image.inodes) {
            let slot = inodes.slot(rows.number)?;
            file.inline = slot.map(|slot| inline_content(&slot)).unwrap_or_default();
        } else {
            file.segments = segments_of(&FileMap::of(rows, layout), layout, file.device, file.size);
        }
        let mut doubts = file.all_doubts(rows, inode, &image.bounds()?);
        doubts.extend(file.omitted_doubts(&image.omitted));
        if memory.is_some_and(|memory| memory.doubt.is_some()) {
            doubts.push(Doubt::from_byte(0, Cause::Deleted));
        }
        file.doubts = without_overlap(doubts, file.size);
        Ok(file)
    }

    fn all_doubts(&self, rows: &InodeRows, inode: &Inode, bounds: &Bounds<'_>) -> Vec<Doubt> {
        let mut doubts = Vec::new();
        let is_short_link = inode.storage == Storage::None;
        for (cause, blocks) in map_doubts::find(rows, inode, bounds) {
            if is_short_link && cause == Cause::MissingBlocks {
                continue;
            }
            for run in blocks.runs() {
                let bytes = bounds.layout.bytes_in(run.start())..bounds.layout.bytes_in(run.end());
                doubts.push(Doubt { bytes, cause });
            }
        }
        if inode.storage == Storage::Inline && !self.has_inline_attribute(rows) {
            doubts.push(Doubt::from_byte(Inode::POINTER_BYTES, Cause::MalformedMap));
        }
        if inode.flagged(InodeFlags::ENCRYPT) {
            doubts.push(Doubt::from_byte(0, Cause::Encrypted));
        }
        if rows.deleted.is_some() {
            doubts.push(Doubt::from_byte(0, Cause::Deleted));
        }
        doubts
    }

    fn omitted_doubts(&self, omitted: &RunSet<ByteNo>) -> Vec<Doubt> {
        let mut doubts = Vec::new();
        for segment in &self.segments {
            let on_device = Run::new(ByteNo(segment.at), segment.bytes.end - segment.bytes.start);
            for run in omitted.within(on_device) {
                let start = segment.bytes.start + (run.start() - segment.at);
                let (bytes, cause) = (start..start + run.len(), Cause::Omitted);
                doubts.push(Doubt { bytes, cause });
            }
        }
        doubts
    }

    /// Whether the attribute with the rest of the inline data is there, and could be read.
    fn has_inline_attribute(&self, rows: &InodeRows) -> bool {
        let mut attributes = rows.xattrs.iter();
        let found = attributes.find(|row| xattr::is_inline_data(row.prefix, rows.bytes(row.name)));
        found.is_some_and(|row| {
            Inode::POINTER_BYTES + u64::from(row.value_size) == self.inline.len().to_u64()
        })
    }

    /// How many bytes the file has.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The start of the content, if the inode holds it.
    pub fn inline_bytes(&self) -> &[u8] {
        &self.inline
    }

    /// The bytes that lie in blocks, each segment with its offset in the image.
    pub fn segments(&self) -> impl Iterator<Item = (Range<u64>, u64)> + '_ {
        self.segments.iter().map(|it| (it.bytes.clone(), it.at))
    }

    /// The bytes that cannot be vouched for, in ascending order and each with its gravest cause.
    pub fn doubts(&self) -> &[Doubt] {
        &self.doubts
    }

    /// The bytes for which nothing is stored, in ascending order. Those that are not in doubt
    /// are true zeros.
    pub fn holes(&self) -> impl Iterator<Item = Range<u64>> + '_ {
        let stored = self.segments.iter().map(|segment| segment.bytes.clone());
        let mut start = self.inline.len().to_u64();
        let end = std::iter::once(self.size..self.size);
        stored.chain(end).filter_map(move |stored| {
            let hole = start..stored.start;
            start = stored.end;
            (!hole.is_empty()).then_some(hole)
        })
    }

    /// Fills `buffer` from `offset` with what is there, in doubt or not, and with zeros where
    /// nothing is. Returns how many bytes of it the file has.
    pub fn salvage_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer
            .len()
            .min(self.size.saturating_sub(offset).to_usize());
        let buffer = &mut buffer[..length];
        buffer.fill(0);
        let (part, skipped) = overlap(buffer, offset, 0..self.inline.len().to_u64());
        if !part.is_empty() {
            part.copy_from_slice(&self.inline[skipped.to_usize()..][..part.len()]);
        }
        let read = |at: &u64, skipped, part: &mut [u8]| self.device.read_at(at + skipped, part);
        read_segments(&self.segments, offset, buffer, read)?;
        Ok(length)
    }

    /// Writes all that [`File::salvage_at`] gives, unless the file is in doubt and mostly holes.
    pub fn salvage_to(&self, out: &mut dyn Write) -> Result<()> {
        let mapped: u64 = self.segments.iter().map(|it| it.run().len()).sum();
        let stood_for = self.device.stored_bytes().saturating_mul(SPARSENESS);
        let present = self.device.size().min(stood_for);
        if !self.doubts.is_empty() && self.size - mapped.min(present) > HOLE_LIMIT {
            let (size, bytes) = (self.size, HOLE_LIMIT);
            return Err(Limit::Holes { size, bytes }.into());
        }
        let mut buffer = vec![0; BUFFER_BYTES.min(self.size.to_usize())];
        for offset in (0..self.size).step_by(BUFFER_BYTES) {
            let length = self.salvage_at(offset, &mut buffer)?;
            out.write_all(&buffer[..length])?;
        }
        Ok(())
    }
}

/// Cuts `doubts` off at `size`, and gives each byte only the first of its causes.
fn without_overlap(mut doubts: Vec<Doubt>, size: u64) -> Vec<Doubt> {
    doubts.sort_by_key(|doubt| doubt.cause);
    let mut covered = RunSet::default();
    let mut kept = Vec::new();
    for of_one_cause in doubts.chunk_by(|one, next| one.cause == next.cause) {
        let cause = of_one_cause[0].cause;
        let within_size =
            |doubt: &Doubt| Run::<ByteNo>::between(doubt.bytes.start, doubt.bytes.end.min(size));
        let bytes: RunSet<_> = of_one_cause.iter().map(within_size).collect();
        for run in bytes.minus(&covered).runs() {
            let bytes = run.start()..run.end();
            kept.push(Doubt { bytes, cause });
        }
        covered = covered.union(&bytes);
    }
    kept.sort_by_key(|doubt| doubt.bytes.start);
    kept
}

impl Read for File<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let next = self
            .doubts
            .partition_point(|doubt| doubt.bytes.end <= self.position);
        let mut length = buffer.len();
        if let Some(doubt) = self.doubts.get(next) {
            if doubt.bytes.start <= self.position {
                return Err(doubt.clone().into());
            }
            length = length.min((doubt.bytes.start - self.position).to_usize());
        }
        let length = self.salvage_at(self.position, &mut buffer[..length])?;
        self.position += length.to_u64();
        Ok(length)
    }
}

impl Seek for File<'_> {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(distance) => self.size.checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

#[cfg(test)]
mod tests {
    use fsaudit_formats::{InodeNo, Pointer, ReadError};

    use super::*;
    use crate::OpenOptions;

    const SAMPLE: &[u8] = include_bytes!("../../../samples/healthy/ext2.img");
    /// A file with 19 blocks of 1 KiB from block 30 on, with the numbers from 1 a line each.
    const NUMBERS: InodeNo = InodeNo(16);

    fn image(bytes: &[u8]) -> Image<'static> {
        Image::open(bytes.to_vec(), &OpenOptions::default()).unwrap()
    }

    fn changed<'a>(image: &'a Image<'_>, change: impl Fn(&mut Inode)) -> File<'a> {
        let mut rows = image.inode(NUMBERS).unwrap();
        change(rows.inode.as_mut().unwrap());
        image.open_rows(&rows).unwrap()
    }

    fn doubt(bytes: Range<u64>, cause: Cause) -> Doubt {
        Doubt { bytes, cause }
    }

    #[test]
    fn content_is_read_through_an_indirect_block_and_from_any_place() {
        let image = image(SAMPLE);
        let mut file = changed(&image, |_| {});
        let expected: String = (1..=4000).map(|number| format!("{number}\n")).collect();
        assert_eq!(io::read_to_string(&mut file).unwrap(), expected);
        file.seek(SeekFrom::End(-5)).unwrap();
        assert_eq!(io::read_to_string(&mut file).unwrap(), "4000\n");
        assert!(file.seek(SeekFrom::Current(-20_000)).is_err());
    }

    #[test]
    fn a_hole_that_the_sector_count_confirms_is_zeros() {
        let image = image(SAMPLE);
        let file = changed(&image, |inode| {
            inode.pointers[1] = Pointer(0);
            inode.sectors -= 2;
        });
        assert_eq!(file.doubts(), []);
        assert!(file.holes().eq(std::iter::once(1024..2048)));
        let mut bytes = [1; 1024];
        file.salvage_at(1024, &mut bytes).unwrap();
        assert_eq!(bytes, [0; 1024]);
    }

    #[test]
    fn a_hole_that_the_sector_count_denies_is_in_doubt() {
        let image = image(SAMPLE);
        let file = changed(&image, |inode| inode.pointers[1] = Pointer(0));
        assert_eq!(file.doubts(), [doubt(1024..2048, Cause::MissingBlocks)]);
    }

    #[test]
    fn reading_stops_before_a_pointer_to_metadata_or_past_the_end() {
        let image = image(SAMPLE);
        for wrong in [5, 5000] {
            let mut file = changed(&image, |inode| inode.pointers[2] = Pointer(wrong));
            assert_eq!(file.doubts(), [doubt(2048..3072, Cause::InvalidPointer)]);
            let mut sound = Vec::new();
            assert!(file.read_to_end(&mut sound).is_err());
            assert_eq!(sound, SAMPLE[30 * 1024..32 * 1024]);
        }
    }

    #[test]
    fn blocks_that_a_cut_image_lacks_are_in_doubt() {
        let image = image(&SAMPLE[..50 * 1024]);
        let file = image.open_file(&b"/home/notes/todo.txt"[..]).unwrap();
        assert_eq!(file.doubts(), [doubt(0..29, Cause::PastTheEnd)]);
    }

    #[test]
    fn ciphertext_is_not_given_as_content() {
        let image = image(SAMPLE);
        let file = changed(&image, |inode| inode.flags |= InodeFlags::ENCRYPT);
        assert_eq!(file.doubts(), [doubt(0..file.size(), Cause::Encrypted)]);
    }

    #[test]
    fn a_wild_size_gives_no_endless_zeros() {
        let image = image(SAMPLE);
        let file = changed(&image, |inode| inode.size = 1 << 60);
        let refusal = file.salvage_to(&mut io::sink());
        assert!(matches!(
            refusal,
            Err(ReadError::Limit(Limit::Holes { .. }))
        ));
    }

    #[test]
    fn each_byte_has_only_its_gravest_cause() {
        let doubts = vec![
            doubt(0..u64::MAX, Cause::Deleted),
            doubt(2..4, Cause::PastTheEnd),
        ];
        let expected = [
            doubt(0..2, Cause::Deleted),
            doubt(2..4, Cause::PastTheEnd),
            doubt(4..9, Cause::Deleted),
        ];
        assert_eq!(without_overlap(doubts, 9), expected);
    }
}
