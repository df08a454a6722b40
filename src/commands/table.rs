//! `fsaudit table`

use std::path::PathBuf;

use fsaudit_formats::rows::{Dialect, Inode, RowSource, Schema, each_inode};
use fsaudit_formats::text::JointTable;
use fsaudit_formats::{ReadError, Timestamp};

use super::dump::table_named;
use crate::exit::{Output, Status};
use crate::input::Reading;
use crate::many_volumes::{self, Remarks};
use crate::table::source_cell;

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
        many_volumes::write_all(&self.paths, &self.reading, out, &|volume, out| {
            let rows = volume.source.rows();
            let written = table.write_rows(&source_cell(&volume.name), rows, out)?;
            let mut remarks = Remarks::on(&volume.source);
            let kind = self.schema.name;
            if !table.exists_in(rows.volume().dialect()) {
                let note = format!("a classic dump has no {kind} rows");
                remarks.notes.push(note);
            }
            if kind == "INODE" && lacks_dates(rows)? {
                let note = "dates that are 0 or not spelled as MM/DD/YY HH:MM:SS are left empty";
                remarks.notes.push(note.to_owned());
            }
            remarks.problem_count = written.unreadable;
            Ok(remarks)
        })
    }
}

/// Only a classic dump has its times as nothing but dates, which a spreadsheet may have respelled.
fn lacks_dates(source: &dyn RowSource) -> Result<bool, ReadError> {
    let mut lacks_one = false;
    if source.volume().dialect() == Dialect::Classic {
        each_inode(source, |rows| {
            let earliest = |inode: &Inode| inode.ctime.min(inode.mtime).min(inode.atime);
            lacks_one |= rows.inode.as_ref().map(earliest) == Some(Timestamp(0));
        })?;
    }
    Ok(lacks_one)
}
