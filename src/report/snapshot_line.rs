//! What a line of a snapshot says, apart from its wording.

use std::collections::{BTreeMap, HashMap};

use fsaudit_auditor::facts::RefcountWrong;
use fsaudit_auditor::{Facts, Kind};

/// A line such as `error: /etc: MESSAGE [code]`.
#[derive(Clone, Copy)]
struct SnapshotLine<'a> {
    severity: &'a str,
    path: &'a str,
    message: &'a str,
    kind: &'static Kind,
}

/// Takes each expected line, whose excess is negative, off against a found one that says the same.
pub fn cancel_reworded(excesses: &mut BTreeMap<&[u8], i64>) {
    let mut expected: HashMap<_, Vec<_>> = HashMap::new();
    let mut found = Vec::new();
    for (text, excess) in excesses.iter_mut() {
        match SnapshotLine::parse(text) {
            Some(line) if *excess < 0 => {
                expected.entry(line.key()).or_default().push((line, excess))
            }
            Some(line) => found.push((line, excess)),
            None => {}
        }
    }
    for (whole, surplus) in found {
        // A message may have gained a clause at its end.
        let clauses = whole.message.rsplit_once("; ");
        let shortened = clauses.map(|(message, _)| SnapshotLine { message, ..whole });
        for line in [whole].into_iter().chain(shortened) {
            for (stored, lack) in expected.get_mut(&line.key()).into_iter().flatten() {
                // In today's wording, a word that differs is a value.
                if !stored.kind.fits(stored.message) || stored.terms().eq(line.terms()) {
                    let count = (*surplus).min(-**lack);
                    *surplus -= count;
                    **lack += count;
                }
            }
        }
    }
    excesses.retain(|_, excess| *excess != 0);
}

impl<'a> SnapshotLine<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let (severity, rest) = str::from_utf8(text).ok()?.split_once(": ")?;
        let (rest, code) = rest.strip_suffix(']')?.rsplit_once(" [")?;
        let located = rest
            .split_once(": ")
            .filter(|_| rest.starts_with(['/', '.']));
        let (path, message) = located.unwrap_or(("", rest));
        // Snapshots of the first release have no path for a wrong counter of ext2s.
        let is_counter = code == RefcountWrong::KIND.code;
        let path = if is_counter { "" } else { path };
        Some(Self {
            severity,
            path,
            message,
            kind: Kind::find(code)?,
        })
    }

    /// All that any wording keeps: the severity, code and path, and then the numbers and quoted names.
    fn key(self) -> Vec<&'a str> {
        let mut key = vec![self.severity, self.kind.code, self.path];
        let mut is_in_name = false;
        for word in self.message.split(' ') {
            let word = if is_in_name {
                word
            } else {
                word.trim_start_matches('(')
            };
            let bare = word.trim_end_matches([',', ';', ':', ')']);
            let is_of_name = is_in_name || word.starts_with('\'');
            is_in_name = is_of_name && !bare.ends_with('\'');
            if is_in_name {
                key.push(word);
            } else if is_of_name || bare.contains(|character: char| character.is_ascii_digit()) {
                key.push(bare);
            }
        }
        key
    }

    /// The words of the message, but for what depends on a count, and the flags that advice names.
    fn terms(self) -> impl Iterator<Item = &'a str> {
        const VERBS: [&str; 6] = ["is", "are", "has", "have", "was", "were"];
        let counts_one = self.message.split(' ').any(|word| word == "1");
        let is_ending = move |letter: char| counts_one && "iesy".contains(letter);
        let words = self.message.split([' ', ',', ';']);
        let words = words.filter(|word| !VERBS.contains(word) && !word.starts_with("--"));
        words.map(move |word| word.trim_end_matches(is_ending))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(stored: &str, found: &str) -> bool {
        let mut excesses = BTreeMap::from([(stored.as_bytes(), -1), (found.as_bytes(), 1)]);
        cancel_reworded(&mut excesses);
        excesses.is_empty()
    }

    const CHECKSUM: &str = "error: /a: the checksum of the block bitmap of group 0 is 0x1f, but its content gives 0x2f [checksum]";

    #[test]
    fn wording_does_not_count() {
        assert!(matches(
            "error: /a: group 0 has a bitmap signed 0x1f (and not 0x2f) [checksum]",
            CHECKSUM
        ));
        for (stored, found) in [
            (
                "inode 12 records 1 sectors, but holds 8 [inode-sectors]",
                "inode 12 records 1 sector, but holds 8 [inode-sectors]",
            ),
            (
                "group 0 records 1 directories, but has 8 [group-count]",
                "group 0 records 1 directory, but has 8 [group-count]",
            ),
            (
                "it is gone; add --backup [input-unreadable]",
                "it is gone; add --from-backup [input-unreadable]",
            ),
            (
                "it is gone [input-unreadable]",
                "it is gone; try 2 more times [input-unreadable]",
            ),
        ] {
            assert!(
                matches(&format!("error: {stored}"), &format!("error: {found}")),
                "{stored}"
            );
        }
    }

    #[test]
    fn severity_code_path_and_each_value_count() {
        for (old, new) in [
            ("error", "warning"),
            ("[checksum]", "[link-count]"),
            ("/a", "/b"),
            ("/a: ", ""),
            ("group 0", "group 1"),
            ("0x1f, but its content gives 0x2f", "0x2f, and not 0x1f"),
            ("block bitmap", "inode bitmap"),
        ] {
            assert!(!matches(&CHECKSUM.replace(old, new), CHECKSUM), "{new}");
        }
        assert!(!matches(
            "error: an entry 'a b' is odd [dot-missing]",
            "error: the name 'a c' is odd [dot-missing]"
        ));
        assert!(!matches(
            "error: an entry 'a, b' is odd [dot-missing]",
            "error: an entry 'a; b' is odd [dot-missing]"
        ));
    }
}
