//! LVM2: the label of a physical volume, the text that describes its group, and linear volumes.

mod group;
mod label;
mod text;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_formats::{Device, read_segments, require_within, segments_within};

use super::Window;
use group::Segment;

pub use group::{Layout, VolumeGroup};
pub use label::{PhysicalVolume, has_label};

type Piece = fsaudit_formats::Segment<Window<Arc<dyn Device>>>;

pub struct Linear {
    pieces: Vec<Piece>,
    stored_bytes: u64,
}

impl Linear {
    /// None if a segment is on a member that is not there. If a member is cut off, the volume ends
    /// where its first byte is missing.
    pub fn new(segments: &[Segment], members: &[Option<Arc<dyn Device>>]) -> Option<Self> {
        let window = |it: &Segment| {
            Some(Window::new(
                members[it.member].clone()?,
                it.start,
                it.length,
            ))
        };
        let windows: Vec<_> = segments.iter().map(window).collect::<Option<_>>()?;
        let stored = members.iter().flatten().map(Device::stored_bytes);
        let mut volume = Self {
            pieces: Vec::new(),
            stored_bytes: stored.fold(0, u64::saturating_add),
        };
        for (segment, at) in segments.iter().zip(windows) {
            let is_whole = at.size() == segment.length;
            let bytes = volume.size()..volume.size() + at.size();
            volume.pieces.push(Piece { bytes, at });
            if !is_whole {
                break;
            }
        }
        Some(volume)
    }
}

impl Device for Linear {
    fn size(&self) -> u64 {
        self.pieces.last().map_or(0, |last| last.bytes.end)
    }

    fn stored_bytes(&self) -> u64 {
        self.size().min(self.stored_bytes)
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        let of_piece = |piece: &Piece| {
            let start = piece.bytes.start;
            let omitted = piece.at.omitted_bytes().into_iter();
            omitted.map(move |bytes| start + bytes.start..start + bytes.end)
        };
        self.pieces.iter().flat_map(of_piece).collect()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        let is_hole = |piece: &Piece| {
            let Range { start, end } = piece.bytes;
            piece
                .at
                .is_hole(bytes.start.max(start) - start..bytes.end.min(end) - start)
        };
        bytes.end <= self.size() && segments_within(&self.pieces, bytes.clone()).all(is_hole)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        require_within(self.size(), offset, buffer)?;
        read_segments(&self.pieces, offset, buffer, Device::read_at)
    }
}
