//! Points, which add up without rounding.

use std::fmt;
use std::iter::Sum;

const SCALE: u64 = 1000;
const DECIMALS: usize = 3;
const MOST: f64 = 1e9;

/// In thousandths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(try_from = "f64")]
pub struct Points(u64);

impl TryFrom<f64> for Points {
    type Error = &'static str;

    fn try_from(points: f64) -> Result<Self, Self::Error> {
        let digits = format!("{points:.DECIMALS$}").replace('.', "");
        let thousandths = digits.parse().ok().filter(|_| points <= MOST);
        thousandths
            .map(Self)
            .ok_or("points must be a number from 0 to a billion")
    }
}

impl Sum for Points {
    fn sum<I: Iterator<Item = Self>>(points: I) -> Self {
        Self(points.map(|Self(thousandths)| thousandths).sum())
    }
}

impl fmt::Display for Points {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = format!("{}.{:0DECIMALS$}", self.0 / SCALE, self.0 % SCALE);
        f.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_are_exact_and_have_no_needless_digits() {
        let sum = |points: &[f64]| {
            points
                .iter()
                .map(|&it| Points::try_from(it).unwrap())
                .sum::<Points>()
                .to_string()
        };
        assert_eq!(sum(&[0.1, 0.2]), "0.3");
        assert_eq!(sum(&[4.0, 6.0]), "10");
        assert_eq!(sum(&[]), "0");
    }

    #[test]
    fn only_a_finite_number_that_is_not_negative_will_do() {
        for wrong in [-1.0, f64::NAN, f64::INFINITY] {
            assert!(Points::try_from(wrong).is_err(), "{wrong}");
        }
    }
}
