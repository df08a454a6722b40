//! What the reading of a cell depends on.

/// How much a set of rows can say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// The CS111 rows.
    Classic,
    /// Everything that the audit needs.
    Full,
}

pub(crate) struct Context<'a> {
    pub dialect: Dialect,
    /// Where names are kept, so that a row allocates nothing.
    pub store: &'a mut Vec<u8>,
}

/// Whether `text` holds nothing but empty cells.
#[inline]
pub(crate) fn is_padding(text: &[u8], delimiter: u8) -> bool {
    text.iter()
        .all(|&byte| byte == delimiter || byte == b'"' || byte.is_ascii_whitespace())
}
