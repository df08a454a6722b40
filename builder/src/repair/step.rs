//! The changes that a repair makes, what they rest on, and the files that they bring back.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use fsaudit_auditor::Finding;
use fsaudit_formats::{InodeNo, Run, RunSet, Unit};

pub(crate) const BY_INODES: &str = "that is what the inodes and the metadata use";

/// What a change rests on, from the surest to the last resort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Basis {
    /// The change is what Linux would do at the next mount.
    #[error("recovered")]
    Recovered,
    /// The image proves what the original bytes were.
    #[error("restored")]
    Restored,
    /// The value follows from others.
    #[error("recomputed")]
    Recomputed,
    /// Something in doubt is kept, as a copy or under another name.
    #[error("kept")]
    Kept,
    /// The new value is the only thing that fits, but nothing proves it.
    #[error("inferred")]
    Inferred,
    /// Something that cannot be kept is removed.
    #[error("cut")]
    Cut,
}

/// A change that a repair makes. Its text is safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    /// What the change rests on.
    pub basis: Basis,
    /// A path, or else an inode, a group or the superblock.
    pub subject: String,
    /// What changes.
    pub field: String,
    /// What the field was.
    pub old: String,
    /// What the field becomes.
    pub new: String,
    /// The reason for the change.
    pub evidence: String,
    /// The data that is lost, if any is.
    pub loss: Option<String>,
}

impl Step {
    /// A step whose evidence is the finding itself. Each basis has such a constructor of its name.
    fn on(finding: &Finding, basis: Basis) -> Self {
        let inode = finding.directory.or(finding.inode);
        let subject = match (&finding.path, inode, finding.group) {
            (Some(path), ..) => path.clone(),
            (None, Some(inode), _) => format!("inode {inode}"),
            (None, None, Some(group)) => format!("group {group}"),
            (None, None, None) => "the file system".to_owned(),
        };
        Self::about(subject, basis, &finding.message)
    }

    pub(crate) fn recovered(finding: &Finding) -> Self {
        Self::on(finding, Basis::Recovered)
    }

    pub(crate) fn restored(finding: &Finding) -> Self {
        Self::on(finding, Basis::Restored)
    }

    pub(crate) fn recomputed(finding: &Finding) -> Self {
        Self::on(finding, Basis::Recomputed)
    }

    pub(crate) fn kept(finding: &Finding) -> Self {
        Self::on(finding, Basis::Kept)
    }

    pub(crate) fn inferred(finding: &Finding) -> Self {
        Self::on(finding, Basis::Inferred)
    }

    pub(crate) fn cut(finding: &Finding) -> Self {
        Self::on(finding, Basis::Cut)
    }

    /// A step that gives a structure a new checksum, and leaves it as it is.
    pub(crate) fn signing(finding: &Finding) -> Self {
        Self::kept(finding).because("it can be read, but nothing proves that it is right")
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

    pub(crate) fn because(mut self, evidence: impl Display) -> Self {
        self.evidence = evidence.to_string();
        self
    }

    pub(crate) fn losing(self, loss: impl Display) -> Self {
        self.losing_if(true, loss)
    }

    pub(crate) fn losing_if(mut self, is_lost: bool, loss: impl Display) -> Self {
        self.loss = is_lost.then(|| loss.to_string());
        self
    }
}

/// A list that keeps its first steps, and always some more of those that lose data.
#[derive(Default)]
pub(crate) struct Steps {
    pub listed: Vec<Step>,
    pub unlisted: usize,
    /// Why any file may be missing or wrong after the steps, in a way that no comparison could
    /// show.
    pub doubts: BTreeSet<&'static str>,
    pub recalls: BTreeMap<InodeNo, Recall>,
}

impl Steps {
    const MOST: usize = 50_000;

    pub fn add(&mut self, step: Step) {
        let limit = Self::MOST * if step.loss.is_some() { 2 } else { 1 };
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
                let step = Step::about("the bitmaps", Basis::Recomputed, BY_INODES);
                self.add(step.change(format_args!("{what} {run}"), old, new));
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

/// How a file has come back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Recall {
    /// The journal has the last that was written of the file, and that fits.
    Proven,
    /// The file is proven as well, and what the disk had could be read: a later write never reached
    /// it.
    Outdated,
    /// Something about the file is unproven, for this reason.
    Doubtful(String),
}
