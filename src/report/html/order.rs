//! The order in which people count: `student2` before `student10`.

/// A run of digits, or of anything else.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Piece {
    /// Without leading zeros, a number with more digits is larger.
    Number {
        length: usize,
        digits: Vec<u8>,
    },
    Text(Vec<u8>),
}

pub fn natural_key(name: &str) -> Vec<Piece> {
    let runs = name
        .as_bytes()
        .chunk_by(|one, next| one.is_ascii_digit() == next.is_ascii_digit());
    let piece = |run: &[u8]| {
        if !run[0].is_ascii_digit() {
            return Piece::Text(run.to_ascii_lowercase());
        }
        let digits: Vec<_> = run
            .iter()
            .copied()
            .skip_while(|&digit| digit == b'0')
            .collect();
        Piece::Number {
            length: digits.len(),
            digits,
        }
    };
    runs.map(piece).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_sort_by_value_and_letters_in_any_case() {
        let mut names = ["s10/a", "S2/b", "s02/a", "r"];
        names.sort_by_key(|name| super::natural_key(name));
        assert_eq!(names, ["r", "s02/a", "S2/b", "s10/a"]);
    }
}
