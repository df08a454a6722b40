//! Compares two dumps row by row, or as a course does: as sorted lines, byte for byte.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use fsaudit_formats::Escaped;
use fsaudit_formats::text::{LooseRow, LooseRows};

use super::difference::{ABSENT, Difference, Field};

pub(super) fn compare(left: &LooseRows, right: &LooseRows) -> Vec<Difference> {
    let mut found = Vec::new();
    let mut lefts = left.rows().iter().peekable();
    let mut rights = right.rows().iter().peekable();
    loop {
        let order = match (lefts.peek(), rights.peek()) {
            (Some(left), Some(right)) => left.order(right),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (None, None) => break,
        };
        let left = lefts.next_if(|_| order.is_le());
        match (left, rights.next_if(|_| order.is_ge())) {
            (Some(left), Some(right)) => found.extend(cell_differences(left, right)),
            (left, right) => found.extend(presence(left, right)),
        }
    }

    found
}

fn presence(left: Option<&LooseRow>, right: Option<&LooseRow>) -> Option<Difference> {
    let show =
        |row: Option<&LooseRow>| row.map_or(ABSENT.to_owned(), |row| format!("the line `{row}`"));
    let key = left.or(right)?.key();
    Some(Difference::new(Field::Presence, [left, right].map(show)).at(key))
}

fn cell_differences<'a>(
    left: &'a LooseRow,
    right: &'a LooseRow,
) -> impl Iterator<Item = Difference> {
    left.differing_cells(right).map(|cell| {
        let (row, column) = (cell.row, cell.column);
        let sides = [cell.own, cell.other].map(|text| text.unwrap_or(ABSENT).to_owned());
        Difference::new(Field::Cell { row, column }, sides).at(left.key())
    })
}

/// How much of a line is shown.
const SHOWN_BYTES: usize = 300;

/// The lines that only one side has. Each is named by the number of its line in the side that has
/// it.
pub(super) fn compare_lines(left: &[u8], right: &[u8]) -> Vec<Difference> {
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
        let shown = Escaped(&line[..line.len().min(SHOWN_BYTES)]);
        sides[side] = format!("the line `{shown}`");
        Difference::new(Field::Presence, sides).at(format!("line {number}"))
    };
    surplus.into_iter().map(difference).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn order_does_not_count_but_every_byte_and_repeat_does() {
        assert_eq!(compare_lines(b"a\nb\n", b"b\na"), []);
        assert_eq!(compare_lines(b"a\n", b"a\r\n").len(), 2);
        let [repeat] = &compare_lines(b"a\n", b"a\na\n")[..] else {
            panic!()
        };
        assert_eq!((&*repeat.path, &*repeat.right), ("line 2", "the line `a`"));
    }
}
