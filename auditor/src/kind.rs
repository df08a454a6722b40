//! A kind of finding.

use std::fmt;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Data is at risk, or Linux or e2fsck would reject or repair it.
    Error,
    /// Legal or self-healing, but worth a look.
    Warning,
    /// Information that never fails a run.
    Note,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Note => "note",
        })
    }
}

/// An entry of the catalogue.
#[derive(Debug, PartialEq, Eq)]
pub struct Kind {
    /// A stable name in kebab case.
    pub code: &'static str,
    /// How much it matters.
    pub severity: Severity,
    /// The message, with its variable parts in braces.
    pub template: &'static str,
    /// What it means, and what usually brings it about.
    pub cause: &'static str,
    /// What to do about it.
    pub remedy: &'static str,
    /// If MiniVSFS has this kind too: more of the remedy, to follow the words "On ext,".
    pub on_ext: Option<&'static str>,
}

impl Kind {
    /// The remedy, with what holds only for ext.
    pub fn whole_remedy(&self) -> String {
        match self.on_ext {
            Some(more) => format!("{} On ext, {more}", self.remedy),
            None => self.remedy.to_owned(),
        }
    }
}
