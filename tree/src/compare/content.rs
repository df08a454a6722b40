//! Finds the first byte in which two files differ.

use fsaudit_base::ByteNo;
use fsaudit_base::convert::Convert;
use fsaudit_base::words::counted;
use fsaudit_formats::Run;
use rayon::prelude::*;

use super::Field;
use super::fields::{Unlike, unreadable};
use crate::Content;

/// One of each side fit a core's cache together.
const PIECE: u64 = 128 << 10;
/// A larger file is compared on several threads, so much at a time.
const SPAN: u64 = 4 << 20;

pub(super) type Buffers = [Vec<u8>; 2];

pub(super) fn difference(left: &Content, right: &Content, buffers: &mut Buffers) -> Option<Unlike> {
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
    Some(Unlike::new(Field::Content, sides))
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
}
