//! The names in a directory: each must be one that a program can open, and no two may be equal.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use fsaudit_formats::ext::{dirent, hash};
use fsaudit_formats::rows::{Dirent, InodeFlags, InodeRows};
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::subject::Subject;
use crate::Collector;
use crate::facts::{EntryDuplicate, EntryName, NameFault};

/// The shortest ciphertext, from Linux's `fs/crypto/fname.c`.
const FSCRYPT_FNAME_MIN_MSG_LEN: usize = 16;

/// Room for so many names is kept from one directory to the next.
const KEPT_CAPACITY: usize = 400;

#[derive(Default)]
pub(super) struct NameChecker {
    /// The positions of the current directory's entries, by name.
    positions: HashTable<usize>,
}

impl NameChecker {
    pub fn check(&mut self, subject: Subject<'_>, found: &mut Collector) {
        let rows = subject.rows;
        let rules = Rules::of(subject);
        for entry in &rows.entries {
            let name = rows.bytes(entry.name);
            if let Some(fault) = rules.fault(entry, name) {
                found.add(EntryName {
                    directory: rows.number,
                    name: name.into(),
                    fault,
                });
            }
        }

        let name_at = |position: usize| rows.bytes(rows.entries[position].name);
        if rules.is_folded {
            let names = (0..rows.entries.len()).map(name_at);
            let folded: Vec<_> = names.map(hash::fold).collect();
            self.check_unique(rows, |position| &folded[position], found);
        } else {
            self.check_unique(rows, name_at, found);
        }
    }

    /// `key` gives the form in which the entry at a position is looked up.
    fn check_unique<'a>(
        &mut self,
        rows: &InodeRows,
        key: impl Fn(usize) -> &'a [u8],
        found: &mut Collector,
    ) {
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
        self.positions.clear();
        self.positions.shrink_to(count.max(KEPT_CAPACITY), hash);
        self.positions.reserve(count, hash);

        for (position, entry) in rows.entries.iter().enumerate() {
            let is_equal = |&other: &usize| key(other) == key(position);
            match self.positions.entry(hash(&position), is_equal, hash) {
                Entry::Vacant(slot) => _ = slot.insert(position),
                Entry::Occupied(_) => found.add(EntryDuplicate {
                    directory: rows.number,
                    name: rows.bytes(entry.name).into(),
                }),
            }
        }
    }
}

/// What one directory asks of its names.
struct Rules {
    is_encrypted: bool,
    is_folded: bool,
    needs_utf8: bool,
    /// One look at all names together usually spares a look at each.
    may_have_forbidden_byte: bool,
}

impl Rules {
    fn of(subject: Subject<'_>) -> Self {
        let is_encrypted = subject.inode.flagged(InodeFlags::ENCRYPT);
        // Without the key, ciphertext cannot be folded.
        let is_folded = subject.inode.flagged(InodeFlags::CASEFOLD) && !is_encrypted;
        let encoding_flags = subject.context.ext.map_or(0, |ext| ext.encoding_flags.0);
        Self {
            is_encrypted,
            is_folded,
            needs_utf8: is_folded && encoding_flags & hash::SB_ENC_STRICT_MODE_FL != 0,
            may_have_forbidden_byte: has_forbidden_byte(subject.rows.all_bytes()),
        }
    }

    #[inline]
    fn fault(&self, entry: &Dirent, name: &[u8]) -> Option<NameFault> {
        if name.is_empty() {
            Some(NameFault::Empty)
        } else if entry.unterminated {
            Some(NameFault::Unterminated)
        } else if self.is_encrypted {
            // Ciphertext may hold any byte. The dots stay plain.
            let is_short = name.len() < FSCRYPT_FNAME_MIN_MSG_LEN && !dirent::is_dot(name);
            is_short.then_some(NameFault::ShortCiphertext)
        } else if self.may_have_forbidden_byte && has_forbidden_byte(name) {
            Some(NameFault::ForbiddenByte)
        } else if self.needs_utf8 && str::from_utf8(name).is_err() {
            Some(NameFault::NotUtf8)
        } else {
            None
        }
    }
}

fn has_forbidden_byte(bytes: &[u8]) -> bool {
    memchr::memchr2(b'/', 0, bytes).is_some()
}
