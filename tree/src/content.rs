//! The content of a regular file, left where it is.

use std::fs::File;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::{fmt, io};

use fsaudit_dumper::files::File as ImageFile;
use fsaudit_formats::host::{read_exactly, with_path};
use fsaudit_formats::{
    ByteNo, Convert, Device, Run, RunSet, Segment, Shelf, aligned, read_segments, segments_within,
};

/// The most bytes that are read at once.
pub(crate) const PIECE: u64 = 256 << 10;

/// The bytes of a regular file. One is made from a `Vec<u8>`.
#[derive(Clone)]
pub struct Content {
    pub(crate) origin: Origin,
    pub(crate) size: u64,
    /// In ascending order, and within the size.
    pub(crate) segments: Vec<Segment>,
}

#[derive(Clone)]
pub(crate) enum Origin {
    /// A file of the host, which is opened for each reading, since a tree has more files than may
    /// be open.
    Path(PathBuf),
    Device(Arc<dyn Device>),
}

impl From<Vec<u8>> for Content {
    fn from(bytes: Vec<u8>) -> Self {
        Self::whole(Arc::new(bytes))
    }
}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes in {:?}", self.size, self.segments)
    }
}

/// The stored bytes of a file in an image, one after the other and without the holes.
struct Packed<'a> {
    file: &'a ImageFile<'a>,
    /// Each segment leads from these bytes to those of the file.
    places: Content,
}

impl Device for Packed<'_> {
    fn size(&self) -> u64 {
        self.places.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let read = |at, part: &mut [u8]| self.file.salvage_at(at, part).map(drop);
        self.places.read_with(offset, buffer, read)
    }
}

impl Content {
    /// A file whose stored `ranges` lie at their own offsets in `origin`.
    pub(crate) fn in_place(
        origin: Origin,
        size: u64,
        ranges: impl IntoIterator<Item = Range<u64>>,
    ) -> Self {
        let ranges = ranges.into_iter();
        let segments = ranges.map(|bytes| Segment {
            at: bytes.start,
            bytes,
        });
        Self {
            origin,
            size,
            segments: segments.collect(),
        }
    }

    /// All the bytes of `device`.
    pub(crate) fn whole(device: Arc<dyn Device>) -> Self {
        let size = device.size();
        Self::in_place(Origin::Device(device), size, (size > 0).then_some(0..size))
    }

    /// A copy on `shelf` of a file in an image, which stays as it is when the image changes.
    pub fn copy_of(file: &ImageFile<'_>, shelf: &mut Shelf) -> io::Result<Self> {
        let inline = 0..file.inline_bytes().len().to_u64().min(file.size());
        let stored = file.segments().map(|(bytes, _)| bytes);
        let mut places = Self::from(Vec::new());
        let mut segments = Vec::new();
        for bytes in stored.chain([inline]).filter(|bytes| !bytes.is_empty()) {
            let at = places.size;
            places.size += bytes.end - bytes.start;
            places.segments.push(Segment {
                bytes: at..places.size,
                at: bytes.start,
            });
            segments.push(Segment { bytes, at });
        }
        Ok(Self {
            origin: Origin::Device(shelf.put(&Packed { file, places })?.into()),
            size: file.size(),
            segments,
        })
    }

    /// All empty files share one, since an archive may have very many.
    pub(crate) fn shared(self) -> Arc<Self> {
        static EMPTY: LazyLock<Arc<Content>> = LazyLock::new(|| Arc::new(Vec::new().into()));
        match self.size {
            0 => Arc::clone(&EMPTY),
            _ => Arc::new(self),
        }
    }

    /// How many bytes the file has, holes included.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// What is no hole, in ascending order.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// How many bytes the file has without the holes.
    pub fn stored_bytes(&self) -> u64 {
        self.segments.iter().map(|it| it.run().len()).sum()
    }

    /// The bytes that the segments cover, with neighbours joined.
    pub(crate) fn stored(&self) -> RunSet<ByteNo> {
        self.segments.iter().map(Segment::run).collect()
    }

    /// Reads the bytes from `offset` into `buffer`, leaving it as it is for holes and past the end.
    pub fn read_over_zeros(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match &self.origin {
            Origin::Device(device) => {
                self.read_with(offset, buffer, |at, part| device.read_at(at, part))
            }
            Origin::Path(path) => {
                let file = File::open(path).map_err(with_path(path))?;
                self.read_with(offset, buffer, |at, part| read_exactly(&file, at, part))
                    .map_err(with_path(path))
            }
        }
    }

    /// Reads `bytes` into `buffer`, which grows as needed, and returns them.
    pub(crate) fn load<'b>(
        &self,
        bytes: Run<ByteNo>,
        buffer: &'b mut Vec<u8>,
    ) -> io::Result<&'b [u8]> {
        let loaded = aligned(buffer, bytes.len().to_usize());
        let first = segments_within(&self.segments, bytes.start()..bytes.end()).next();
        if !first.is_some_and(|segment| segment.run().covers(bytes)) {
            loaded.fill(0);
        }
        self.read_over_zeros(bytes.start(), loaded)?;
        Ok(loaded)
    }

    /// Calls `visit` with all that is stored, piece by piece, and the offset of each.
    pub fn each_piece(
        &self,
        buffer: &mut Vec<u8>,
        mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        for piece in self.stored().runs().flat_map(|run| run.pieces(PIECE)) {
            visit(piece.start(), self.load(piece, buffer)?)?;
        }
        Ok(())
    }

    fn read_with(
        &self,
        offset: u64,
        buffer: &mut [u8],
        read: impl Fn(u64, &mut [u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        read_segments(&self.segments, offset, buffer, |at, skipped, part| {
            read(at + skipped, part)
        })
    }
}
