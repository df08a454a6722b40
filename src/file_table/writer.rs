//! Writes the rows of the table in each of its formats.

use std::borrow::Cow;
use std::io::{self, Write};

use fsaudit_formats::{FileTime, InodeNo, as_typed, quoted_for_csv, without_formula};

use super::record::{Record, Times};
use crate::many_volumes::Company;
use crate::table::{source_cell, to_the_nanosecond, write_json_line};

const COLUMNS: &str =
    "source,path,inode,type,mode,uid,gid,links,size,atime,mtime,ctime,crtime,target";
const LONG_COLUMNS: &str = ",allocated,flags,attributes";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// With a header
    #[default]
    Csv,
    /// One JSON object for each name
    Jsonl,
    /// The Sleuth Kit's format, for mactime
    Body,
}

/// What the rows look like.
#[derive(Clone, Copy)]
pub struct Shape {
    pub format: Format,
    pub with_hash: bool,
    pub with_deleted: bool,
    pub is_long: bool,
}

impl Shape {
    pub fn write_header(self, out: &mut dyn Write) -> io::Result<()> {
        if self.format != Format::Csv {
            return Ok(());
        }
        let hash = if self.with_hash { ",sha256" } else { "" };
        let deleted = if self.with_deleted { ",deleted" } else { "" };
        let long = if self.is_long { LONG_COLUMNS } else { "" };
        writeln!(out, "{COLUMNS}{hash}{deleted}{long}")
    }

    fn spell(self, time: FileTime) -> String {
        match self.is_long {
            true => to_the_nanosecond(time),
            false => FileTime::from(time.seconds).to_string(),
        }
    }
}

pub struct RecordWriter {
    source: String,
    shape: Shape,
}

impl RecordWriter {
    pub fn new(source: &str, shape: Shape, company: Company) -> Self {
        let source = match shape.format {
            Format::Csv => text_cell(&source_cell(source)).into_owned(),
            // A body file has no column for the source, so each path then starts with it.
            Format::Body if company == Company::AmongOthers => format!("{source}:"),
            Format::Body => String::new(),
            Format::Jsonl => source.to_owned(),
        };
        Self { source, shape }
    }

    pub fn write(&self, record: &Record<'_>, text: &mut Vec<u8>) -> io::Result<()> {
        match self.shape.format {
            Format::Csv => self.write_csv(record, text),
            Format::Jsonl => self.write_jsonl(record, text),
            Format::Body => {
                super::body::write(&self.source, record, text);
                Ok(())
            }
        }
    }

    fn write_csv(&self, record: &Record<'_>, text: &mut Vec<u8>) -> io::Result<()> {
        write!(
            text,
            "{},{},{},{}",
            self.source,
            text_cell(&as_typed(record.path)),
            record.inode,
            record.kind()
        )?;
        write_cell(text, record.octal_mode())?;
        for number in [record.uid, record.gid, record.links] {
            write_cell(text, number)?;
        }
        write_cell(text, record.size)?;
        write_times(text, record.times, self.shape)?;
        write_cell(text, record.target.map(as_typed).as_deref().map(text_cell))?;
        if self.shape.with_hash {
            write_cell(text, record.sha256)?;
        }
        if self.shape.with_deleted {
            write_cell(text, Some(record.is_deleted))?;
        }
        if self.shape.is_long {
            write_cell(text, record.allocated())?;
            write_cell(text, Some(record.flags().join(" ")))?;
            let names = record.attributes().into_iter();
            let names: Vec<_> = names.map(|name| name.replace(' ', "\\x20")).collect();
            write_cell(text, Some(text_cell(&names.join(" "))))?;
        }
        writeln!(text)
    }

    fn write_jsonl(&self, record: &Record<'_>, text: &mut Vec<u8>) -> io::Result<()> {
        #[derive(serde::Serialize)]
        struct Line<'a> {
            source: &'a str,
            path: Cow<'a, str>,
            inode: InodeNo,
            r#type: String,
            mode: Option<String>,
            uid: Option<u32>,
            gid: Option<u32>,
            links: Option<u32>,
            size: Option<u64>,
            atime: Option<String>,
            mtime: Option<String>,
            ctime: Option<String>,
            crtime: Option<String>,
            target: Option<Cow<'a, str>>,
            #[serde(skip_serializing_if = "Option::is_none")]
            sha256: Option<Option<&'a str>>,
            #[serde(skip_serializing_if = "Option::is_none")]
            deleted: Option<bool>,
            #[serde(flatten)]
            long: Option<Long>,
        }
        #[derive(serde::Serialize)]
        struct Long {
            allocated: Option<u64>,
            flags: Vec<String>,
            attributes: Vec<String>,
        }
        let [atime, mtime, ctime, crtime] = record.times.map(|time| Some(self.shape.spell(time?)));
        let line = Line {
            source: &self.source,
            path: as_typed(record.path),
            inode: record.inode,
            r#type: record.kind().to_string(),
            mode: record.octal_mode(),
            uid: record.uid,
            gid: record.gid,
            links: record.links,
            size: record.size,
            atime,
            mtime,
            ctime,
            crtime,
            target: record.target.map(as_typed),
            sha256: self.shape.with_hash.then_some(record.sha256),
            deleted: self.shape.with_deleted.then_some(record.is_deleted),
            long: self.shape.is_long.then(|| Long {
                allocated: record.allocated(),
                flags: record.flags(),
                attributes: record.attributes(),
            }),
        };
        write_json_line(&line, text)
    }
}

/// An inode's times are often equal, and to copy a cell is quicker than to work out a date.
fn write_times(text: &mut Vec<u8>, times: Times, shape: Shape) -> io::Result<()> {
    for equal in times.chunk_by(PartialEq::eq) {
        let start = text.len();
        write_cell(text, equal[0].map(|time| shape.spell(time)))?;
        let cell = start..text.len();
        for _ in 1..equal.len() {
            text.extend_from_within(cell.clone());
        }
    }
    Ok(())
}

fn write_cell(text: &mut Vec<u8>, value: Option<impl std::fmt::Display>) -> io::Result<()> {
    text.push(b',');
    value.map_or(Ok(()), |value| write!(text, "{value}"))
}

/// Escaped text as a cell of CSV. Few columns hold text, so a row needs no general writer.
fn text_cell(text: &str) -> Cow<'_, str> {
    let safe = if text == "-" {
        text.into()
    } else {
        without_formula(text)
    };
    quoted_for_csv(safe)
}
