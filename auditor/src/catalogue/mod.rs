//! Every kind of finding. Reports follow this order, so causes come before their consequences.

#[macro_use]
mod declare;

pub(crate) mod classic;
pub(crate) mod directories;
pub(crate) mod expected;
pub(crate) mod files;
pub(crate) mod grading;
pub(crate) mod groups;
pub(crate) mod minivsfs;
pub(crate) mod recovery;
pub(crate) mod regions;
pub(crate) mod structure;
pub(crate) mod volume;

use fsaudit_formats::unescape;

use crate::Finding;
use crate::finding::Kind;

/// Every kind of finding, in the order in which findings are reported.
pub fn catalogue() -> impl Iterator<Item = &'static Kind> {
    let chapters = [
        regions::KINDS,
        minivsfs::KINDS,
        volume::KINDS,
        recovery::KINDS,
        files::KINDS,
        directories::KINDS,
        classic::KINDS,
        groups::KINDS,
        grading::KINDS,
    ];
    chapters.into_iter().flatten().copied()
}

impl Kind {
    /// The kind with that code.
    pub fn find(code: &str) -> Option<&'static Self> {
        catalogue().find(|kind| kind.code == code)
    }

    /// The kind that a message of CS111 is of.
    pub fn of_classic_message(message: &str) -> Option<&'static Self> {
        classic::KINDS
            .iter()
            .copied()
            .find(|kind| kind.fits(message))
    }

    /// The template as a manual shows it, with the plural of each verb that follows a count.
    pub fn wording(&self) -> String {
        let spell = |text: String, verb| text.replace(&format!("{{{verb}}}"), verb);
        let verbs = ["are", "follow", "have", "were"].into_iter();
        verbs.fold(self.template.to_owned(), spell)
    }

    /// Whether `message` has the wording of the template.
    pub fn fits(&self, message: &str) -> bool {
        let mut fixed_parts = self.template.split(['{', '}']).step_by(2);
        let first = fixed_parts
            .next()
            .and_then(|first| message.strip_prefix(first));
        first.is_some_and(|rest| {
            fixed_parts
                .try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))
                .is_some()
        })
    }

    /// Whether the finding's message is one of the twelve of CS111.
    pub fn is_classic(&self) -> bool {
        classic::KINDS.iter().any(|kind| kind.code == self.code)
    }
}

impl Finding {
    /// The finding's message as CS111 expects it, if it has one. A name in it is raw bytes, and so
    /// is not safe to print on a terminal.
    pub fn classic_message(&self) -> Option<Vec<u8>> {
        if !self.kind.is_classic() {
            return None;
        }
        let mut bytes = Vec::new();
        unescape(self.message.as_bytes(), &mut bytes);
        Some(bytes)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use fsaudit_formats::{EntryTarget, InodeNo};

    use super::*;
    use crate::facts::{EntryInvalid, LinkCount, NotClean, UncleanState};

    #[test]
    fn codes_are_unique() {
        let codes: HashSet<_> = catalogue().map(|kind| kind.code).collect();
        assert_eq!(codes.len(), catalogue().count());
    }

    #[test]
    fn a_finding_gives_back_its_facts_and_no_others() {
        let facts = LinkCount {
            inode: InodeNo(12),
            counted: 2,
            recorded: 1,
        };
        let finding = Finding::from(facts.clone());
        assert_eq!(finding.message, "INODE 12 HAS 2 LINKS BUT LINKCOUNT IS 1");
        assert_eq!(finding.inode, Some(InodeNo(12)));
        assert!(finding.is::<LinkCount>());
        assert_eq!(finding.facts(), Some(&facts));
        assert_eq!(finding.facts::<NotClean>(), None);
    }

    #[test]
    fn only_the_classic_message_has_raw_bytes() {
        let finding = Finding::from(EntryInvalid {
            directory: InodeNo(2),
            name: b"a\x1b\\".as_slice().into(),
            inode: EntryTarget(-1),
        });
        assert_eq!(
            finding.message,
            r"DIRECTORY INODE 2 NAME 'a\x1b\x5c' INVALID INODE -1"
        );
        assert_eq!(
            finding.classic_message().unwrap(),
            b"DIRECTORY INODE 2 NAME 'a\x1b\\' INVALID INODE -1"
        );

        let state = UncleanState::HasErrors;
        assert_eq!(Finding::from(NotClean { state }).classic_message(), None);
    }
}
