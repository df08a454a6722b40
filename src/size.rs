//! Sizes as people write them.

const UNITS: [char; 5] = ['K', 'M', 'G', 'T', 'P'];

/// Reads `4096`, `64M`, `64MB` or `64MiB`. All units are powers of 1024.
pub fn parse(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_uppercase();
    let (digits, unit) = text.split_at(
        text.find(|character: char| !character.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let power = match unit.trim_start() {
        "" | "B" => Some(0),
        unit => (1..)
            .zip(UNITS)
            .find(|(_, letter)| matches!(unit.strip_prefix(*letter), Some("" | "B" | "IB")))
            .map(|(power, _)| power),
    };
    let bytes = digits
        .parse::<u64>()
        .ok()
        .zip(power)
        .and_then(|(count, power)| count.checked_mul(1024u64.pow(power)));
    bytes.ok_or_else(|| {
        "write a whole number of bytes, or one with K, M, G or T, such as 64M".to_owned()
    })
}

pub fn readable(bytes: u64) -> String {
    match (bytes.max(1).ilog(1024) as usize).min(UNITS.len()) {
        0 => format!("{bytes} B"),
        power => format!(
            "{:.1} {}iB",
            bytes as f64 / 1024f64.powi(power as i32),
            UNITS[power - 1]
        ),
    }
}

/// `1 error`, `2 errors`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
