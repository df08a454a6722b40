//! One change that a repair makes.

use std::collections::BTreeSet;
use std::fmt::{self, Display};

use fsaudit_auditor::Finding;
use fsaudit_formats::{Run, RunSet, Unit};

use super::recall::Recalls;

pub(crate) const BY_INODES: &str = "that is what the inodes and the metadata use";

/// What a change rests on, from the surest to the last resort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    /// It is what Linux would do at the next mount.
    Recovered,
    /// The image proves what the original bytes were.
    Restored,
    /// The value follows from others.
    Recomputed,
    /// Something in doubt is kept, as a copy or under another name.
    Kept,
    /// It is the only thing that fits, but nothing proves it.
    Inferred,
    /// Something that cannot be kept is removed.
    Cut,
}

impl Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Recovered => "recovered",
            Self::Restored => "restored",
            Self::Recomputed => "recomputed",
            Self::Kept => "kept",
            Self::Inferred => "inferred",
            Self::Cut => "cut",
        })
    }
}

/// One change. Its text is safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    /// What it rests on.
    pub basis: Basis,
    /// A path, or else an inode, a group or the superblock.
    pub subject: String,
    /// What changes.
    pub field: String,
    /// What it was.
    pub old: String,
    /// What it becomes.
    pub new: String,
    /// Why.
    pub evidence: String,
    /// The data that is lost, if any is.
    pub loss: Option<String>,
}

impl Step {
    /// A step whose evidence is the finding itself.
    pub(crate) fn on(finding: &Finding, basis: Basis) -> Self {
        let subject = match (
            &finding.path,
            finding.directory.or(finding.inode),
            finding.group,
        ) {
            (Some(path), ..) => path.clone(),
            (None, Some(inode), _) => format!("inode {inode}"),
            (None, None, Some(group)) => format!("group {group}"),
            (None, None, None) => "the file system".to_owned(),
        };
        Self::about(subject, basis, &finding.message)
    }

    /// A step that gives a structure a new checksum, and leaves it as it is.
    pub(crate) fn signing(finding: &Finding) -> Self {
        Self::on(finding, Basis::Kept)
            .because("it can be read, but nothing proves that it is right")
    }

    pub(crate) fn about(subject: impl Display, basis: Basis, evidence: impl Display) -> Self {
        Self {
            basis,
            subject: subject.to_string(),
            field: String::new(),
            old: String::new(),
            new: String::new(),
            evidence: evidence.to_string(),
            loss: None,
        }
    }

    pub(crate) fn change(self, field: impl Display, old: impl Display, new: impl Display) -> Self {
        Self {
            field: field.to_string(),
            old: old.to_string(),
            new: new.to_string(),
            ..self
        }
    }

    pub(crate) fn because(self, evidence: impl Display) -> Self {
        Self {
            evidence: evidence.to_string(),
            ..self
        }
    }

    pub(crate) fn losing(self, loss: impl Display) -> Self {
        Self {
            loss: Some(loss.to_string()),
            ..self
        }
    }
}

/// A list that keeps its first steps, and always some more of those that lose data.
#[derive(Default)]
pub(crate) struct Steps {
    pub listed: Vec<Step>,
    pub unlisted: usize,
    /// Why any file may be missing or wrong after them, in a way that no comparison could show.
    pub doubts: BTreeSet<&'static str>,
    pub recalls: Recalls,
}

impl Steps {
    const MOST: usize = 50_000;

    pub fn add(&mut self, step: Step) {
        let limit = if step.loss.is_some() {
            2 * Self::MOST
        } else {
            Self::MOST
        };
        if self.listed.len() < limit {
            self.listed.push(step);
        } else {
            self.unlisted += 1;
        }
    }

    /// Lists how a bitmap of `what` goes from `marked` to `used`, and returns the units that change.
    pub fn add_bitmap_changes<T: Unit>(
        &mut self,
        what: &str,
        marked: &RunSet<T>,
        used: &RunSet<T>,
    ) -> RunSet<T>
    where
        Run<T>: Display,
    {
        let taken = used.minus(marked);
        let freed = marked.minus(used);
        for (units, old, new) in [(&taken, "free", "used"), (&freed, "used", "free")] {
            for run in units.runs() {
                self.add(
                    Step::about("the bitmaps", Basis::Recomputed, BY_INODES).change(
                        format_args!("{what} {run}"),
                        old,
                        new,
                    ),
                );
            }
        }
        taken.union(&freed)
    }

    pub fn append(&mut self, other: Self) {
        self.unlisted += other.unlisted;
        self.doubts.extend(other.doubts);
        self.recalls.extend(other.recalls);
        for step in other.listed {
            self.add(step);
        }
    }
}
