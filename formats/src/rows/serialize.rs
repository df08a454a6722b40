//! Rows for serde.
//!
//! A row is a struct with the columns of its table. [`Volume`] and [`InodeRows`] are sequences of
//! rows, each under its type's name. A row that holds a [`Name`] can be serialised only with them.

use serde::ser::{Serialize, SerializeSeq, Serializer};

use super::*;
use crate::InodeNo;
use crate::cell::{CellSink, Fields};

/// A row with what it needs to stand alone.
pub(crate) struct WholeRow<'a, R> {
    /// Left out for a row that is serialised by itself.
    pub owner: Option<InodeNo>,
    pub row: &'a R,
    pub store: &'a [u8],
}

impl<R: Row> Serialize for WholeRow<'_, R> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let left_out = usize::from(R::SCHEMA.owned && self.owner.is_none());
        let count = R::SCHEMA.cell_names().count() - left_out;
        let mut fields = Fields::new(
            serializer.serialize_struct(R::SCHEMA.name, count)?,
            self.store,
        );
        if let Some(owner) = self.owner.filter(|_| R::SCHEMA.owned) {
            fields.cell("inode", &owner);
        }
        self.row.write(&mut fields);
        fields.end()
    }
}

macro_rules! serialize_alone {
    ($($row:ty),* $(,)?) => {$(
        impl Serialize for $row {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                WholeRow { owner: None, row: self, store: &[] }.serialize(serializer)
            }
        }
    )*};
}

serialize_alone! {
    Header, Superblock, ExtSuperblock, MiniSuperblock, Journal, Replay, EditLog, Mmp, Group,
    ReplacedGroup, Backup, Orphan, Quota, Refcount, Hidden, FileSlack, Search, MiniMagic,
    SuperblockFault,
    Inode, Deleted, MiniInode, Translator,
    EaInode, Indirect, ExtentNode, Extent, HtreeRoot, HtreeNode, HtreeKey, XattrBlock, Checksum,
    Unreadable,
}

/// A row under the name of its type.
struct Tagged<'a, R>(WholeRow<'a, R>);

impl<R: Row> Serialize for Tagged<'_, R> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([(R::SCHEMA.name, &self.0)])
    }
}

struct Sequence<'a, S: SerializeSeq> {
    /// After an error, further rows are dropped.
    state: Result<S, S::Error>,
    owner: InodeNo,
    store: &'a [u8],
}

impl<S: SerializeSeq> RowSink for Sequence<'_, S> {
    fn row<R: Row>(&mut self, row: &R) {
        let Ok(sequence) = &mut self.state else {
            return;
        };
        let whole = WholeRow {
            owner: Some(self.owner),
            row,
            store: self.store,
        };
        if let Err(error) = sequence.serialize_element(&Tagged(whole)) {
            self.state = Err(error);
        }
    }
}

impl Serialize for Volume {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut sequence = Sequence {
            state: serializer.serialize_seq(None),
            owner: InodeNo::NONE,
            store: &[],
        };
        self.each_row(&mut sequence);
        for blocks in self.free_blocks.runs() {
            sequence.row(&FreeBlocks::from(blocks));
        }
        for inodes in self.free_inodes.runs() {
            sequence.row(&FreeInodes::from(inodes));
        }
        sequence.state?.end()
    }
}

impl Serialize for InodeRows {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut sequence = Sequence {
            state: serializer.serialize_seq(None),
            owner: self.number,
            store: &self.store,
        };
        self.each_row(&mut sequence);
        sequence.state?.end()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::{BlockNo, Run};

    #[test]
    fn a_row_has_the_columns_of_its_table() {
        let row = Mmp {
            block: BlockNo(7),
            magic: Hex(0x1f),
            sequence: Hex(0),
        };
        assert_eq!(
            json!(row),
            json!({"block": 7, "magic": "0x1f", "sequence": "0x0"})
        );
    }

    #[test]
    fn the_rows_of_an_inode_come_with_their_owner_and_names() {
        let mut rows = InodeRows::default();
        rows.reset(InodeNo(12));
        rows.symlink = Some(Symlink {
            target: rows.keep(b"a,b"),
        });
        assert_eq!(
            json!(rows),
            json!([{"SYMLINK": {"inode": 12, "target": "'a\\x2cb'"}}])
        );
    }

    #[test]
    fn a_volume_comes_with_its_free_space() {
        let volume = Volume {
            free_blocks: Run::between(9, 12).into(),
            ..Volume::default()
        };
        assert_eq!(json!(volume), json!([{"BFREE": {"first": 9, "count": 3}}]));
    }
}
