//! Paths of the host, as arguments and in messages.

use std::path::Path;

use fsaudit_formats::name::Escaped;

/// A path of the host, safe to print.
pub fn display_name(path: &Path) -> String {
    Escaped::path(path).to_string()
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}
