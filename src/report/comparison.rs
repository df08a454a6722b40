//! How findings stand to their snapshot.

use std::fmt;
use std::path::PathBuf;

use fsaudit_auditor::Kind;

use super::snapshot_line::cancel_reworded;
use crate::excess::{Excess, excesses};
use crate::terminal::display_name;

const SHOWN_DIFFERENCES: usize = 200;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

pub enum SnapshotCheck {
    Matches,
    Blessed,
    Missing(PathBuf),
    Differs(PathBuf, Vec<Excess>),
}

/// The kind of finding that a line of a snapshot reports.
pub fn kind_of(line: &str) -> Option<&'static Kind> {
    let code = line.strip_suffix(']').and_then(|it| it.rsplit('[').next());
    code.and_then(Kind::find)
        .or_else(|| Kind::of_classic_message(line))
}

/// Whether `text` is a snapshot, even one that has been edited or merged.
pub fn has_finding(text: &[u8]) -> bool {
    text.trim_ascii().is_empty()
        || lines(text).any(|line| kind_of(&String::from_utf8_lossy(line)).is_some())
}

impl SnapshotCheck {
    pub fn passes(&self) -> bool {
        matches!(self, Self::Matches | Self::Blessed)
    }

    /// The lines that only one side has.
    pub fn differences(&self) -> &[Excess] {
        match self {
            Self::Differs(_, differences) => differences,
            _ => &[],
        }
    }

    pub fn word(&self) -> &'static str {
        match self {
            Self::Matches => "matches",
            Self::Blessed => "blessed",
            Self::Missing(_) => "unmatched",
            Self::Differs(..) => "differs",
        }
    }
}

/// Like a course's grader, this ignores the order of lines. It also ignores how they end, and how
/// a message is worded.
pub fn differences(expected: &[u8], found: &[u8], show: impl Fn(&[u8]) -> String) -> Vec<Excess> {
    let expected = expected.strip_prefix(BYTE_ORDER_MARK).unwrap_or(expected);
    let mut excesses = excesses(lines(expected), lines(found));
    cancel_reworded(&mut excesses);
    let mut differences = Excess::each(excesses, show);
    differences.sort_by_key(|difference| difference.count.signum());
    differences
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = text.split(|&byte| byte == b'\n');
    lines
        .map(<[u8]>::trim_ascii_end)
        .filter(|it| !it.is_empty())
}

impl fmt::Display for SnapshotCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Matches | Self::Blessed => Ok(()),
            Self::Missing(path) => {
                let path = display_name(path);
                writeln!(f, "the snapshot {path} is missing; --bless writes it")
            }
            Self::Differs(path, differences) => {
                let path = display_name(path);
                writeln!(f, "differs from {path} (- expected, + found)")?;
                for difference in differences.iter().take(SHOWN_DIFFERENCES) {
                    writeln!(f, "  {difference}")?;
                }
                match differences.len().saturating_sub(SHOWN_DIFFERENCES) {
                    0 => Ok(()),
                    rest => writeln!(f, "  ... and {rest} more"),
                }
            }
        }
    }
}
