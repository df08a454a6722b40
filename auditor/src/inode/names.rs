//! The names in a directory: each must be one that a program can open, and the only one of its kind.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use fsaudit_formats::ext::{casefold, dirent};
use fsaudit_formats::rows::{Inode, InodeFlags, InodeRows};
use hashbrown::hash_table::Entry;

use super::Inspector;
use crate::catalogue::directories::{EntryDuplicate, EntryName};

const STRICT_ENCODING: u32 = 1;
const SHORTEST_CIPHERTEXT: usize = 16;

impl Inspector<'_> {
    pub(super) fn check_names(&mut self, rows: &InodeRows, inode: &Inode) {
        let is_encrypted = inode.flagged(InodeFlags::ENCRYPT);
        let is_folded = inode.flagged(InodeFlags::CASEFOLD) && !is_encrypted;
        let is_strict = is_folded
            && self
                .context
                .ext
                .is_some_and(|ext| ext.encoding_flags.0 & STRICT_ENCODING != 0);
        self.check_spelling(rows, is_encrypted, is_strict);
        if is_folded {
            let folded: Vec<_> = rows
                .entries
                .iter()
                .map(|entry| casefold::fold(rows.bytes(entry.name)))
                .collect();
            self.check_unique(rows, |position| &folded[position]);
        } else {
            self.check_unique(rows, |position| rows.bytes(rows.entries[position].name));
        }
    }

    fn check_spelling(&mut self, rows: &InodeRows, is_encrypted: bool, is_strict: bool) {
        let has_odd_byte = |bytes| memchr::memchr2(b'/', 0, bytes).is_some();
        let is_any_name_odd = has_odd_byte(rows.all_bytes());
        for entry in &rows.entries {
            let name = rows.bytes(entry.name);
            let fault = match name {
                [] => "is empty",
                _ if entry.unterminated => "is not followed by a zero byte",
                _ if is_encrypted
                    && (name.len() >= SHORTEST_CIPHERTEXT || dirent::is_dot(name)) =>
                {
                    continue;
                }
                _ if is_encrypted => "is too short to be encrypted",
                _ if is_any_name_odd && has_odd_byte(name) => "holds a slash or a zero byte",
                _ if is_strict && str::from_utf8(name).is_err() => {
                    "is not valid UTF-8, which the file system demands"
                }
                _ => continue,
            };
            self.found.add(EntryName {
                directory: rows.number,
                name: name.into(),
                fault,
            });
        }
    }

    /// `key` gives the form in which the entry at a position is looked up.
    fn check_unique<'a>(&mut self, rows: &InodeRows, key: impl Fn(usize) -> &'a [u8]) {
        let count = rows.entries.len();
        // Tools that make images write names in order, and that alone shows that no two are equal.
        if (0..count).map(&key).is_sorted_by(|one, next| one < next) {
            return;
        }
        let hasher = RandomState::default();
        let hash = |&position: &usize| {
            let mut state = hasher.build_hasher();
            state.write(key(position));
            state.finish()
        };
        // Clearing takes as long as the table is large, so one large directory must not keep it so.
        self.names.clear();
        self.names.shrink_to(count.max(400), hash);
        self.names.reserve(count, hash);
        for (position, entry) in rows.entries.iter().enumerate() {
            match self
                .names
                .entry(hash(&position), |&other| key(other) == key(position), hash)
            {
                Entry::Occupied(_) => self.found.add(EntryDuplicate {
                    directory: rows.number,
                    name: rows.bytes(entry.name).into(),
                }),
                Entry::Vacant(slot) => _ = slot.insert(position),
            }
        }
    }
}
