//! Compares two collections of lines or words whose order does not count.

use std::collections::BTreeMap;
use std::fmt;

/// How many more times each item was found than expected, for the items where that is not 0.
pub fn excesses<T: Ord>(
    expected: impl Iterator<Item = T>,
    found: impl Iterator<Item = T>,
) -> BTreeMap<T, i64> {
    let mut excesses = BTreeMap::new();
    expected.for_each(|item| *excesses.entry(item).or_default() -= 1);
    found.for_each(|item| *excesses.entry(item).or_default() += 1);
    excesses.retain(|_, count| *count != 0);
    excesses
}

/// A line or a word that one side has more often than the other.
pub struct Excess {
    pub text: String,
    /// How many more times the text was found than expected.
    pub count: i64,
}

impl Excess {
    /// Spells each of the [`excesses`] with `show`.
    pub fn each(excesses: BTreeMap<&[u8], i64>, show: impl Fn(&[u8]) -> String) -> Vec<Self> {
        let shown = excesses
            .into_iter()
            .map(|(item, count)| (show(item), count));
        shown.map(|(text, count)| Self { text, count }).collect()
    }
}

impl fmt::Display for Excess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.count < 0 { '-' } else { '+' };
        match self.count.abs() {
            1 => write!(f, "{sign} {}", self.text),
            times => write!(f, "{sign} {} ({times} times)", self.text),
        }
    }
}
