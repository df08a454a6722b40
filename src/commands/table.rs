//! `fsaudit table`

use std::path::PathBuf;

use fsaudit_dumper::Source;
use fsaudit_formats::rows::{Dialect, RowSource, Schema, each_inode};
use fsaudit_formats::text::JointTable;
use fsaudit_formats::{ReadError, Timestamp};

use super::dump::table_named;
use crate::exit::{Output, Status};
use crate::input::Reading;
use crate::many_volumes::{Remarks, VolumeRows};
use crate::table::source_cell;
use crate::{input, many_volumes};

/// A volume with more batches of inodes than this is written as it is read.
const SMALL_VOLUME_BATCHES: usize = 8;

/// Print one kind of row from images, dumps, or folders of them, as one table
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit table inode images/ > inodes.csv
  fsaudit table dirent disk.img course.csv")]
pub struct Table {
    /// The kind of row, such as superblock, group, inode, dirent or extent
    #[arg(value_name = "NAME", value_parser = table_named)]
    schema: &'static Schema,
    /// Images, dumps, volumes such as disk#2, folders to search, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

impl Table {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let table = JointTable(self.schema);
        table.write_header(out)?;
        many_volumes::write_all(&self.paths, &self.reading, out, &|volume, _| {
            Ok(Box::new(Rows {
                table,
                name: source_cell(&volume.name().to_string()),
                source: volume.source()?,
            }))
        })
    }
}

/// One volume's share of the table.
struct Rows {
    table: JointTable,
    name: String,
    source: Source,
}

impl VolumeRows for Rows {
    fn is_small(&self) -> bool {
        self.source.rows().batch_count() <= SMALL_VOLUME_BATCHES
    }

    fn write(self: Box<Self>, out: Output<'_>) -> anyhow::Result<Remarks> {
        let rows = self.source.rows();
        let written = self.table.write_rows(&self.name, rows, out)?;
        let mut remarks = Remarks::default();
        remarks.notes = input::remarks(&self.source);
        let of_state = input::state_remarks(rows.volume());
        remarks
            .notes
            .extend(of_state.into_iter().map(str::to_owned));
        if !self.table.exists_in(rows.volume().dialect()) {
            let kind = self.table.0.name;
            remarks
                .notes
                .push(format!("a classic dump has no {kind} rows"));
        }
        if self.table.0.name == "INODE" && lacks_dates(rows)? {
            let note = "dates that are 0 or not spelled as MM/DD/YY HH:MM:SS are left empty";
            remarks.notes.push(note.to_owned());
        }
        remarks.problem_count = written.unreadable;
        Ok(remarks)
    }
}

/// Only a classic dump has its times as nothing but dates, which a spreadsheet may have respelled.
fn lacks_dates(source: &dyn RowSource) -> Result<bool, ReadError> {
    let mut lacks_one = false;
    if source.volume().dialect() == Dialect::Classic {
        each_inode(source, |rows| {
            let times = rows
                .inode
                .iter()
                .flat_map(|it| [it.ctime, it.mtime, it.atime]);
            lacks_one |= times.min() == Some(Timestamp(0));
        })?;
    }
    Ok(lacks_one)
}
