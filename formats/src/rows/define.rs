//! Defines a row type once: its struct, its CSV form and its documentation.

use crate::cell::{CellSink, Cells};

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
    fn read<C: Cells>(&mut self, cells: &mut C) -> Result<(), C::Error>;
}

/// A row type.
pub(crate) trait Row: FromCells {
    const SCHEMA: &'static Schema;

    /// How many bytes writing its cells may touch.
    fn room(&self) -> usize;

    fn write(&self, sink: &mut impl CellSink);
}

/// Declares a row type. Columns after `@full` are absent from the classic dialect, and are read
/// from it as their defaults.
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
                    $($($crate::rows::Column {
                        name: stringify!($full_field),
                        about: concat!($($full_doc),+),
                    },)*)?
                ],
            };

            #[inline(always)]
            fn room(&self) -> usize {
                use $crate::cell::Cell;
                0 $(+ self.$field.room())* $($(+ self.$full_field.room())*)?
            }

            #[inline(always)]
            fn write(&self, sink: &mut impl $crate::cell::CellSink) {
                $(sink.cell(stringify!($field), &self.$field);)*
                $(if sink.dialect() == $crate::cell::Dialect::Full {
                    $(sink.cell(stringify!($full_field), &self.$full_field);)*
                })?
            }
        }

        impl $crate::rows::FromCells for $row {
            #[inline]
            fn read<C: $crate::cell::Cells>(&mut self, cells: &mut C) -> Result<(), C::Error> {
                $(self.$field = cells.column(stringify!($field))?;)*
                $(if cells.dialect() == $crate::cell::Dialect::Full {
                    $(self.$full_field = cells.column(stringify!($full_field))?;)*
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

        impl $crate::cell::Cell for $name {
            const EXPECTED: &'static str = concat!("one of ", $first_word $(, ", ", $word)*);

            // An arm for each word lets the compiler copy a known length.
            #[inline(always)]
            fn write(&self, line: &mut $crate::cell::Line<'_>) {
                match self {
                    Self::$first => line.text.put($first_word.as_bytes()),
                    $(Self::$variant => line.text.put($word.as_bytes()),)*
                }
            }

            fn value(&self, _: &[u8]) -> $crate::cell::Value {
                $crate::cell::Value::Text(self.word().to_owned())
            }

            fn parse(text: &[u8], _: &mut $crate::cell::Context<'_>) -> Option<Self> {
                let mut all = [Self::$first, $(Self::$variant),*].into_iter();
                all.find(|known| text.eq_ignore_ascii_case(known.word().as_bytes()))
            }

            #[inline]
            fn read_plain(cells: &mut $crate::cell::PlainCells<'_>) -> Option<Self> {
                $(if cells.take_exactly($word.as_bytes()).is_some() {
                    return Some(Self::$variant);
                })*
                cells.take_exactly($first_word.as_bytes())?;
                Some(Self::$first)
            }
        }
    };
}
