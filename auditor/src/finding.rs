//! A finding, its kind, and the macro that declares kinds.

use std::fmt;

use fsaudit_formats::name::Escaped;
use fsaudit_formats::{BlockNo, EntryTarget, GroupNo, InodeNo, Pointer};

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
#[non_exhaustive]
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
}

impl Kind {
    /// The kind with that code.
    pub fn find(code: &str) -> Option<&'static Self> {
        crate::catalogue().find(|kind| kind.code == code)
    }

    /// Whether its message is one of the twelve of CS111.
    pub fn is_classic(&self) -> bool {
        crate::catalogue::classic::KINDS
            .iter()
            .any(|kind| kind.code == self.code)
    }
}

/// One thing that is wrong, or worth knowing. Its text is safe to print: names in it are escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// Its entry in the catalogue.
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
    /// The entry of `directory` that is concerned.
    pub(crate) name: Option<Text>,
}

impl Finding {
    /// A finding that is not yet located.
    pub fn new(kind: &'static Kind, message: String) -> Self {
        Self {
            kind,
            message,
            inode: None,
            directory: None,
            block: None,
            group: None,
            path: None,
            name: None,
        }
    }
}

/// Bytes from an image, shown escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Text(pub Box<[u8]>);

impl From<&[u8]> for Text {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(&self.0).fmt(f)
    }
}

/// The facts of one kind of finding.
pub(crate) trait Problem {
    const KIND: &'static Kind;
    fn describe(self) -> Finding;
}

/// A field that says where a finding is.
pub(crate) trait Locates<T> {
    fn place(self) -> Option<T>;
}

macro_rules! locates {
    ($($from:ty => $to:ty: $convert:expr;)*) => {$(
        impl Locates<$to> for $from {
            fn place(self) -> Option<$to> {
                $convert(self)
            }
        }
    )*};
}

locates! {
    InodeNo => InodeNo: |inode| Some(inode).filter(|&inode| inode != InodeNo::NONE);
    EntryTarget => InodeNo: EntryTarget::inode;
    BlockNo => BlockNo: Some;
    Option<BlockNo> => BlockNo: std::convert::identity;
    Pointer => BlockNo: Pointer::block;
    GroupNo => GroupNo: Some;
    Option<GroupNo> => GroupNo: std::convert::identity;
    Text => Text: Some;
}

/// Declares kinds of finding, each with a struct for its facts. Fields called `inode`, `directory`,
/// `block`, `group` and `name` also locate the finding.
macro_rules! catalogue {
    ($(
        $severity:ident $code:literal $problem:ident { $($field:ident: $type:ty),* }
        $template:literal, cause: $cause:literal, remedy: $remedy:literal;
    )*) => {
        $(
            pub(crate) struct $problem { $(pub $field: $type),* }

            impl $crate::finding::Problem for $problem {
                const KIND: &'static $crate::Kind = &$crate::Kind {
                    code: $code,
                    severity: $crate::Severity::$severity,
                    template: $template,
                    cause: $cause,
                    remedy: $remedy,
                };

                #[allow(unused_mut)]
                fn describe(self) -> $crate::Finding {
                    let Self { $($field),* } = self;
                    let mut finding = $crate::Finding::new(Self::KIND, format!($template));
                    $(catalogue!(@locate finding, $field, $field);)*
                    finding
                }
            }
        )*

        pub(crate) const KINDS: &[&$crate::Kind] = &[$(<$problem as $crate::finding::Problem>::KIND),*];
    };
    (@locate $finding:ident, inode, $value:ident) => { $finding.inode = $crate::finding::Locates::place($value) };
    (@locate $finding:ident, directory, $value:ident) => { $finding.directory = $crate::finding::Locates::place($value) };
    (@locate $finding:ident, block, $value:ident) => { $finding.block = $crate::finding::Locates::place($value) };
    (@locate $finding:ident, group, $value:ident) => { $finding.group = $crate::finding::Locates::place($value) };
    (@locate $finding:ident, name, $value:ident) => { $finding.name = $crate::finding::Locates::place($value) };
    (@locate $finding:ident, $other:ident, $value:ident) => {};
}
