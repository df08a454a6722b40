//! Gives each entry of a directory a name that can be opened.

use foldhash::HashSet;
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::ext::hash;

/// The names of one directory so far.
pub(crate) struct UniqueNames {
    taken: HashSet<Vec<u8>>,
    longest: usize,
    is_folded: bool,
}

/// The name of a file that has lost its own, as e2fsck gives it.
pub(crate) fn by_number(inode: InodeNo) -> Vec<u8> {
    format!("#{inode}").into_bytes()
}

impl UniqueNames {
    pub fn new(longest: usize, is_folded: bool) -> Self {
        Self {
            taken: HashSet::default(),
            longest,
            is_folded,
        }
    }

    /// Takes `name`, and says whether it was free.
    pub fn take(&mut self, name: &[u8]) -> bool {
        let folded = self.is_folded.then(|| hash::fold(name));
        self.taken
            .insert(folded.as_deref().unwrap_or(name).to_vec())
    }

    pub fn is_legal(name: &[u8]) -> bool {
        !name.is_empty() && !is_dot(name) && !name.contains(&b'/') && !name.contains(&0)
    }

    /// Takes a free and legal name that is as near to `name` as can be.
    pub fn take_like(&mut self, name: &[u8], inode: InodeNo) -> Vec<u8> {
        let is_foreign = |byte: u8| {
            matches!(byte, b'/' | 0)
                || (self.is_folded && !byte.is_ascii() && str::from_utf8(name).is_err())
        };
        let legal = |&byte: &u8| if is_foreign(byte) { b'_' } else { byte };
        let mut stem: Vec<_> = name.iter().map(legal).collect();
        if Self::is_legal(&stem) && self.take(&stem) {
            return stem;
        }
        let mut suffix = by_number(inode);
        // The count of names never repeats, so few tries are needed however many are alike.
        let mut serial = self.taken.len();
        loop {
            stem.truncate(self.longest - suffix.len());
            let candidate = [&stem[..], &suffix].concat();
            if self.take(&candidate) {
                return candidate;
            }
            suffix = format!("#{inode}-{serial}").into_bytes();
            serial += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_changes_only_as_far_as_it_must() {
        let mut names = UniqueNames::new(12, false);
        let wanted: [&[u8]; 5] = [b"a/b", b"a_b", b"a_b", b"", b".."];
        let given =
            wanted.map(|name| String::from_utf8(names.take_like(name, InodeNo(7))).unwrap());
        assert_eq!(given, ["a_b", "a_b#7", "a_b#7-2", "#7", "..#7"]);
    }
}
