//! Finds the first byte in which two files differ.

use fsaudit_base::ByteNo;
use fsaudit_base::convert::Convert;
use fsaudit_formats::Run;

use super::Field;
use super::fields::{Unlike, unreadable};
use crate::Content;
/// One of each side fit a core's cache together.
const PIECE: u64 = 128 << 10;

pub(super) type Buffers = [Vec<u8>; 2];

/// What is a hole on both sides is not read, nor anything after the first difference.
pub(super) fn difference(left: &Content, right: &Content, buffers: &mut Buffers) -> Option<Unlike> {
    let contents = [left, right];
    let unlike = |sides| {
        Some(Unlike {
            field: Field::Content,
            sides,
        })
    };
    let size_of = |content: &Content| format!("{} bytes", content.size());
    let common = Run::<ByteNo>::between(0, left.size().min(right.size()));
    let stored = left.stored().union(&right.stored());
    for piece in stored.within(common).flat_map(|run| run.pieces(PIECE)) {
        let [left_buffer, right_buffer] = buffers;
        let loaded = [
            left.load(piece, left_buffer),
            right.load(piece, right_buffer),
        ];
        let [Ok(ours), Ok(theirs)] = loaded else {
            return unlike([0, 1].map(|side| {
                loaded[side]
                    .as_ref()
                    .map_or_else(unreadable, |_| size_of(contents[side]))
            }));
        };
        if ours == theirs {
            continue;
        }
        let within = ours
            .iter()
            .zip(theirs)
            .position(|(one, other)| one != other)?;
        let offset = piece.start() + within.to_u64();
        return unlike([0, 1].map(|side| {
            format!(
                "{} with {:#04x} at byte {offset}",
                size_of(contents[side]),
                [ours, theirs][side][within]
            )
        }));
    }
    if left.size() == right.size() {
        return None;
    }
    let remark = |content: &Content| {
        if content.size() > common.len() {
            format!(", the same up to byte {}", common.len())
        } else {
            String::new()
        }
    };
    unlike(contents.map(|content| format!("{}{}", size_of(content), remark(content))))
}
