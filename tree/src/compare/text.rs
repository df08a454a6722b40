//! Shows how two text files differ.

use std::time::Duration;

use fsaudit_base::convert::Convert;
use fsaudit_formats::name::Escaped;
use similar::TextDiff;

use crate::Content;

/// A larger file is no text that anyone reviews.
const LARGEST_TEXT: u64 = 4 << 20;
/// After this the hunks are still right, but no longer the shortest.
const PATIENCE: Duration = Duration::from_secs(2);

/// The hunks of a unified diff, if both files are text: small, and without a zero byte.
pub(super) fn unified_diff(contents: [&Content; 2]) -> Option<String> {
    let [left, right] = contents.map(printable_text);
    let (left, right) = (left?, right?);
    let diff = TextDiff::configure()
        .timeout(PATIENCE)
        .diff_lines(&left, &right);
    Some(diff.unified_diff().to_string())
}

fn printable_text(content: &Content) -> Option<String> {
    if content.size() > LARGEST_TEXT {
        return None;
    }
    let mut bytes = vec![0; content.size().to_usize()];
    content.read_over_zeros(0, &mut bytes).ok()?;
    (!bytes.contains(&0)).then(|| printable(&bytes))
}

/// Escapes what could mislead a terminal, but leaves what text is made of.
fn printable(bytes: &[u8]) -> String {
    let stays = |byte: &u8| matches!(byte, b'\n' | b'\t' | b'\\');
    let mut text = String::new();
    for piece in bytes.split_inclusive(stays) {
        let ending = piece.last().filter(|byte| stays(byte));
        let body = &piece[..piece.len() - usize::from(ending.is_some())];
        text += &Escaped(body).to_string();
        text.extend(ending.copied().map(char::from));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn diff(left: &[u8], right: &[u8]) -> Option<String> {
        unified_diff([&left.to_vec().into(), &right.to_vec().into()])
    }

    #[test]
    fn controls_are_escaped_but_tabs_and_backslashes_stay() {
        let hunks = diff(b"same\na\t\\\n", b"same\n\x1b[2J\xff\r\n").unwrap();
        assert_eq!(
            hunks,
            "@@ -1,2 +1,2 @@\n same\n-a\t\\\n+\\x1b[2J\\xff\\x0d\n"
        );
    }

    #[test]
    fn a_file_with_a_zero_byte_is_no_text() {
        assert_eq!(diff(b"a\n", b"a\0\n"), None);
    }
}
