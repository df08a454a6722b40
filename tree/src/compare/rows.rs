//! Compares two dumps row by row.

use std::cmp::Ordering;

use fsaudit_formats::text::{LooseRow, LooseRows};

use super::difference::{ABSENT, CompareOptions, Difference, Field};

pub(super) fn compare(
    left: &LooseRows,
    right: &LooseRows,
    options: &CompareOptions,
) -> Vec<Difference> {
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
        match (
            lefts.next_if(|_| order.is_le()),
            rights.next_if(|_| order.is_ge()),
        ) {
            (Some(left), Some(right)) => found.extend(cell_differences(left, right)),
            (left, right) => found.extend(presence(left, right)),
        }
    }
    found.retain(|difference| options.wants(&difference.field));
    found
}

fn presence(left: Option<&LooseRow>, right: Option<&LooseRow>) -> Option<Difference> {
    let show =
        |row: Option<&LooseRow>| row.map_or(ABSENT.to_owned(), |row| format!("the line `{row}`"));
    let key = left.or(right)?.key();
    Some(Difference::new(
        key,
        Field::Presence,
        [left, right].map(show),
    ))
}

fn cell_differences<'a>(
    left: &'a LooseRow,
    right: &'a LooseRow,
) -> impl Iterator<Item = Difference> {
    left.differing_cells(right).map(|cell| {
        let field = Field::Cell {
            row: cell.row,
            column: cell.column,
        };
        let sides = [cell.own, cell.other].map(|text| text.unwrap_or(ABSENT).to_owned());
        Difference::new(left.key(), field, sides)
    })
}
