//! Fits text to a terminal. In a file or a pipe, a message stays on one line.

use std::borrow::Cow;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::LazyLock;

use fsaudit_formats::{Convert, Escaped};
use textwrap::{Options, WordSplitter};

/// On a narrower terminal, wrapping would make things worse.
const NARROWEST: usize = 40;
/// What a continued line is indented by, beyond the first.
const HANGING_INDENT: usize = 4;

fn width_of(stream: impl AsFd + IsTerminal) -> Option<usize> {
    let (columns, _) = stream
        .is_terminal()
        .then(|| terminal_size::terminal_size_of(stream))??;
    Some(u32::from(columns.0).to_usize()).filter(|&width| width >= NARROWEST)
}

/// `line` as it should go to standard output.
pub fn for_stdout(line: &str) -> Cow<'_, str> {
    static WIDTH: LazyLock<Option<usize>> = LazyLock::new(|| width_of(io::stdout()));
    WIDTH.map_or(line.into(), |width| wrap(line, width).into())
}

/// `line` as it should go to standard error.
pub fn for_stderr(line: &str) -> Cow<'_, str> {
    static WIDTH: LazyLock<Option<usize>> = LazyLock::new(|| width_of(io::stderr()));
    WIDTH.map_or(line.into(), |width| wrap(line, width).into())
}

/// Breaks only at spaces, so that a path or a code can be copied whole.
fn options(width: usize) -> Options<'static> {
    Options::new(width)
        .break_words(false)
        .word_splitter(WordSplitter::NoHyphenation)
}

fn wrap(line: &str, width: usize) -> String {
    let indent = " ".repeat(line.len() - line.trim_start().len() + HANGING_INDENT);
    textwrap::fill(line, options(width).subsequent_indent(&indent))
}

/// An indented paragraph, which is wrapped wherever it goes.
pub fn paragraph(text: &str) -> String {
    const WIDEST: usize = 78;
    let width = width_of(io::stdout()).map_or(WIDEST, |width| width.min(WIDEST));
    let indented = options(width).initial_indent("  ").subsequent_indent("  ");
    textwrap::fill(text, indented)
}

/// A path of the host, safe to print.
pub fn display_name(path: &Path) -> String {
    Escaped::path(path).to_string()
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

#[cfg(test)]
mod tests {
    use super::wrap;

    #[test]
    fn a_line_breaks_between_words_and_hangs() {
        let wrapped = wrap("  error: a wrong count [link-count]", 30);
        assert_eq!(wrapped, "  error: a wrong count\n      [link-count]");
    }
}
