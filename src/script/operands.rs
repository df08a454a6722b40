//! Devices, times, capabilities and values, as a script writes them.

use std::num::ParseIntError;

use base64::prelude::{BASE64_STANDARD, Engine};
use fsaudit_formats::{Convert, FileTime, Timestamp, Uuid};
use fsaudit_tree::capability_value;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum NodeKind {
    C,
    B,
    P,
}

/// As for mknod, `0x` starts a hexadecimal number and `0` an octal one.
pub fn device_number(text: &str) -> Result<u32, ParseIntError> {
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16),
        None => u32::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }),
    }
}

/// The value of the attribute that holds capabilities, or none to remove it.
#[derive(Clone, Debug)]
pub struct Capabilities(pub Option<Vec<u8>>);

impl Capabilities {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        match capability_value(text) {
            None if text != "-r" => Err("write them as in cap_net_raw+ep, or -r to remove them"),
            value => Ok(Self(value)),
        }
    }
}

pub fn time(text: &str) -> Result<FileTime, &'static str> {
    let seconds = text.strip_prefix('@').and_then(|it| it.parse().ok());
    let seconds = seconds.ok_or("write @ and the seconds since 1970")?;
    Ok(Timestamp(seconds).into())
}

pub fn uuid(text: &str) -> Result<Uuid, &'static str> {
    match text {
        "random" => Ok(fsaudit_builder::random_uuid()),
        _ => Uuid::parse(text).ok_or("write 32 hexadecimal digits, or random"),
    }
}

/// As for setfattr: `0x` starts hexadecimal digits, and `0s` base64. Text loses the double quotes
/// around it, and a backslash in it escapes a quote, itself, or a byte's octal number.
pub fn attribute_value(text: &[u8]) -> Result<Vec<u8>, &'static str> {
    match text {
        [b'0', b'x' | b'X', digits @ ..] => {
            let digits = digits.iter().filter(|byte| !byte.is_ascii_whitespace());
            let digits: Option<Vec<_>> = digits.map(|&it| char::from(it).to_digit(16)).collect();
            let digits = digits.filter(|it| it.len().is_multiple_of(2));
            let digits = digits.ok_or("after 0x, a value needs pairs of hexadecimal digits")?;
            let byte = |pair: &[u32]| (pair[0] << 4 | pair[1]).to_u8();
            Ok(digits.chunks(2).map(byte).collect())
        }
        [b'0', b's' | b'S', digits @ ..] => {
            (BASE64_STANDARD.decode(digits)).map_err(|_| "after 0s, a value needs base64")
        }
        [b'"', text @ .., b'"'] | text => Ok(unescape(text)),
    }
}

fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut value = Vec::new();
    loop {
        let (byte, rest) = match text {
            [b'\\', byte @ (b'\\' | b'"'), rest @ ..] => (*byte, rest),
            [b'\\', after @ ..] if matches!(after, [b'0'..=b'7', ..]) => {
                let is_octal = |digit: &&u8| matches!(digit, b'0'..=b'7');
                let digits = after.iter().take(3).take_while(is_octal);
                let byte = digits.clone().fold(0, |byte, it| byte << 3 | (it - b'0'));
                (byte, &after[digits.count()..])
            }
            [byte, rest @ ..] => (*byte, rest),
            [] => return value,
        };
        value.push(byte);
        text = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_setfattr_reads_them() {
        for (text, value) in [
            ("0X41 4f", &b"AO"[..]),
            ("0x", b""),
            ("0sQUI=", b"AB"),
            (r#""a\101\\\"\q\18""#, b"aA\\\"\\q\x018"),
            ("\"", b"\""),
        ] {
            assert_eq!(attribute_value(text.as_bytes()).unwrap(), value, "{text}");
        }
        for wrong in ["0xabc", "0xgg", "0x+1", "0sQUI"] {
            assert!(attribute_value(wrong.as_bytes()).is_err(), "{wrong}");
        }
    }
}
