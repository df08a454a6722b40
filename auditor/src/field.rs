//! A field on disk by its C names, and what it holds.

use std::fmt;

use fsaudit_formats::ext::{descriptor, dirent, extent, xattr};
use fsaudit_formats::{Convert, FieldSpan, ext, minivsfs};

/// A member of a structure, or an element of an array.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub structure: &'static str,
    pub name: &'static str,
    /// The field's distance from the start of the structure.
    pub at: usize,
    pub width: usize,
}

/// What Linux, or the assignment, calls a structure.
pub(crate) trait CName {
    const NAME: &str;
}

macro_rules! c_names {
    ($($raw:ty: $name:literal,)*) => {$(
        impl CName for $raw {
            const NAME: &str = $name;
        }
    )*};
}

c_names! {
    ext::RawSuperblock: "ext4_super_block",
    descriptor::RawDescriptor: "ext4_group_desc",
    ext::RawInode: "ext4_inode",
    dirent::RawDirent: "ext4_dir_entry_2",
    extent::RawHeader: "ext4_extent_header",
    extent::RawExtent: "ext4_extent",
    xattr::RawBlockHeader: "ext4_xattr_header",
    xattr::RawEntry: "ext4_xattr_entry",
    minivsfs::RawSuperblock: "superblock_t",
    minivsfs::RawInode: "inode_t",
    minivsfs::RawEntry: "dirent64_t",
}

/// The size of what `select` picks. It is never called.
pub(crate) const fn width_of<S, F>(_select: fn(&S) -> &F) -> usize {
    size_of::<F>()
}

/// The [`WrongField`] for a member of a raw structure that starts at byte 0. `[_]` after an array
/// stands for one element.
macro_rules! field {
    ($raw:ty, $name:ident) => { field!(@of $raw, $name, |raw: &$raw| &raw.$name) };
    ($raw:ty, $name:ident[_]) => { field!(@of $raw, $name, |raw: &$raw| &raw.$name[0]) };
    (@of $raw:ty, $name:ident, $select:expr) => {
        $crate::WrongField::of(const {
            &$crate::field::Field {
                structure: <$raw as $crate::field::CName>::NAME,
                name: stringify!($name),
                at: std::mem::offset_of!($raw, $name),
                width: $crate::field::width_of($select),
            }
        })
    };
}

impl Field {
    pub const fn new(structure: &'static str, name: &'static str, at: usize, width: usize) -> Self {
        Self {
            structure,
            name,
            at,
            width,
        }
    }

    /// The first element of a structure that is nothing but an array, such as a bitmap.
    pub const fn of_array(structure: &'static str, width: usize) -> Self {
        Self::new(structure, "", 0, width)
    }

    /// Each member of the structure `S`, which has those `spans`.
    pub fn all_of<S: CName>(spans: &[FieldSpan]) -> Vec<Self> {
        let field = |span: &FieldSpan| Self::new(S::NAME, span.name, span.at, span.width);
        spans.iter().map(field).collect()
    }
}

/// The bytes that a finding is about. It is displayed by its C names, as in
/// `ext4_inode.i_block[3]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WrongField {
    /// The field's first byte, counted from the start of the file system.
    pub offset: u64,
    field: &'static Field,
    element: Option<u32>,
    found: Option<u64>,
    expected: Option<u64>,
}

impl WrongField {
    /// `field` in a structure that starts at byte 0, with nothing known of its value.
    pub(crate) fn of(field: &'static Field) -> Self {
        Self {
            offset: field.at.to_u64(),
            field,
            element: None,
            found: None,
            expected: None,
        }
    }

    /// Moves the field's structure from byte 0 to the byte `start`.
    pub(crate) fn within(mut self, start: u64) -> Self {
        self.offset = self.offset.saturating_add(start);
        self
    }

    /// Moves from the first element of an array to the element `index`.
    pub(crate) fn element(mut self, index: u64) -> Self {
        self.element = Some(index.to_u32());
        let distance = index.saturating_mul(self.field.width.to_u64());
        self.within(distance)
    }

    pub(crate) fn holding(mut self, value: impl Into<u64>) -> Self {
        self.found = Some(value.into());
        self
    }

    pub(crate) fn expecting(self, value: impl Into<u64>) -> Self {
        self.maybe_expecting(Some(value.into()))
    }

    pub(crate) fn maybe_expecting(self, expected: Option<u64>) -> Self {
        Self { expected, ..self }
    }

    /// The field holds `found`, and only `expected` is right.
    pub(crate) fn mismatch(self, found: impl Into<u64>, expected: impl Into<u64>) -> Self {
        self.holding(found).expecting(expected)
    }

    /// The bits in which what the field holds differs from what it should.
    pub(crate) fn wrong_bits(&self) -> Option<u64> {
        Some(self.found? ^ self.expected?)
    }

    pub(crate) fn expect_flipped(&mut self, bits: u64) {
        self.expected = self.found.map(|found| found ^ bits);
    }

    /// What the field holds, in the order of the disk, if the rows tell.
    pub fn found(&self) -> Option<Vec<u8>> {
        self.found.map(|value| self.bytes_of(value))
    }

    /// What the field should hold, if only one value is right.
    pub fn expected(&self) -> Option<Vec<u8>> {
        // The fault may lie in another half of the same number.
        let expected = self.expected.map(|value| self.bytes_of(value));
        expected.filter(|bytes| self.found().as_ref() != Some(bytes))
    }

    /// What the field holds as text, if that is likelier than a number.
    pub fn as_text(&self) -> Option<String> {
        /// Two bytes are letters by chance too often.
        const SHORTEST: usize = 3;
        let bytes = self.found()?;
        let text = std::str::from_utf8(&bytes).ok()?.trim_end_matches('\0');
        let is_printable = text
            .bytes()
            .all(|byte| byte.is_ascii_graphic() || byte == b' ');
        let is_checksum = ["checksum", "crc", "csum", "hash"]
            .iter()
            .any(|word| self.field.name.contains(word));
        (is_printable && text.len() >= SHORTEST && !is_checksum).then(|| text.to_owned())
    }

    fn bytes_of(&self, value: u64) -> Vec<u8> {
        value
            .to_le_bytes()
            .into_iter()
            .take(self.field.width)
            .collect()
    }
}

impl fmt::Display for WrongField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.field.structure)?;
        if !self.field.name.is_empty() {
            write!(f, ".{}", self.field.name)?;
        }
        match self.element {
            Some(index) => write!(f, "[{index}]"),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use fsaudit_formats::ext::RawInode;

    #[test]
    fn an_element_has_its_offset_its_name_and_its_bytes() {
        let wrong = field!(RawInode, i_block[_])
            .within(1000)
            .element(3)
            .holding(0x6374_652f_u32);
        assert_eq!(wrong.offset, 1000 + 40 + 12);
        assert_eq!(wrong.to_string(), "ext4_inode.i_block[3]");
        assert_eq!(wrong.found().unwrap(), b"/etc");
        assert_eq!(wrong.as_text().unwrap(), "/etc");
    }

    #[test]
    fn a_small_number_is_no_text() {
        let wrong = field!(RawInode, i_size_lo).within(0).holding(0x4141_u32);
        assert_eq!(wrong.as_text(), None);
    }
}
