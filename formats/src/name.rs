//! Names from an image are arbitrary bytes. These functions turn them into harmless text and back.
//!
//! An escaped byte is `\xNN`, and a backslash is always escaped, so nothing is lost.

pub use fsaudit_base::name::{
    Escaped, FORMULA_STARTS, as_typed, unescape, until_nul, without_formula,
};
