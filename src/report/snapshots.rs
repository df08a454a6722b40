//! Compares findings with the snapshots of an earlier run, or of a course.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::{fmt, fs, io};

use anyhow::{Context, bail};
use fsaudit_formats::name::Escaped;

use super::outcome::line;
use super::records::raw_message;
use super::{Format, Outcome};
use crate::discover::unpacked_name;
use crate::input::display_name;

const SHOWN_DIFFERENCES: usize = 200;

pub enum Comparison {
    Matches,
    Blessed,
    Missing(PathBuf),
    /// Each line with how many more times it was found than expected.
    Differs(PathBuf, Vec<(String, i64)>),
}

impl Comparison {
    pub fn passes(&self) -> bool {
        matches!(self, Self::Matches | Self::Blessed)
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

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Matches | Self::Blessed => Ok(()),
            Self::Missing(path) => {
                writeln!(
                    f,
                    "the snapshot {} is missing; --bless writes it",
                    display_name(path, None)
                )
            }
            Self::Differs(path, lines) => {
                writeln!(
                    f,
                    "differs from {} (- expected, + found)",
                    display_name(path, None)
                )?;
                for (line, excess) in lines.iter().take(SHOWN_DIFFERENCES) {
                    let times = if excess.abs() > 1 {
                        format!(" ({} times)", excess.abs())
                    } else {
                        String::new()
                    };
                    writeln!(f, "  {} {line}{times}", if *excess < 0 { '-' } else { '+' })?;
                }
                let rest = lines.len().saturating_sub(SHOWN_DIFFERENCES);
                if rest > 0 {
                    writeln!(f, "  ... and {rest} more")
                } else {
                    Ok(())
                }
            }
        }
    }
}

pub struct Snapshots {
    folder: PathBuf,
    /// The deepest folder that holds all inputs. Snapshots are named by the path from there.
    base: Vec<OsString>,
    is_classic: bool,
    bless: bool,
    written: HashMap<PathBuf, Vec<u8>>,
}

fn components(path: &Path) -> Vec<OsString> {
    let mut names = Vec::new();
    for component in std::path::absolute(path)
        .unwrap_or_else(|_| path.to_owned())
        .components()
    {
        match component {
            Component::Normal(name) => names.push(name.to_owned()),
            Component::ParentDir => drop(names.pop()),
            _ => {}
        }
    }
    names
}

impl Snapshots {
    pub fn new(folder: &Path, inputs: &[PathBuf], format: Format, bless: bool) -> Self {
        let folders = inputs.iter().map(|input| {
            components(&if input.is_dir() {
                input.clone()
            } else {
                input.join("..")
            })
        });
        let common = |base: Vec<OsString>, other: Vec<OsString>| {
            base.into_iter()
                .zip(other)
                .take_while(|(one, other)| one == other)
                .map(|(name, _)| name)
                .collect()
        };
        let base = folders.reduce(common).unwrap_or_default();
        Self {
            folder: folder.to_owned(),
            base,
            is_classic: format == Format::Classic,
            bless,
            written: HashMap::new(),
        }
    }

    fn path_for(&self, outcome: &Outcome) -> PathBuf {
        let relative: PathBuf = components(&outcome.path)
            .into_iter()
            .skip(self.base.len())
            .collect();
        let relative = if outcome.path == Path::new("-") {
            "stdin".into()
        } else {
            relative
        };
        let mut name = if self.is_classic {
            unpacked_name(&relative).with_extension("")
        } else {
            relative
        }
        .into_os_string();
        name.push(
            outcome
                .partition
                .map(|number| format!("#{number}"))
                .unwrap_or_default(),
        );
        name.push(if self.is_classic { ".err" } else { ".snap" });
        self.folder.join(name)
    }

    fn render(&self, outcome: &Outcome) -> Vec<u8> {
        let findings = outcome
            .findings
            .iter()
            .filter(|finding| !self.is_classic || finding.kind.is_classic());
        let lines = findings.map(|finding| {
            if self.is_classic {
                raw_message(finding)
            } else {
                format!("{}: {}", finding.kind.severity, line(finding)).into()
            }
        });
        lines
            .flat_map(|line| line.into_iter().chain([b'\n']))
            .collect()
    }

    pub fn judge(&mut self, outcome: &mut Outcome) -> anyhow::Result<()> {
        if outcome.failure.is_some() {
            return Ok(());
        }
        let (path, found) = (self.path_for(outcome), self.render(outcome));
        let shown = display_name(&path, None);
        outcome.comparison = Some(if self.bless {
            if self
                .written
                .get(&path)
                .is_some_and(|earlier| *earlier != found)
            {
                bail!(
                    "{}: another input with other findings also has the snapshot {shown}; rename one",
                    outcome.name
                );
            }
            fs::create_dir_all(path.parent().unwrap_or(&self.folder))
                .and_then(|()| fs::write(&path, &found))
                .with_context(|| format!("cannot write {shown}"))?;
            self.written.insert(path, found);
            Comparison::Blessed
        } else {
            match fs::read(&path).map(|expected| self.difference(&expected, &found)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Comparison::Missing(path),
                Err(error) => return Err(error).context(format!("cannot read {shown}")),
                Ok(lines) if lines.is_empty() => Comparison::Matches,
                Ok(lines) => Comparison::Differs(path, lines),
            }
        });
        Ok(())
    }

    /// Like a course's grader, this ignores the order of lines. It also ignores how they end.
    fn difference(&self, expected: &[u8], found: &[u8]) -> Vec<(String, i64)> {
        let mut excess: BTreeMap<&[u8], i64> = BTreeMap::new();
        for (text, weight) in [
            (
                expected.strip_prefix(b"\xef\xbb\xbf").unwrap_or(expected),
                -1,
            ),
            (found, 1),
        ] {
            for line in text
                .split(|&byte| byte == b'\n')
                .map(<[u8]>::trim_ascii_end)
                .filter(|line| !line.is_empty())
            {
                *excess.entry(line).or_default() += weight;
            }
        }
        // Only classic lines hold raw names; escaping the others again would double their escapes.
        let show = |line: &[u8]| {
            if self.is_classic {
                Escaped(line).to_string()
            } else {
                Escaped(line).to_string().replace("\\x5c", "\\")
            }
        };
        let mut lines: Vec<_> = excess
            .into_iter()
            .filter(|(_, excess)| *excess != 0)
            .map(|(line, excess)| (show(line), excess))
            .collect();
        lines.sort_by_key(|(_, excess)| excess.signum());
        lines
    }
}
