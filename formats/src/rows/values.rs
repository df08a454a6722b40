//! Values that only rows have.

use std::fmt;

/// Bytes kept by the [`InodeRows`](super::InodeRows) that hold the row, so that a row allocates
/// nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Name {
    start: usize,
    end: usize,
}

impl Name {
    /// Appends `bytes` to `store`.
    #[inline]
    pub(crate) fn keep(store: &mut Vec<u8>, bytes: &[u8]) -> Self {
        let start = store.len();
        store.extend_from_slice(bytes);
        Self::since(start, store)
    }

    /// What has been appended to `store` since its length was `start`.
    #[inline]
    pub(crate) fn since(start: usize, store: &[u8]) -> Self {
        Self {
            start,
            end: store.len(),
        }
    }

    #[inline]
    pub(crate) fn bytes(self, store: &[u8]) -> &[u8] {
        store.get(self.start..self.end).unwrap_or_default()
    }
}

/// Like a [`Name`], but binary: its cell is `0x` and two hexadecimal digits a byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Blob(pub Name);

/// A magic number, hash or checksum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hex(pub u32);

impl fmt::Display for Hex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}
