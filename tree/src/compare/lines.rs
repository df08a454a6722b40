//! Compares two dumps as a course does: as sorted lines, byte for byte.

use std::collections::BTreeMap;

use fsaudit_formats::name::Escaped;

use super::difference::{ABSENT, Difference, Field};

/// How much of a line is shown.
const SHOWN_BYTES: usize = 300;

/// Each is named by the number of its line in the side that has it.
pub(super) fn compare(left: &[u8], right: &[u8]) -> Vec<Difference> {
    let mut unmatched: BTreeMap<&[u8], [Vec<usize>; 2]> = BTreeMap::new();
    for (side, text) in [left, right].into_iter().enumerate() {
        for (number, line) in (1..).zip(text.split_inclusive(|&byte| byte == b'\n')) {
            let numbers = unmatched
                .entry(line.strip_suffix(b"\n").unwrap_or(line))
                .or_default();
            if side == 0 || numbers[0].pop().is_none() {
                numbers[side].push(number);
            }
        }
    }
    let mut surplus = Vec::new();
    for (line, sides) in unmatched {
        for (side, numbers) in sides.into_iter().enumerate() {
            surplus.extend(numbers.into_iter().map(|number| (number, side, line)));
        }
    }
    surplus.sort_unstable();
    let difference = |(number, side, line): (usize, usize, &[u8])| {
        let mut sides = [ABSENT.to_owned(), ABSENT.to_owned()];
        sides[side] = format!(
            "the line `{}`",
            Escaped(&line[..line.len().min(SHOWN_BYTES)])
        );
        Difference::new(format!("line {number}"), Field::Presence, sides)
    };
    surplus.into_iter().map(difference).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn order_does_not_count_but_every_byte_and_repeat_does() {
        assert_eq!(compare(b"a\nb\n", b"b\na"), []);
        assert_eq!(compare(b"a\n", b"a\r\n").len(), 2);
        let [repeat] = &compare(b"a\n", b"a\na\n")[..] else {
            panic!()
        };
        assert_eq!((&*repeat.path, &*repeat.right), ("line 2", "the line `a`"));
    }
}
