//! Writes the rows of the table in each of its formats.

use std::borrow::Cow;
use std::io::{self, Write};

use fsaudit_dumper::Input;
use fsaudit_formats::name::{as_typed, without_formula};
use fsaudit_formats::{FileTime, InodeNo, Timestamp};

use super::record::Record;
use crate::table::{source_cell, write_json_line};

const COLUMNS: &str =
    "source,path,inode,type,mode,uid,gid,links,size,atime,mtime,ctime,crtime,target";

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
    /// A body file has no column for the source, so each path then starts with it.
    pub has_several_sources: bool,
}

impl Shape {
    pub fn for_input(self, input: &Input) -> Self {
        Self {
            has_several_sources: self.has_several_sources || input.volumes().count() > 1,
            ..self
        }
    }

    pub fn write_header(self, out: &mut dyn Write) -> io::Result<()> {
        if self.format != Format::Csv {
            return Ok(());
        }
        let hash = if self.with_hash { ",sha256" } else { "" };
        let deleted = if self.with_deleted { ",deleted" } else { "" };
        writeln!(out, "{COLUMNS}{hash}{deleted}")
    }
}

pub struct RecordWriter {
    source: String,
    shape: Shape,
}

impl RecordWriter {
    pub fn new(source: &str, shape: Shape) -> Self {
        let source = match shape.format {
            Format::Csv => text_cell(&source_cell(source)).into_owned(),
            Format::Body if shape.has_several_sources => format!("{source}:"),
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
        write_times(text, record.times)?;
        write_cell(text, record.target.map(as_typed).as_deref().map(text_cell))?;
        if self.shape.with_hash {
            write_cell(text, record.sha256)?;
        }
        if self.shape.with_deleted {
            write_cell(text, Some(record.is_deleted))?;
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
        }
        let [atime, mtime, ctime, crtime] = record
            .times
            .map(|time| Some(FileTime::from(time?).to_string()));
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
        };
        write_json_line(&line, text)
    }
}

/// An inode's times are often equal, and to copy a cell is quicker than to work out a date.
fn write_times(text: &mut Vec<u8>, times: [Option<Timestamp>; 4]) -> io::Result<()> {
    for equal in times.chunk_by(PartialEq::eq) {
        let start = text.len();
        write_cell(text, equal[0].map(FileTime::from))?;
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

/// Escaped text as a cell of CSV. Only three columns hold text, so a row needs no general writer.
fn text_cell(text: &str) -> Cow<'_, str> {
    let safe = if text == "-" {
        text.into()
    } else {
        without_formula(text)
    };
    if safe.contains([',', '"']) {
        format!("\"{}\"", safe.replace('"', "\"\"")).into()
    } else {
        safe
    }
}
