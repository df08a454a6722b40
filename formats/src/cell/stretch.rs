//! Cells that usually repeat those of the row before, and are then copied or compared as text.

use super::traits::{CellSink, Cells};
use crate::rows::RecentStretches;

/// Longer text is not remembered.
const LONGEST: usize = 48;

/// The values of some cells that lie side by side.
pub(crate) trait Stretch: Copy + PartialEq {
    /// Where its kind is remembered.
    fn recent(all: &mut RecentStretches) -> &mut Option<Spelling<Self>>;

    fn write_cells(&self, sink: &mut impl CellSink);

    fn read_cells<C: Cells>(cells: &mut C) -> Result<Self, C::Error>;
}

/// A stretch with its text.
pub(crate) struct Spelling<S> {
    pub value: S,
    /// The text, and then anything.
    pub padded: [u8; LONGEST],
    pub length: usize,
}

impl<S> Spelling<S> {
    #[inline(always)]
    pub fn new(value: S, text: &[u8]) -> Option<Self> {
        let length = text.len();
        let mut padded = [0; LONGEST];
        padded.get_mut(..length)?.copy_from_slice(text);
        Some(Self {
            value,
            padded,
            length,
        })
    }

    #[inline(always)]
    pub fn text(&self) -> &[u8] {
        &self.padded[..self.length]
    }
}
