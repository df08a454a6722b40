//! Cells that usually repeat those of the row before, and are then copied or compared as text.

use std::any::Any;

/// Longer text is not remembered.
const LONGEST: usize = 48;

/// The last cells of each kind that were written, or read.
#[derive(Default)]
pub(crate) struct RecentCells([Option<Box<dyn Any + Send>>; 4]);

impl RecentCells {
    #[inline(always)]
    pub fn get<S: 'static>(&self, slot: usize) -> Option<&Spelling<S>> {
        self.0[slot].as_ref()?.downcast_ref()
    }

    #[inline(always)]
    pub fn remember<S: Send + 'static>(&mut self, slot: usize, value: S, text: &[u8]) {
        let Some(spelling) = Spelling::new(value, text) else {
            return;
        };
        match self.0[slot].as_mut().and_then(|old| old.downcast_mut()) {
            Some(old) => *old = spelling,
            None => self.0[slot] = Some(Box::new(spelling)),
        }
    }
}

/// The values of some cells, with their text.
pub(crate) struct Spelling<S> {
    pub value: S,
    /// The text, and then anything.
    pub padded: [u8; LONGEST],
    pub length: usize,
}

impl<S> Spelling<S> {
    #[inline(always)]
    fn new(value: S, text: &[u8]) -> Option<Self> {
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
