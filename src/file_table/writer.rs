//! Writes the rows of the table in each of its formats.

use std::borrow::Cow;
use std::io::{self, Write};

use fsaudit_formats::{FileTime, InodeNo, as_typed};
use serde_json::Value;

use super::record::FileRow;
use crate::many_volumes::OpenVolume;
use crate::table::{Sink, to_the_nanosecond};

const COLUMNS: &str =
    "source path inode type mode uid gid links size atime mtime ctime crtime target";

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
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Shape {
    /// How to print the rows
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Add the SHA-256 of each regular file
    #[arg(long)]
    pub hash: bool,
    /// Add allocated bytes, flags and the names of attributes, and give times to the nanosecond
    #[arg(short, long)]
    pub long: bool,
    /// Add deleted names and inodes
    #[arg(long)]
    pub deleted: bool,
}

impl Shape {
    pub fn write_header(self, out: &mut dyn Write) -> io::Result<()> {
        if self.format != Format::Csv {
            return Ok(());
        }
        let mut columns = Vec::from_iter(COLUMNS.split(' '));
        columns.extend(self.hash.then_some("sha256"));
        columns.extend(self.deleted.then_some("deleted"));
        if self.long {
            columns.extend(["allocated", "flags", "attributes"]);
        }
        let mut sink = Sink::csv(out);
        sink.header(columns)?;
        sink.finish()
    }

    fn spell(self, time: FileTime) -> String {
        match self.long {
            true => to_the_nanosecond(time),
            false => FileTime::from(time.seconds).to_string(),
        }
    }
}

/// Writes some rows of one volume.
pub enum RowWriter<'a> {
    Table(Sink<&'a mut Vec<u8>>, Cow<'a, str>, Shape),
    /// With what each path starts with, since a body file has no column for the source.
    Body(&'a mut Vec<u8>, String),
}

/// A row as CSV and JSON have it. The last columns are there only on request.
#[derive(serde::Serialize)]
struct TableRow<'a> {
    source: &'a str,
    path: Cow<'a, str>,
    inode: InodeNo,
    r#type: &'a str,
    mode: Option<String>,
    uid: Option<u32>,
    gid: Option<u32>,
    links: Option<u32>,
    size: Option<u64>,
    atime: Option<&'a str>,
    mtime: Option<&'a str>,
    ctime: Option<&'a str>,
    crtime: Option<&'a str>,
    target: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<Option<&'a str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    deleted: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    allocated: Option<Option<u64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    flags: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    attributes: Option<Value>,
}

impl<'a> RowWriter<'a> {
    pub fn new(volume: &'a OpenVolume, shape: Shape, text: &'a mut Vec<u8>) -> Self {
        let sink = match shape.format {
            Format::Csv => Sink::csv(text),
            Format::Jsonl => Sink::Jsonl(text),
            Format::Body if volume.is_among_others => {
                return Self::Body(text, format!("{}:", volume.name));
            }
            Format::Body => return Self::Body(text, String::new()),
        };
        let source = sink.source(&volume.name);
        Self::Table(sink, source, shape)
    }

    pub fn write(&mut self, record: &FileRow<'_>) -> io::Result<()> {
        let (sink, source, shape) = match self {
            Self::Table(sink, source, shape) => (sink, source, *shape),
            Self::Body(text, source) => return super::body::write(source, record, text),
        };
        // An inode's times are often equal, and each is spelled only once.
        let times = record.times;
        let first = |time| times.iter().position(|other| *other == time).unwrap_or(0);
        let spelled = [0, 1, 2, 3].map(|at| {
            let new_time = times[at].filter(|_| first(times[at]) == at);
            new_time.map(|time| shape.spell(time))
        });
        let [atime, mtime, ctime, crtime] = times.map(|time| spelled[first(time)].as_deref());
        sink.write(&TableRow {
            source,
            path: sink.text(as_typed(record.path)),
            inode: record.inode,
            r#type: record.kind().word(),
            mode: record.mode.map(|mode| format!("{:o}", mode.permissions())),
            uid: record.uid,
            gid: record.gid,
            links: record.links,
            size: record.size,
            atime,
            mtime,
            ctime,
            crtime,
            target: record.target.map(|target| sink.text(as_typed(target))),
            sha256: shape.hash.then_some(record.sha256),
            deleted: shape.deleted.then_some(record.is_deleted),
            allocated: shape.long.then(|| record.allocated()),
            flags: shape.long.then(|| sink.list(record.flags())),
            attributes: shape.long.then(|| sink.list(record.attributes())),
        })
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::Table(sink, ..) => sink.finish(),
            Self::Body(..) => Ok(()),
        }
    }
}
