//! Numbers and sizes as mke2fs reads them.

use anyhow::{Context, Result, ensure};
use fsaudit_base::convert::Convert;
use fsaudit_formats::layout::{EXT4_MAX_BLOCK_SIZE, EXT4_MIN_BLOCK_SIZE, SECTOR_SIZE};

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
pub const TIB: u64 = 1 << 40;

/// What `-b` asks for.
#[derive(Clone, Copy, Debug)]
pub enum BlockSize {
    Exactly(u32),
    AtLeast(u32),
}

/// As in C, `0x` starts a hexadecimal number, and `0` an octal one.
pub fn whole<T: TryFrom<u64>>(text: &str) -> Result<T> {
    let lower = text.trim_start().to_ascii_lowercase();
    let number = match lower.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None if lower.starts_with('0') => u64::from_str_radix(&lower, 8),
        None => lower.parse(),
    };
    let number = number
        .ok()
        .with_context(|| format!("{text:?} is no whole number"))?;
    T::try_from(number)
        .ok()
        .with_context(|| format!("{text} is too large"))
}

/// The bytes in a size such as `64M`. A number without a letter counts units of `unit` bytes.
pub fn bytes(text: &str, unit: u64) -> Result<u64> {
    let units = [
        ('s', SECTOR_SIZE),
        ('k', KIB),
        ('m', MIB),
        ('g', KIB * MIB),
        ('t', TIB),
    ];
    let with_letter = units.into_iter().find_map(|(letter, unit)| {
        Some((
            text.strip_suffix([letter, letter.to_ascii_uppercase()])?,
            unit,
        ))
    });
    let (count, unit) = with_letter.unwrap_or((text, unit));
    let bytes = whole(count).ok().and_then(|count| unit.checked_mul(count));
    let why =
        || format!("{text:?} is no size; write a whole number, alone or with k, m, g, t or s");
    bytes.filter(|&bytes| bytes > 0).with_context(why)
}

pub fn block_size(text: &str) -> Result<BlockSize> {
    let least = text.strip_prefix('-');
    let size = bytes(least.unwrap_or(text), 1)?.to_u32();
    ensure!(
        size.is_power_of_two() && (EXT4_MIN_BLOCK_SIZE..=EXT4_MAX_BLOCK_SIZE).contains(&size),
        "write a power of two from 1024 to 65536"
    );
    Ok(least.map_or(BlockSize::Exactly(size), |_| BlockSize::AtLeast(size)))
}

pub fn bytes_per_inode(text: &str) -> Result<u64> {
    let bytes = bytes(text, 1)?;
    ensure!(
        (KIB..=64 * MIB).contains(&bytes),
        "write a size from 1k to 64m"
    );
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_has_the_bases_of_c_and_one_letter() {
        for text in ["8192", "0x2000", "020000", "8M", "8m", "8192K", "16384s"] {
            assert_eq!(bytes(text, KIB).unwrap(), 8 * MIB, "{text}");
        }
        for text in ["", "0", "k", "08", "1.5G", "8MB", "-1", "99999999999t"] {
            assert!(bytes(text, KIB).is_err(), "{text}");
        }
    }
}
