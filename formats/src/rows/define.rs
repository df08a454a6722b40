//! Defines a row type once: its struct, its CSV form and its documentation.

use serde::ser::SerializeSeq;

use super::cell::{CellWriter, Cells, RowError};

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

/// Something that is read from the cells after a row's name and owner.
pub(crate) trait FromCells: Default {
    /// Fills a value that has its defaults. Returning a new one would cost as much as reading it.
    fn read(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError>;

    /// Like [`FromCells::read`], but no cell may be left.
    #[inline]
    fn read_all(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        self.read(cells)?;
        cells.is_exhausted().then_some(()).ok_or(RowError::Surplus)
    }
}

/// A row type.
pub(crate) trait Row: FromCells {
    const SCHEMA: &'static Schema;

    fn write<S: SerializeSeq>(&self, record: &mut CellWriter<'_, S>) -> Result<(), S::Error>;
}

/// Declares a row type. Columns after `@full` are absent from the classic dialect, and are read
/// from it as their defaults.
macro_rules! row {
    (
        $(#[doc = $about:literal])+
        $visibility:vis struct $row:ident: $name:literal, owned = $owned:literal $(, $derive:path)? {
            $($(#[doc = $doc:literal])+ $field:ident: $type:ty,)*
            $(@full $($(#[doc = $full_doc:literal])+ $full_field:ident: $full_type:ty,)*)?
        }
    ) => {
        $(#[doc = $about])+
        #[derive(Clone, Debug, Default, PartialEq, Eq $(, $derive)?)]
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
                    $($($crate::rows::Column {
                        name: stringify!($full_field),
                        about: concat!($($full_doc),+),
                    },)*)?
                ],
            };

            #[inline]
            fn write<S: serde::ser::SerializeSeq>(&self, record: &mut $crate::rows::CellWriter<'_, S>) -> Result<(), S::Error> {
                $(record.put(&self.$field)?;)*
                $(if record.style.dialect == $crate::rows::Dialect::Full {
                    $(record.put(&self.$full_field)?;)*
                })?
                Ok(())
            }
        }

        impl $crate::rows::FromCells for $row {
            #[inline]
            fn read(&mut self, cells: &mut $crate::rows::Cells<'_>) -> Result<(), $crate::rows::RowError> {
                $(self.$field = cells.take(stringify!($field))?;)*
                $(if cells.dialect == $crate::rows::Dialect::Full {
                    $(self.$full_field = cells.take(stringify!($full_field))?;)*
                })?
                Ok(())
            }
        }
    };
}

/// Declares an enum whose cell is one word. The first variant is the default.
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

        impl $crate::rows::Cell for $name {
            const EXPECTED: &'static str = concat!("one of ", $first_word $(, ", ", $word)*);

            fn spell<S: serde::Serializer>(&self, _: &$crate::rows::Style<'_>, out: S) -> Result<S::Ok, S::Error> {
                out.serialize_str(self.word())
            }

            fn parse(text: &[u8], _: &mut $crate::rows::Cells<'_>) -> Option<Self> {
                let mut all = [Self::$first, $(Self::$variant),*].into_iter();
                all.find(|known| text.eq_ignore_ascii_case(known.word().as_bytes()))
            }
        }
    };
}
