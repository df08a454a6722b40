//! Grammar for messages.

use std::fmt::Display;

/// A count with its noun, such as `1 block`, `2 blocks` or `2 entries`.
pub fn counted(count: impl Display, noun: &str) -> String {
    let (stem, one, several) = noun
        .strip_suffix('y')
        .map_or((noun, "", "s"), |stem| (stem, "y", "ies"));
    format!("{count} {stem}{}", agreeing(&count, one, several))
}

/// The word that goes with `count`, such as `has` or `have`.
pub fn agreeing<'a>(count: impl Display, one: &'a str, several: &'a str) -> &'a str {
    if count.to_string() == "1" {
        one
    } else {
        several
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_count_of_one_takes_the_singular() {
        assert_eq!(
            [0, 1, 21].map(|count| counted(count, "block")),
            ["0 blocks", "1 block", "21 blocks"]
        );
        assert_eq!(
            [1, 2].map(|count| counted(count, "entry")),
            ["1 entry", "2 entries"]
        );
    }
}
