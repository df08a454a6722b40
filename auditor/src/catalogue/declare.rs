//! The two macros in which the catalogue is written.

use fsaudit_formats::{BlockNo, EntryTarget, GroupNo, InodeNo, Pointer};

use crate::finding::Text;

/// Declares kinds of finding. Each declaration gives the severity, the code, a struct for the
/// facts, the message, and the text of the manual.
///
/// The message takes its variable parts from the facts, or from `let` lines that derive them.
/// Values called `inode`, `directory`, `block`, `group` and `name` also locate the finding.
///
/// A message may be reworded, but stored snapshots need its values to keep their order.
macro_rules! catalogue {
    ($(
        $severity:ident $code:literal $facts:ident { $($field:ident: $type:ty),* }
        $(let $derived:ident = $value:expr;)*
        $template:literal, cause: $cause:literal, remedy: $remedy:literal $(, on_ext: $on_ext:literal)?;
    )*) => {
        $(
            #[doc = concat!("The facts of `", $code, "`.\n\n```text\n", $template, "\n```")]
            #[derive(Clone, Debug, PartialEq, Eq)]
            #[allow(missing_docs, reason = "the message shows what each field is")]
            pub struct $facts { $(pub $field: $type),* }

            impl $crate::Facts for $facts {
                const KIND: &'static $crate::Kind = &$crate::Kind {
                    code: $code,
                    severity: $crate::Severity::$severity,
                    template: $template,
                    cause: $cause,
                    remedy: $remedy,
                    on_ext: catalogue!(@optional $($on_ext)?),
                };

                fn name_bytes(&self) -> usize {
                    0 $(+ catalogue!(@name_bytes $field, self.$field))*
                }
            }

            impl From<$facts> for $crate::Finding {
                #[allow(unused_mut, reason = "some kinds have no location")]
                fn from(facts: $facts) -> Self {
                    let $facts { $($field),* } = &facts;
                    $(let $derived = &$value;)*
                    let kind = <$facts as $crate::Facts>::KIND;
                    let mut finding = Self::new(kind, format!($template));
                    $(catalogue!(@if_location $field, finding, $field);)*
                    $(catalogue!(@if_location $derived, finding, $derived);)*
                    finding.keeping(facts)
                }
            }
        )*

        pub(super) const KINDS: &[&$crate::Kind] = &[$(<$facts as $crate::Facts>::KIND),*];
    };
    (@optional) => { None };
    (@optional $text:literal) => { Some($text) };
    (@name_bytes name, $text:expr) => { $text.0.len() };
    (@name_bytes attribute, $text:expr) => { $text.0.len() };
    (@name_bytes $($rest:tt)*) => { 0 };
    (@if_location inode, $($rest:tt)*) => { catalogue!(@locate $($rest)*) };
    (@if_location directory, $($rest:tt)*) => { catalogue!(@locate $($rest)*) };
    (@if_location block, $($rest:tt)*) => { catalogue!(@locate $($rest)*) };
    (@if_location group, $($rest:tt)*) => { catalogue!(@locate $($rest)*) };
    (@if_location name, $($rest:tt)*) => { catalogue!(@locate $($rest)*) };
    (@if_location $($rest:tt)*) => {};
    (@locate $finding:ident, $field:ident) => {
        $finding.$field = $crate::catalogue::declare::Locates::location($field)
    };
}

/// Declares an enum for a variable part of a message. Each variant has its words beside it, as the
/// arguments of `format!`.
macro_rules! phrases {
    ($(
        $(#[$doc:meta])*
        pub enum $name:ident {$(
            $variant:ident $({ $($field:ident: $type:ty),* })?
                => $words:literal $(, $argument:expr)*;
        )*}
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(missing_docs, reason = "the words show what each field is")]
        pub enum $name {$(
            #[doc = concat!("\"", $words, "\"")]
            $variant $({ $($field: $type),* })?,
        )*}

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match *self {$(
                    Self::$variant $({ $($field),* })? => write!(f, $words $(, $argument)*),
                )*}
            }
        }
    )*};
}

/// A value that says where a finding is.
pub(super) trait Locates<T> {
    fn location(&self) -> Option<T>;
}

impl Locates<InodeNo> for InodeNo {
    fn location(&self) -> Option<InodeNo> {
        (*self != InodeNo::NONE).then_some(*self)
    }
}

impl Locates<InodeNo> for EntryTarget {
    fn location(&self) -> Option<InodeNo> {
        self.inode()
    }
}

impl Locates<BlockNo> for BlockNo {
    fn location(&self) -> Option<BlockNo> {
        Some(*self)
    }
}

impl Locates<BlockNo> for Pointer {
    fn location(&self) -> Option<BlockNo> {
        self.block()
    }
}

impl Locates<GroupNo> for GroupNo {
    fn location(&self) -> Option<GroupNo> {
        Some(*self)
    }
}

impl Locates<Text> for Text {
    fn location(&self) -> Option<Text> {
        Some(self.clone())
    }
}

impl<T: Copy> Locates<T> for Option<T> {
    fn location(&self) -> Option<T> {
        *self
    }
}
