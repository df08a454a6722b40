//! What was planted, in the shape of a finding.

use fsaudit_auditor::{Finding, Kind};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo};

pub(super) struct Key {
    pub code: &'static str,
    /// Named like the variable parts of the code's message.
    pub facts: Vec<(&'static str, String)>,
}

macro_rules! key {
    ($code:expr $(, $name:ident = $value:expr)*) => {
        $crate::inject::Key { code: $code, facts: vec![$((stringify!($name), $value.to_string())),*] }
    };
}

impl Key {
    fn fact(&self, name: &str) -> Option<&str> {
        self.facts
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, value)| value.as_str())
    }

    /// The message is the catalogue's if the facts complete it, and otherwise `about`.
    pub fn into_finding(self, about: &str) -> Option<Finding> {
        let kind = Kind::find(self.code)?;
        let pieces = kind.template.split(['{', '}']).enumerate();
        let message: Option<String> = pieces
            .map(|(index, piece)| {
                if index % 2 == 0 {
                    Some(piece)
                } else {
                    self.fact(piece)
                }
            })
            .collect();
        let mut finding = Finding::new(kind, message.unwrap_or_else(|| about.to_owned()));
        let number = |name| self.fact(name)?.parse().ok();
        (finding.inode, finding.directory) = (
            number("inode").map(InodeNo),
            number("directory").map(InodeNo),
        );
        (finding.group, finding.block) = (
            number("group").map(GroupNo),
            self.fact("block")
                .and_then(|block| block.parse().ok())
                .map(BlockNo),
        );
        Some(finding)
    }
}
