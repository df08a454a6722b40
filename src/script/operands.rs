//! Owners, times, capabilities and values, as a script writes them.

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{FileTime, Timestamp};
use fsaudit_tree::capability_value;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum NodeKind {
    C,
    B,
    P,
}

impl From<NodeKind> for FileKind {
    fn from(kind: NodeKind) -> Self {
        match kind {
            NodeKind::C => Self::CharDevice,
            NodeKind::B => Self::BlockDevice,
            NodeKind::P => Self::Fifo,
        }
    }
}

/// `UID`, `:GID` or `UID:GID`.
#[derive(Clone, Copy, Debug)]
pub struct OwnerChange {
    pub uid: Option<u32>,
    pub gid: Option<u32>,
}

impl OwnerChange {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const ADVICE: &str = "write numbers, as in 0, :42 or 0:42";
        let number = |text: &str| text.parse().map(Some).map_err(|_| ADVICE);
        let (uid, gid) = match text.split_once(':') {
            Some(("", gid)) => (None, number(gid)?),
            Some((uid, gid)) => (number(uid)?, number(gid)?),
            None => (number(text)?, None),
        };
        Ok(Self { uid, gid })
    }
}

/// The value of their attribute.
#[derive(Clone, Debug)]
pub struct Capabilities(pub Vec<u8>);

impl Capabilities {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        capability_value(text)
            .map(Self)
            .ok_or("write them as in cap_net_raw+ep")
    }
}

pub fn time(text: &str) -> Result<FileTime, &'static str> {
    let seconds = text.strip_prefix('@').and_then(|it| it.parse().ok());
    let seconds = seconds.ok_or("write @ and the seconds since 1970")?;
    Ok(Timestamp(seconds).into())
}

/// As for setfattr, `0x` starts hexadecimal digits.
pub fn attribute_value(text: &[u8]) -> Vec<u8> {
    let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    let digits = text
        .strip_prefix(b"0x")
        .filter(|it| it.len().is_multiple_of(2));
    let decoded = digits.and_then(|digits| digits.chunks(2).map(byte).collect());
    decoded.unwrap_or(text.to_vec())
}
