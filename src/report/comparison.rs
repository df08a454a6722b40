//! How findings stand to their snapshot.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use fsaudit_auditor::Kind;

use super::snapshot_line::cancel_reworded;
use crate::terminal::display_name;

const SHOWN_DIFFERENCES: usize = 200;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

pub enum Comparison {
    Matches,
    Blessed,
    Missing(PathBuf),
    Differs(PathBuf, Vec<Difference>),
}

pub struct Difference {
    line: String,
    /// How many more times it was found than expected.
    excess: i64,
}

impl Difference {
    /// The kind of finding that the line reports.
    pub fn kind(&self) -> Option<&'static Kind> {
        kind_of(&self.line)
    }
}

fn kind_of(line: &str) -> Option<&'static Kind> {
    let code = line.strip_suffix(']').and_then(|it| it.rsplit('[').next());
    code.and_then(Kind::find)
        .or_else(|| Kind::of_classic_message(line))
}

/// Whether `text` is a snapshot, even one that has been edited or merged.
pub fn has_finding(text: &[u8]) -> bool {
    text.trim_ascii().is_empty()
        || lines(text).any(|line| kind_of(&String::from_utf8_lossy(line)).is_some())
}

impl Comparison {
    pub fn passes(&self) -> bool {
        matches!(self, Self::Matches | Self::Blessed)
    }

    /// The lines that only one side has.
    pub fn differences(&self) -> &[Difference] {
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
pub fn differences(
    expected: &[u8],
    found: &[u8],
    show: impl Fn(&[u8]) -> String,
) -> Vec<Difference> {
    let expected = expected.strip_prefix(BYTE_ORDER_MARK).unwrap_or(expected);
    let mut excesses: BTreeMap<&[u8], i64> = BTreeMap::new();
    for (text, step) in [(expected, -1), (found, 1)] {
        lines(text).for_each(|line| *excesses.entry(line).or_default() += step);
    }
    excesses.retain(|_, excess| *excess != 0);
    cancel_reworded(&mut excesses);
    let describe = |(line, excess)| Difference {
        line: show(line),
        excess,
    };
    let mut differences: Vec<_> = excesses.into_iter().map(describe).collect();
    differences.sort_by_key(|difference| difference.excess.signum());
    differences
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = text
        .split(|&byte| byte == b'\n')
        .map(<[u8]>::trim_ascii_end);
    lines.filter(|line| !line.is_empty())
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.excess < 0 { '-' } else { '+' };
        match self.excess.abs() {
            1 => write!(f, "{sign} {}", self.line),
            times => write!(f, "{sign} {} ({times} times)", self.line),
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Matches | Self::Blessed => Ok(()),
            Self::Missing(path) => {
                writeln!(
                    f,
                    "the snapshot {} is missing; --bless writes it",
                    display_name(path)
                )
            }
            Self::Differs(path, differences) => {
                writeln!(
                    f,
                    "differs from {} (- expected, + found)",
                    display_name(path)
                )?;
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
