//! Opens an input by its content: takes off wrappers, picks partitions, and tells images from dumps.

use std::fs::File;
use std::io::{self, Seek};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use fsaudit_dumper::containers::{self, Partition, Window};
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{ReadError, RowSource};
use fsaudit_formats::text::{CsvDump, ReadOptions};
use fsaudit_formats::{Device, FileDevice};

use crate::exit::say;
use crate::pipe;

/// How to read images and dumps.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading")]
pub struct Reading {
    /// Read only this partition of a disk
    #[arg(long, value_name = "N", conflicts_with = "offset")]
    partition: Option<u32>,
    /// Read the file system that starts at this byte, such as 1M
    #[arg(long, value_name = "BYTES", value_parser = crate::size::parse)]
    offset: Option<u64>,
    /// Show the raw state of an image whose journal awaits replay
    #[arg(long)]
    no_replay: bool,
    /// The code page that a CSV was saved in, such as windows-1250
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Refuse compressed or piped input that unpacks to more than this [default: 64G]
    #[arg(long, value_name = "BYTES", value_parser = crate::size::parse)]
    unpack_limit: Option<u64>,
    #[arg(skip)]
    pub forensic: bool,
}

/// The input of a command that reads one file system.
#[derive(Debug, clap::Args)]
pub struct OneInput {
    /// The image, or - for standard input
    pub image: PathBuf,
    #[command(flatten)]
    pub reading: Reading,
}

pub enum Source {
    Image(Box<Image<'static>>),
    Dump(Box<CsvDump>),
}

/// One file system of an input.
pub struct Opened {
    pub partition: Option<u32>,
    pub source: Result<Source, ReadError>,
}

/// How an input is called in reports: its path, then `#` and the number of a partition.
pub fn display_name(path: &Path, partition: Option<u32>) -> String {
    let path = Escaped(path.as_os_str().as_bytes());
    partition.map_or_else(|| path.to_string(), |number| format!("{path}#{number}"))
}

impl Source {
    pub fn rows(&self) -> &dyn RowSource {
        match self {
            Self::Image(image) => &**image,
            Self::Dump(dump) => &**dump,
        }
    }

    /// Warnings about lines of a dump that were passed over.
    pub fn remarks(&self) -> Vec<String> {
        let Self::Dump(dump) = self else {
            return Vec::new();
        };
        let (shown, count) = dump.skipped();
        let rest = (count > shown.len() as u64)
            .then(|| format!("skipped {} more lines", count - shown.len() as u64));
        shown.iter().map(ToString::to_string).chain(rest).collect()
    }
}

impl Reading {
    pub fn without_replay(self) -> Self {
        Self {
            no_replay: true,
            ..self
        }
    }

    /// Every file system in `path`. With `only_if_evident`, text is a dump only if most of it is rows.
    pub fn open(&self, path: &Path, only_if_evident: bool) -> Result<Vec<Opened>, ReadError> {
        let limit = self.unpack_limit.unwrap_or(containers::UNPACK_LIMIT);
        let (device, edit_log) =
            fsaudit_builder::with_pending_log(path, open_device(path, limit)?)?;
        let device: Arc<dyn Device> = containers::unwrap(device, limit)?.into();
        let mut options = OpenOptions::default();
        options.skip_replay = self.no_replay;
        options.forensic = self.forensic;
        options.edit_log = edit_log;
        let open_image = |start, size| {
            Image::open(Window::new(Arc::clone(&device), start, size), &options)
                .map(|image| Source::Image(Box::new(image)))
        };
        let whole = |source| {
            Ok(vec![Opened {
                partition: None,
                source: Ok(source),
            }])
        };
        if let Some(offset) = self.offset {
            return whole(open_image(offset, u64::MAX)?);
        }

        let is_image = Image::recognises(&device)?;
        let table = containers::partitions(&device)
            .or_else(|error| if is_image { Ok(Vec::new()) } else { Err(error) })?;
        let chosen = table.iter().filter(|partition| {
            self.partition
                .is_none_or(|number| number == partition.number)
        });
        let mut opened: Vec<_> = chosen
            .map(|part| Opened {
                partition: Some(part.number),
                source: open_image(part.start, part.size),
            })
            .collect();
        if let Some(number) = self.partition {
            return if opened.is_empty() {
                Err(no_such_partition(number, &table))
            } else {
                Ok(opened)
            };
        }
        opened.retain(|opened| !matches!(opened.source, Err(ReadError::Unrecognised { .. })));
        if !opened.is_empty() {
            return Ok(opened);
        }

        whole(match open_image(0, u64::MAX) {
            Err(ReadError::Unrecognised { looks_like: None }) if !table.is_empty() => {
                return Err(ReadError::Unrecognised {
                    looks_like: Some("a disk with only other kinds of partition"),
                });
            }
            Err(ReadError::Unrecognised { looks_like: None })
                if !only_if_evident || CsvDump::recognises(&device)? =>
            {
                self.open_dump(&device)?
            }
            image => image?,
        })
    }

    fn open_dump(&self, device: &Arc<dyn Device>) -> Result<Source, ReadError> {
        let mut options = ReadOptions::default();
        options.encoding.clone_from(&self.encoding);
        Ok(Source::Dump(Box::new(CsvDump::open(
            Box::new(Arc::clone(device)),
            &options,
        )?)))
    }
}

fn no_such_partition(number: u32, table: &[Partition]) -> ReadError {
    let numbers: Vec<_> = table
        .iter()
        .map(|partition| partition.number.to_string())
        .collect();
    ReadError::Unsupported(match numbers.is_empty() {
        true => "it has no partition table; leave out --partition".to_owned(),
        false => format!(
            "it has no partition {number}; choose from {}",
            numbers.join(", ")
        ),
    })
}

fn open_device(path: &Path, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    let mut file = if path == Path::new("-") {
        io::stdin().as_fd().try_clone_to_owned()?.into()
    } else {
        File::open(path)?
    };
    match file.metadata()?.file_type() {
        kind if kind.is_dir() => Err(ReadError::Unsupported(
            "it is a folder; name an image in it".into(),
        )),
        kind if (kind.is_file() || kind.is_block_device()) && file.stream_position()? == 0 => {
            Ok(Box::new(FileDevice::new(file)?))
        }
        _ => containers::buffer(pipe::reader(file), limit),
    }
}

impl OneInput {
    pub fn plain(image: PathBuf) -> Self {
        Self {
            image,
            reading: Reading::default(),
        }
    }

    pub fn name(&self) -> String {
        display_name(&self.image, None)
    }

    pub fn open(&self) -> anyhow::Result<Source> {
        let mut opened = self
            .reading
            .open(&self.image, false)
            .with_context(|| self.name())?;
        if opened.len() > 1 {
            let numbers: Vec<_> = opened
                .iter()
                .filter_map(|opened| Some(opened.partition?.to_string()))
                .collect();
            bail!(
                "{}: partitions {} hold file systems; choose one with --partition",
                self.name(),
                numbers.join(", ")
            );
        }
        let source = opened.remove(0).source.with_context(|| self.name())?;
        source
            .remarks()
            .iter()
            .for_each(|remark| say(format_args!("{}: {remark}", self.name())));
        Ok(source)
    }

    pub fn open_image(&self) -> anyhow::Result<Box<Image<'static>>> {
        match self.open()? {
            Source::Image(image) => Ok(image),
            Source::Dump(_) => bail!("{}: this is a dump; name the image itself", self.name()),
        }
    }
}
