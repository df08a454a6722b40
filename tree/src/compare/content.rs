//! Finds the first byte in which two files differ, and shows how two text files do.

use std::time::Duration;

use fsaudit_formats::{ByteNo, Convert, Escaped, Run, counted};
use rayon::prelude::*;
use similar::TextDiff;

use super::fields::unreadable;
use super::{Difference, Field};
use crate::Content;

/// Files are compared in pieces of this size. The pieces of both sides fit a core's cache together.
const PIECE: u64 = 128 << 10;
/// A larger file is compared on several threads, so much at a time.
const SPAN: u64 = 4 << 20;

pub(super) type Buffers = [Vec<u8>; 2];

pub(super) fn difference(
    left: &Content,
    right: &Content,
    buffers: &mut Buffers,
) -> Option<Difference> {
    let contents = [left, right];
    let common = Run::<ByteNo>::between(0, left.size().min(right.size()));
    let in_bytes = first_difference(contents, common, buffers).map(|sides| {
        [0, 1].map(|side| match &sides[side] {
            Ok(byte) => format!("{} with {byte}", size_of(contents[side])),
            Err(what) => what.clone(),
        })
    });
    let describe = |content: &Content| match content.size() > common.len() {
        true => format!("{}, the same up to byte {}", size_of(content), common.len()),
        false => size_of(content),
    };
    let in_size = || (left.size() != right.size()).then(|| contents.map(describe));
    let sides = in_bytes.or_else(in_size)?;
    Some(Difference::new(Field::Content, sides))
}

/// For each side, the first differing byte and its place in words. If either side cannot be read,
/// both are described as a whole, as errors.
type Mismatch = [Result<String, String>; 2];

/// What is a hole on both sides is not read, and little after the first difference.
pub(super) fn first_difference(
    contents @ [left, right]: [&Content; 2],
    common: Run<ByteNo>,
    buffers: &mut Buffers,
) -> Option<Mismatch> {
    let stored = left.stored().union(&right.stored());
    let within = |bytes: Run<ByteNo>, buffers: &mut Buffers| {
        let mut pieces = bytes.pieces(PIECE);
        pieces.find_map(|piece| difference_in(contents, piece, buffers))
    };
    let mut spans = stored.within(common).flat_map(|run| run.pieces(SPAN));
    if common.len() <= SPAN {
        spans.find_map(|span| within(span, buffers))
    } else {
        let spans = spans.collect::<Vec<_>>().into_par_iter();
        let compared = spans.map_init(Buffers::default, |buffers, span| within(span, buffers));
        compared.find_map_first(|found| found)
    }
}

/// What each side has, if they differ within `piece`.
fn difference_in(
    contents: [&Content; 2],
    piece: Run<ByteNo>,
    [left_buffer, right_buffer]: &mut Buffers,
) -> Option<Mismatch> {
    let loaded = [
        contents[0].load(piece, left_buffer),
        contents[1].load(piece, right_buffer),
    ];
    let [Ok(ours), Ok(theirs)] = loaded else {
        return Some([0, 1].map(|side| match &loaded[side] {
            Ok(_) => Err(size_of(contents[side])),
            Err(error) => Err(unreadable(error)),
        }));
    };
    if ours == theirs {
        return None;
    }
    let within = ours.iter().zip(theirs).position(|(a, b)| a != b)?;
    let offset = piece.start() + within.to_u64();
    Some([0, 1].map(|side| {
        let byte = [ours, theirs][side][within];
        Ok(format!("{byte:#04x} at byte {offset}"))
    }))
}

fn size_of(content: &Content) -> String {
    counted(content.size(), "byte")
}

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

    #[test]
    fn the_first_difference_is_named_whichever_thread_finds_one_first() {
        let same = vec![1; 3 * SPAN.to_usize()];
        let mut changed = same.clone();
        changed[2 * SPAN.to_usize() - 1..].fill(2);
        let found = difference(&same.into(), &changed.into(), &mut Buffers::default());
        let said = found.unwrap().at("").right;
        assert!(
            said.ends_with(&format!("0x02 at byte {}", 2 * SPAN - 1)),
            "{said}"
        );
    }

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
