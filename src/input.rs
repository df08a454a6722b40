//! The arguments that say what to read, and how.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::Context;
use fsaudit_builder::error::Error as BuildError;
use fsaudit_builder::{ImageFile, Warning};
use fsaudit_dumper::files::Location;
use fsaudit_dumper::{Image, Input, NamedVolume, OpenOptions, Source};
use fsaudit_formats::host::name_bytes;
use fsaudit_formats::output::Inputs;
use fsaudit_formats::rows::{Part, ReplayOutcome, RowSource, Volume};
use fsaudit_formats::{Convert, GroupNo, InodeNo, ReadError, SectorSize, counted};
use rustix::process::{Resource, getrlimit};

use crate::discover::Candidate;
use crate::exit::{say, say_about};
use crate::regions;
use crate::terminal::{display_name, is_stdin};

/// The value of `--sector-size`, which holds for every disk that the command reads or writes.
static SECTOR_SIZE: OnceLock<SectorSize> = OnceLock::new();

pub fn parse_sector_size(text: &str) -> anyhow::Result<SectorSize> {
    let bytes = crate::size::parse(text).map_err(anyhow::Error::msg)?;
    SectorSize::new(bytes).context("choose from 512, 1024, 2048 and 4096")
}

pub fn state_sector_size(size: SectorSize) {
    SECTOR_SIZE.get_or_init(|| size);
}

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
    #[command(flatten)]
    rescue: Rescue,
    /// Show the raw state of an image whose journal awaits replay
    #[arg(long)]
    pub no_replay: bool,
    /// The file or device that holds an image's external journal
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,
    /// What each dump without a byte-order mark was saved in, such as windows-1250 or utf-16le
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Refuse compressed or piped input that unpacks to more data than this [default: 64G plus 32 times its size]
    #[arg(long, value_name = "BYTES", value_parser = crate::size::parse)]
    unpack_limit: Option<u64>,
    #[arg(skip)]
    pub forensic: bool,
    /// Whether to go on past a cut in a virtual disk, and past bad sectors.
    #[arg(skip)]
    pub salvages: bool,
    /// Whether the job is an audit, whose verdict does not depend on how names are spelled.
    #[arg(skip)]
    pub audits: bool,
}

/// How to read what an accident has left.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Rescue {
    /// Go by a backup superblock or GPT where another format lies over the start
    #[arg(long)]
    from_backup: bool,
    /// The map of ddrescue for this image; what it has not read is unknown
    #[arg(long, value_name = "FILE")]
    rescue_map: Option<PathBuf>,
}

impl Rescue {
    pub fn options(&self) -> OpenOptions {
        OpenOptions {
            backup: self.from_backup,
            rescue_map: self.rescue_map.clone(),
            ..OpenOptions::default()
        }
    }
}

/// The input of a command that reads one file system.
#[derive(Debug, clap::Args)]
pub struct OneInput {
    /// The image, a volume such as disk#2, or - for standard input
    pub image: PathBuf,
    #[command(flatten)]
    pub reading: Reading,
}

/// The image that a command makes or changes. Its warnings go to standard error.
pub fn image_file(path: &Path) -> ImageFile {
    let name = display_name(path);
    let warn = move |warning: &Warning| say(format_args!("{name}: warning: {warning}"));
    let image = ImageFile::at(path).on_warning(warn);
    match SECTOR_SIZE.get() {
        Some(&size) => image.with_sector_size(size),
        None => image,
    }
}

/// Calls `act` with the [`image_file`] at `path`, and puts the image's name before any error.
pub fn on_image<T>(
    path: &Path,
    act: impl FnOnce(ImageFile) -> Result<T, BuildError>,
) -> anyhow::Result<T> {
    act(image_file(path)).with_context(|| display_name(path))
}

/// A number is an inode, and anything else is a path from the root.
pub fn location(argument: &OsStr) -> Location<'_> {
    match argument.to_str().and_then(|text| text.parse().ok()) {
        Some(number) => Location::Inode(InodeNo(number)),
        None => Location::Path(name_bytes(argument)),
    }
}

/// Warnings about the lines of a dump that were passed over or are missing.
pub fn remarks(source: &Source) -> Vec<String> {
    let Source::Dump(dump) = source else {
        return Vec::new();
    };
    let (shown, skipped) = dump.skipped();
    let mut remarks: Vec<_> = shown.iter().map(ToString::to_string).collect();
    let unshown = skipped - shown.len().to_u64();
    if unshown > 0 {
        remarks.push(format!("skipped {unshown} more lines"));
    }
    if dump.missing_rows() > 0 {
        let rows = counted(dump.missing_rows().to_usize(), "row");
        remarks.push(format!(
            "warning: the dump has {rows} fewer than its END counts, so findings may be missing \
             or wrong; dump the image again"
        ));
    }
    remarks
}

/// The remarks about the lines of a dump, and then those about the state of the volume.
pub fn all_remarks(source: &Source) -> impl Iterator<Item = String> + use<> {
    let of_state = state_remarks(source.rows().volume()).map(str::to_owned);
    remarks(source).into_iter().chain(of_state)
}

/// Which state of an unclean or damaged image is shown. An audit says so in its findings.
pub fn state_remarks(volume: &Volume) -> impl Iterator<Item = &'static str> + use<> {
    let read_from = volume.ext.as_ref().map(|ext| ext.read_from);
    let mut wrong_checksums = volume.checksums.iter();
    let is_unproven =
        wrong_checksums.any(|row| matches!(row.part, Part::Superblock | Part::Descriptor));
    let of_structure = if read_from.is_some_and(|group| group != GroupNo(0)) {
        Some(
            "warning: the superblock is ruined, so a backup is used; no journal is replayed, and files may be stale",
        )
    } else if !volume.replaced_groups.is_empty() {
        Some("warning: group descriptors are damaged, so their backups are used")
    } else if is_unproven && volume.mini.is_none() {
        Some(
            "warning: the superblock or a group descriptor fails its checksum, so files may be wrong",
        )
    } else {
        None
    };
    let of_log = volume.edit_log.as_ref().filter(|log| log.applies);
    let of_log = of_log
        .map(|_| "an edit was interrupted; this is the image as its recovery log completes it");
    of_log
        .into_iter()
        .chain(of_structure)
        .chain(recovery_remark(volume))
}

fn recovery_remark(volume: &Volume) -> Option<&'static str> {
    let replay = volume.replay.as_ref()?;
    let is_whole = !replay.fast_commits && replay.bad_blocks == 0;
    Some(match replay.outcome {
        ReplayOutcome::Complete if is_whole => {
            "the journal awaits replay; this is the state after it"
        }
        ReplayOutcome::Complete | ReplayOutcome::BadCommit => {
            "warning: the journal could be replayed only in part, so files may be missing or stale"
        }
        ReplayOutcome::Declined => "the journal awaits replay; this is the state before it",
        ReplayOutcome::External => {
            "warning: the external journal awaits replay, so files may be missing or stale; \
             name it with --journal"
        }
        _ => "warning: the journal cannot be replayed, so files may be missing or stale",
    })
}

impl Reading {
    pub fn options(&self) -> OpenOptions {
        OpenOptions {
            accept_cut: self.salvages,
            accept_bad_sectors: self.salvages,
            partition: self.partition,
            offset: self.offset,
            sector_size: SECTOR_SIZE.get().copied(),
            skip_replay: self.no_replay,
            encoding: self.encoding.clone(),
            exact_names: !self.audits,
            unpack_limit: self.unpack_limit,
            forensic: self.forensic,
            journal: self.journal.clone(),
            ..self.rescue.options()
        }
    }
}

fn open(path: &Path, options: &OpenOptions) -> Result<Input, ReadError> {
    if is_stdin(path) {
        fsaudit_dumper::open_stdin(options)
    } else {
        fsaudit_dumper::open(path, options)
    }
}

/// How many of `wanted` inputs a round may have. The host must let two rounds be open together.
pub fn open_at_once(wanted: usize) -> usize {
    /// For the standard streams, the references that stay open, and the reports.
    const SPARE_FILES: u64 = 48;
    /// The input, its recovery log, its reference, and what is unpacked of it.
    const FILES_PER_INPUT: u64 = 4;
    let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let inputs = files.saturating_sub(SPARE_FILES) / (2 * FILES_PER_INPUT);
    wanted.min(inputs.max(1).to_usize())
}

/// Opens a file that was named, or found in a folder.
pub fn open_candidate(file: &mut Candidate, options: &OpenOptions) -> Result<Input, ReadError> {
    let mut options = options.clone();
    options.may_be_unrelated = !file.is_expected;
    match file.error.take() {
        Some(error) if file.is_expected => Err(error.into()),
        Some(_) => Err(ReadError::Unrecognised { looks_like: None }),
        None => open(&file.path, &options),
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
        display_name(&self.image)
    }

    /// The files that the image is read from.
    pub fn files(&self) -> Inputs {
        fsaudit_dumper::inputs_of(&self.image, &self.reading.options())
    }

    /// Writes a line about the input to standard error.
    pub fn say(&self, message: impl std::fmt::Display) {
        say_about(self.name(), message);
    }

    /// Opens the input, and has `warn` say what is amiss around its volumes.
    pub fn input(&self, warn: fn(&Input)) -> anyhow::Result<Input> {
        let input = open(&self.image, &self.reading.options());
        input.inspect(warn).with_context(|| self.name())
    }

    pub fn only_volume(&self, warn: fn(&Input)) -> anyhow::Result<NamedVolume> {
        let input = self.input(warn)?;
        input.into_only_volume().with_context(|| self.name())
    }

    pub fn open(&self) -> anyhow::Result<Source> {
        self.source_of(&self.only_volume(regions::warn)?)
    }

    pub fn source_of(&self, volume: &NamedVolume) -> anyhow::Result<Source> {
        let source = volume.source().with_context(|| self.name())?;
        all_remarks(&source).for_each(|remark| self.say(remark));
        Ok(source)
    }

    pub fn open_image(&self) -> anyhow::Result<Image<'static>> {
        self.image_of(&self.only_volume(regions::warn)?)
    }

    pub fn image_of(&self, volume: &NamedVolume) -> anyhow::Result<Image<'static>> {
        let image = volume.image().with_context(|| self.name())?;
        state_remarks(image.volume()).for_each(|remark| self.say(remark));
        Ok(image)
    }
}
