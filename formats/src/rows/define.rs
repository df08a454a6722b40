//! Defines a row type once: its struct, its CSV form and its documentation.

use std::fmt;

use crate::text::{Cells, Line, RowError};

/// What a row type's columns are.
#[derive(Debug)]
pub struct Schema {
    /// The first cell of each row.
    pub name: &'static str,
    /// What a row says.
    pub about: &'static str,
    /// Whether the second cell is the number of the inode that the row belongs to.
    pub owned: bool,
    /// The cells after the name and the owner.
    pub columns: &'static [Column],
}

/// One column of a row type.
#[derive(Debug)]
pub struct Column {
    /// A name fit for a table's header.
    pub name: &'static str,
    /// What the cell holds.
    pub about: &'static str,
}

/// The cells after a row's name and owner.
pub(crate) trait Row: Default {
    const SCHEMA: &'static Schema;

    /// How many bytes writing them may touch.
    fn room(&self) -> usize;
    fn write(&self, line: &mut Line<'_>);

    /// Fills a row that has its defaults. Returning a new one would cost as much as reading it.
    fn read(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError>;
}

/// Columns after `@full` are absent from the classic dialect, and read from it as their defaults.
macro_rules! row {
    (
        $(#[doc = $about:literal])+
        $visibility:vis struct $row:ident: $name:literal, owned = $owned:literal {
            $($(#[doc = $doc:literal])+ $field:ident: $type:ty,)*
            $(@full $($(#[doc = $full_doc:literal])+ $full_field:ident: $full_type:ty,)*)?
        }
    ) => {
        $(#[doc = $about])+
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        $visibility struct $row {
            $($(#[doc = $doc])+ pub $field: $type,)*
            $($($(#[doc = $full_doc])+ pub $full_field: $full_type,)*)?
        }

        impl $crate::rows::Row for $row {
            const SCHEMA: &'static $crate::rows::Schema = &$crate::rows::Schema {
                name: $name,
                about: concat!($($about),+),
                owned: $owned,
                columns: &[
                    $($crate::rows::Column { name: stringify!($field), about: concat!($($doc),+) },)*
                    $($($crate::rows::Column { name: stringify!($full_field), about: concat!($($full_doc),+) },)*)?
                ],
            };

            #[inline(always)]
            fn room(&self) -> usize {
                use $crate::text::Cell;
                0 $(+ self.$field.room())* $($(+ self.$full_field.room())*)?
            }

            #[inline(always)]
            fn write(&self, line: &mut $crate::text::Line<'_>) {
                $(line.cell(&self.$field);)*
                $(if line.is_full() {
                    $(line.cell(&self.$full_field);)*
                })?
            }

            fn read(&mut self, cells: &mut $crate::text::Cells<'_>) -> Result<(), $crate::text::RowError> {
                $(self.$field = cells.column(stringify!($field))?;)*
                $(if cells.is_full() { $(self.$full_field = cells.column(stringify!($full_field))?;)* })?
                Ok(())
            }
        }
    };
}

/// An enum whose cell is one word. The first variant is the default.
macro_rules! keywords {
    (
        $(#[$attribute:meta])*
        pub enum $name:ident {
            $(#[$first_doc:meta])* $first:ident = $first_word:literal,
            $($(#[$doc:meta])* $variant:ident = $word:literal,)*
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name {
            $(#[$first_doc])* #[default] $first,
            $($(#[$doc])* $variant,)*
        }

        impl $name {
            /// The word that stands for this value in a dump.
            pub fn word(self) -> &'static str {
                match self {
                    Self::$first => $first_word,
                    $(Self::$variant => $word,)*
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.word())
            }
        }

        impl $crate::text::Cell for $name {
            const EXPECTED: &'static str = concat!("one of ", $first_word $(, ", ", $word)*);

            #[inline(always)]
            fn write(&self, line: &mut $crate::text::Line<'_>) {
                match self {
                    Self::$first => line.spelled($first_word.as_bytes()),
                    $(Self::$variant => line.spelled($word.as_bytes()),)*
                }
            }

            #[inline]
            fn read(cells: &mut $crate::text::Cells<'_>) -> Option<Self> {
                $(if cells.skip_exactly($word.as_bytes()) {
                    return Some(Self::$variant);
                })*
                let word = cells.next()?;
                [Self::$first, $(Self::$variant),*]
                    .into_iter()
                    .find(|known| word.eq_ignore_ascii_case(known.word().as_bytes()))
            }
        }
    };
}

/// Bytes kept by the [`InodeRows`](super::InodeRows) that hold the row, so that a row allocates nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Name {
    start: usize,
    end: usize,
}

impl Name {
    /// Notes what `append` adds to `store`.
    #[inline]
    pub(crate) fn stored(store: &mut Vec<u8>, append: impl FnOnce(&mut Vec<u8>)) -> Self {
        let start = store.len();
        append(store);
        Self {
            start,
            end: store.len(),
        }
    }

    pub(crate) fn len(self) -> usize {
        self.end - self.start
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
