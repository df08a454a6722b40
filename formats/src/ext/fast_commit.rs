//! Fast commits: changes to files that are logged as operations, after the journal's circular log.
//! Linux declares them in `fs/ext4/fast_commit.h`. Unlike the journal, they are little-endian.

use std::mem::offset_of;

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, KnownLayout};

use super::dirent::EXT4_NAME_LEN;
use super::extent::RawExtent;
use super::{EXT4_GOOD_OLD_INODE_SIZE, crc32c};
use crate::{InodeNo, LogicalBlock, Run, load, on_disk};

const EXT4_FC_TAG_ADD_RANGE: u16 = 1;
const EXT4_FC_TAG_DEL_RANGE: u16 = 2;
const EXT4_FC_TAG_CREAT: u16 = 3;
const EXT4_FC_TAG_LINK: u16 = 4;
const EXT4_FC_TAG_UNLINK: u16 = 5;
const EXT4_FC_TAG_INODE: u16 = 6;
const EXT4_FC_TAG_PAD: u16 = 7;
const EXT4_FC_TAG_TAIL: u16 = 8;
const EXT4_FC_TAG_HEAD: u16 = 9;

on_disk! {
    /// `struct ext4_fc_tl`. So many bytes of value follow.
    pub struct RawTagLength[4] { fc_tag: U16, fc_len: U16, }

    pub struct RawHead[8] { fc_features: U32, fc_tid: U32, }

    pub struct RawAddRange[16] { fc_ino: U32, fc_ex: RawExtent, }

    pub struct RawDelRange[12] { fc_ino: U32, fc_lblk: U32, fc_len: U32, }

    /// The name follows.
    pub struct RawDentryInfo[8] { fc_parent_ino: U32, fc_ino: U32, }

    /// Padding follows, to the end of the block.
    pub struct RawTail[8] { fc_tid: U32, fc_crc: U32, }
}

/// A name in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dentry {
    pub parent: InodeNo,
    pub inode: InodeNo,
    pub name: Vec<u8>,
}

/// One logged operation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operation {
    AddRange {
        inode: InodeNo,
        extent: RawExtent,
    },
    DelRange {
        inode: InodeNo,
        range: Run<LogicalBlock>,
    },
    Create(Dentry),
    Link(Dentry),
    Unlink(Dentry),
    /// The start of an inode's slot, or all of it.
    Inode {
        inode: InodeNo,
        bytes: Vec<u8>,
    },
}

/// Reads the blocks of the fast commit area, one after another.
#[derive(Debug, Default)]
pub struct Scan {
    /// The transaction that the commits must belong to: the one after the journal's last.
    tid: u32,
    crc: u32,
    /// The operations after the last tail.
    pending: Vec<Operation>,
    /// Whether the area opens with a head for that transaction. If not, it is left from an older.
    pub is_current: bool,
    pub commits: u32,
    pub committed: Vec<Operation>,
}

impl Scan {
    pub fn new(tid: u32) -> Self {
        Self {
            tid,
            ..Self::default()
        }
    }

    /// Gives `None` once a tag is torn or stale, as then the blocks after it do not count.
    pub fn read_block(&mut self, mut block: &[u8]) -> Option<()> {
        while block.len() >= size_of::<RawTagLength>() {
            let header: RawTagLength = load(block);
            let length = size_of::<RawTagLength>() + usize::from(header.fc_len.get());
            self.read_tag(header.fc_tag.get(), block.split_off(..length)?)?;
        }
        Some(())
    }

    fn read_tag(&mut self, tag: u16, whole: &[u8]) -> Option<()> {
        let value = &whole[size_of::<RawTagLength>()..];
        match tag {
            EXT4_FC_TAG_HEAD => self.read_head(exactly(value)?)?,
            _ if !self.is_current => return None,
            EXT4_FC_TAG_TAIL => return self.read_tail(whole),
            EXT4_FC_TAG_PAD => {}
            _ => self.pending.push(operation(tag, value)?),
        }
        self.crc = crc32c(self.crc, whole);
        Some(())
    }

    fn read_head(&mut self, head: &RawHead) -> Option<()> {
        if head.fc_tid != self.tid {
            return None;
        }
        self.is_current = true;
        // No feature is defined yet.
        (head.fc_features == 0).then_some(())
    }

    fn read_tail(&mut self, whole: &[u8]) -> Option<()> {
        const COVERED: usize = size_of::<RawTagLength>() + offset_of!(RawTail, fc_crc);
        let (tail, _) = RawTail::ref_from_prefix(&whole[size_of::<RawTagLength>()..]).ok()?;
        let is_intact = tail.fc_crc == crc32c(self.crc, &whole[..COVERED]) || cfg!(fuzzing);
        if tail.fc_tid != self.tid || !is_intact {
            return None;
        }
        self.crc = 0;
        self.commits += 1;
        self.committed.append(&mut self.pending);
        Some(())
    }
}

fn exactly<T: FromBytes + KnownLayout + Immutable>(value: &[u8]) -> Option<&T> {
    T::ref_from_bytes(value).ok()
}

fn operation(tag: u16, value: &[u8]) -> Option<Operation> {
    match tag {
        EXT4_FC_TAG_ADD_RANGE => {
            let raw: &RawAddRange = exactly(value)?;
            Some(Operation::AddRange {
                inode: InodeNo(raw.fc_ino.get()),
                extent: raw.fc_ex,
            })
        }
        EXT4_FC_TAG_DEL_RANGE => {
            let raw: &RawDelRange = exactly(value)?;
            let first = LogicalBlock(raw.fc_lblk.get().into());
            let range = Run::new(first, raw.fc_len.get().into());
            Some(Operation::DelRange {
                inode: InodeNo(raw.fc_ino.get()),
                range,
            })
        }
        EXT4_FC_TAG_CREAT => dentry(value).map(Operation::Create),
        EXT4_FC_TAG_LINK => dentry(value).map(Operation::Link),
        EXT4_FC_TAG_UNLINK => dentry(value).map(Operation::Unlink),
        EXT4_FC_TAG_INODE => {
            let (number, bytes) = U32::read_from_prefix(value).ok()?;
            let is_whole = bytes.len() >= EXT4_GOOD_OLD_INODE_SIZE;
            is_whole.then(|| Operation::Inode {
                inode: InodeNo(number.get()),
                bytes: bytes.to_vec(),
            })
        }
        _ => None,
    }
}

fn dentry(value: &[u8]) -> Option<Dentry> {
    let (raw, name) = RawDentryInfo::read_from_prefix(value).ok()?;
    (1..=EXT4_NAME_LEN).contains(&name.len()).then(|| Dentry {
        parent: InodeNo(raw.fc_parent_ino.get()),
        inode: InodeNo(raw.fc_ino.get()),
        name: name.to_vec(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Convert;

    const TID: u32 = 7;

    fn tag(tag: u16, words: &[u32], rest: &[u8]) -> Vec<u8> {
        let mut bytes = tag.to_le_bytes().to_vec();
        bytes.extend((size_of_val(words) + rest.len()).to_u16().to_le_bytes());
        bytes.extend(words.iter().flat_map(|word| word.to_le_bytes()));
        bytes.extend(rest);
        bytes
    }

    fn head(tid: u32) -> Vec<u8> {
        tag(EXT4_FC_TAG_HEAD, &[0, tid], b"")
    }

    fn link(name: &[u8]) -> Vec<u8> {
        tag(EXT4_FC_TAG_LINK, &[2, 12], name)
    }

    fn commit(tags: &[Vec<u8>]) -> Vec<u8> {
        let mut bytes = tags.concat();
        bytes.extend(&tag(EXT4_FC_TAG_TAIL, &[TID, 0], b"")[..8]);
        bytes.extend(crc32c(0, &bytes).to_le_bytes());
        bytes
    }

    fn scan(blocks: &[Vec<u8>]) -> Scan {
        let mut scan = Scan::new(TID);
        blocks.iter().try_for_each(|block| scan.read_block(block));
        scan
    }

    #[test]
    fn each_tail_commits_the_operations_before_it() {
        let scan = scan(&[
            commit(&[head(TID), link(b"a")]),
            commit(&[link(b"b")]),
            link(b"c"),
        ]);
        let linked = |name: &[u8]| {
            Operation::Link(Dentry {
                parent: InodeNo(2),
                inode: InodeNo(12),
                name: name.to_vec(),
            })
        };
        assert_eq!(scan.commits, 2);
        assert_eq!(scan.committed, [linked(b"a"), linked(b"b")]);
    }

    #[test]
    fn the_commits_of_an_older_transaction_are_stale() {
        assert!(!scan(&[commit(&[head(TID - 1), link(b"a")])]).is_current);
        assert!(!scan(&[commit(&[link(b"a")])]).is_current);
    }

    #[test]
    fn a_wrong_checksum_ends_the_scan() {
        let mut torn = commit(&[link(b"b")]);
        torn[12] = b'x';
        let scan = scan(&[commit(&[head(TID)]), torn, commit(&[link(b"c")])]);
        assert_eq!(scan.commits, 1);
    }

    #[test]
    fn a_malformed_tag_ends_the_scan() {
        let malformed = [
            link(b""),
            link(&[b'a'; 256]),
            tag(EXT4_FC_TAG_ADD_RANGE, &[12, 0, 1], b""),
            tag(EXT4_FC_TAG_DEL_RANGE, &[12, 0, 1, 0], b""),
            tag(EXT4_FC_TAG_INODE, &[12], &[0; 127]),
            tag(EXT4_FC_TAG_TAIL, &[TID], b""),
            tag(EXT4_FC_TAG_HEAD, &[1, TID], b""),
            tag(10, &[], b""),
            vec![7, 0, 0xff, 0xff],
        ];
        for bytes in malformed {
            assert_eq!(
                scan(&[commit(&[head(TID), bytes.clone()])]).commits,
                0,
                "{bytes:?}"
            );
        }
    }
}
