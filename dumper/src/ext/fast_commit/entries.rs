//! A directory's entries, in a form in which names can be added and removed.

use foldhash::HashMap;
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::casefold::fold;
use fsaudit_formats::ext::dirent;
use fsaudit_formats::rows::EntryType;

pub(super) struct Entry {
    pub name: Vec<u8>,
    pub inode: InodeNo,
    pub entry_type: EntryType,
}

#[derive(Default)]
pub(super) struct Entries {
    /// In their order. A removed one leaves a gap, so that positions stay.
    list: Vec<Option<Entry>>,
    positions: HashMap<Vec<u8>, usize>,
    is_folded: bool,
}

impl Entries {
    pub fn new(is_folded: bool) -> Self {
        Self {
            is_folded,
            ..Self::default()
        }
    }

    fn key(&self, name: &[u8]) -> Vec<u8> {
        if self.is_folded {
            fold(name).into_owned()
        } else {
            name.to_vec()
        }
    }

    pub fn find(&self, name: &[u8]) -> Option<InodeNo> {
        let position = *self.positions.get(&self.key(name))?;
        self.list[position].as_ref().map(|entry| entry.inode)
    }

    /// A name that is there already stays twice, for the audit to report.
    pub fn push(&mut self, entry: Entry) {
        self.positions
            .entry(self.key(&entry.name))
            .or_insert(self.list.len());
        self.list.push(Some(entry));
    }

    pub fn remove(&mut self, name: &[u8]) {
        if let Some(position) = self.positions.remove(&self.key(name)) {
            self.list[position] = None;
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.list.iter().flatten()
    }

    /// The blocks of a linear directory, each with `room` bytes of records and then zeros.
    pub fn pack(&self, block_size: usize, room: usize) -> Vec<Vec<u8>> {
        let size_of = |entry: &Entry| dirent::record_size(entry.name.len());
        let mut blocks = Vec::new();
        let mut entries = self.iter().peekable();
        while entries.peek().is_some() {
            let mut block = vec![0; block_size];
            let mut start = 0;
            while start < room
                && let Some(entry) = entries.next()
            {
                let end = start + size_of(entry);
                let next_fits = entries
                    .peek()
                    .is_some_and(|next| end + size_of(next) <= room);
                // The last record of a block takes what is left of it.
                let end = if next_fits { end } else { room };
                dirent::write(
                    &mut block[start..end],
                    entry.inode,
                    &entry.name,
                    entry.entry_type,
                );
                start = end;
            }
            blocks.push(block);
        }
        blocks
    }
}
