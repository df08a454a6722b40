//! Sizes as people write them.

use fsaudit_formats::Convert;

/// Each unit is 1024 times the one before it, and the first is 1024 bytes.
const UNITS: [char; 5] = ['K', 'M', 'G', 'T', 'P'];
const STEP: u64 = 1024;

/// Reads `4096`, `64M`, `64MB`, `64MiB` or `1.5G`. All units are powers of 1024.
pub fn parse(text: &str) -> Result<u64, String> {
    bytes_in(&text.trim().to_ascii_uppercase()).ok_or_else(|| {
        "write a whole number of bytes, or a number with K, M, G or T, such as 64M or 1.5G"
            .to_owned()
    })
}

fn bytes_in(text: &str) -> Option<u64> {
    let unit =
        text.trim_start_matches(|character: char| character.is_ascii_digit() || character == '.');
    let number = text.strip_suffix(unit)?;
    let unit = unit.trim_start();
    if matches!(unit, "" | "B") {
        return number.parse().ok();
    }
    let is_meant = |&letter: &char| matches!(unit.strip_prefix(letter), Some("" | "B" | "IB"));
    let power = UNITS.iter().position(is_meant)? + 1;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = [whole, fraction].concat().parse().ok()?;
    let scaled = digits.checked_mul(STEP.pow(power.to_u32()).into())?;
    let bytes = scaled / 10u128.checked_pow(fraction.len().to_u32())?;
    bytes.try_into().ok()
}

/// A size for a person, such as `1.5 GiB`.
pub fn readable(bytes: u64) -> String {
    let power = bytes.max(1).ilog(STEP).min(UNITS.len().to_u32());
    if power == 0 {
        return format!("{bytes} B");
    }
    let unit = u128::from(STEP.pow(power));
    let tenths = (u128::from(bytes) * 10 + unit / 2) / unit;
    let letter = UNITS[power.to_usize() - 1];
    format!("{}.{} {letter}iB", tenths / 10, tenths % 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_has_three_spellings() {
        for text in ["64M", "64 mb", "64MiB", "67108864", "65536K"] {
            assert_eq!(parse(text), Ok(64 << 20), "{text}");
        }
    }

    #[test]
    fn a_fraction_is_rounded_down_to_a_byte() {
        assert_eq!(parse("1.5G"), Ok(1536 << 20));
        assert_eq!(parse("0.1K"), Ok(102));
    }

    #[test]
    fn what_is_no_size_is_refused() {
        for text in [
            "",
            "M",
            "1.5",
            ".M",
            "1.2.3G",
            "-1",
            "64X",
            "64MM",
            "99999999P",
        ] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_are_rounded_to_a_tenth() {
        assert_eq!(readable(1023), "1023 B");
        assert_eq!(readable(1587), "1.5 KiB");
        assert_eq!(readable(1588), "1.6 KiB");
        assert_eq!(readable(u64::MAX), "16384.0 PiB");
    }
}
