//! A finding, its kind and the facts that it keeps, and how findings are searched and explained.

use std::any::Any;
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use fsaudit_formats::{BlockNo, Escaped, GroupNo, InodeNo, Run, RunSet, Unit};
use serde::Serialize;

use crate::field::WrongField;

/// One thing that is wrong, or worth knowing. Its text is safe to print: names in it are escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// The finding's entry in the catalogue.
    pub kind: &'static Kind,
    /// What was found, and what was expected.
    pub message: String,
    /// The inode concerned.
    pub inode: Option<InodeNo>,
    /// The directory concerned.
    pub directory: Option<InodeNo>,
    /// The block concerned.
    pub block: Option<BlockNo>,
    /// The group concerned.
    pub group: Option<GroupNo>,
    /// The path of the entry, inode or directory, if it has one.
    pub path: Option<String>,
    /// The bytes that are wrong, if they are known.
    pub wrong_field: Option<Box<WrongField>>,
    /// The one mistake that explains the finding, if that is known. All findings of that mistake
    /// have the same sentence.
    pub cause: Option<Arc<str>>,
    /// What each side has, if the finding comes from a comparison with a reference.
    pub sides: Option<Box<Sides>>,

    /// The entry of `directory` that is concerned.
    pub(crate) name: Option<Text>,
    facts: KeptFacts,
}

/// What a reference and an input have where they differ.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Sides {
    /// What differs, such as `content`.
    pub field: String,
    /// What the reference has.
    pub left: String,
    /// What the input has.
    pub right: String,
}

impl Finding {
    /// A finding that is not yet located, and has no facts. One with facts is made `From` them.
    pub fn new(kind: &'static Kind, message: String) -> Self {
        Self {
            kind,
            message,
            inode: None,
            directory: None,
            block: None,
            group: None,
            path: None,
            wrong_field: None,
            cause: None,
            sides: None,

            name: None,
            facts: KeptFacts(None),
        }
    }

    /// The first byte of the wrong field, counted from the start of the file system.
    pub fn offset(&self) -> Option<u64> {
        self.wrong_field.as_ref().map(|field| field.offset)
    }

    /// Whether the finding is of the kind that `F` describes.
    pub fn is<F: Facts>(&self) -> bool {
        self.kind.code == F::KIND.code
    }

    /// The values in the finding's message, if it is of the kind that `F` describes.
    pub fn facts<F: Facts>(&self) -> Option<&F> {
        let facts: &dyn Any = self.facts.0.as_deref()?;
        facts.downcast_ref()
    }

    pub(crate) fn keeping(self, facts: impl Facts) -> Self {
        Self {
            facts: KeptFacts(Some(Arc::new(facts))),
            ..self
        }
    }
}

/// The values that one kind of finding reports. [`facts`](crate::facts) has a struct for each kind.
pub trait Facts: Into<Finding> + Any + fmt::Debug + Send + Sync + RefUnwindSafe {
    /// The entry of this kind in the catalogue.
    const KIND: &'static Kind;

    /// How many bytes of names from the image the facts have.
    fn name_bytes(&self) -> usize {
        0
    }
}

/// The part of [`Facts`] that can stand behind `dyn`.
trait AnyFacts: Any + fmt::Debug + Send + Sync + RefUnwindSafe {}

impl<F: Facts> AnyFacts for F {}

#[derive(Clone, Debug)]
struct KeptFacts(Option<Arc<dyn AnyFacts>>);

/// The message says what the facts do, so findings are compared without them.
impl PartialEq for KeptFacts {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for KeptFacts {}

/// Bytes from an image or a dump. They are displayed escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Text(pub Box<[u8]>);

impl From<&[u8]> for Text {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        text.as_bytes().into()
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(&self.0).fmt(f)
    }
}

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
    /// How much a finding of this kind matters.
    pub severity: Severity,
    /// The message, with its variable parts in braces.
    pub template: &'static str,
    /// What the finding means, and what usually brings it about.
    pub cause: &'static str,
    /// What to do about the finding.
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

/// Gives `cause` to each finding that `follows` from it and has none yet.
pub(crate) fn explain(
    findings: &mut [Finding],
    cause: impl Into<Arc<str>>,
    follows: impl Fn(&Finding) -> bool,
) {
    let cause = cause.into();
    for finding in findings {
        if finding.cause.is_none() && follows(finding) {
            finding.cause = Some(Arc::clone(&cause));
        }
    }
}

/// The blocks or inodes that `unit_of` takes from the findings of the kind `F`.
pub(crate) fn units_in<F: Facts, T: Unit>(
    findings: &[Finding],
    unit_of: impl Fn(&F) -> Option<T>,
) -> RunSet<T> {
    let facts = findings.iter().filter_map(Finding::facts::<F>);
    facts.filter_map(unit_of).map(Run::one).collect()
}
