//! Programs that keep the arguments, output and exit codes that course scripts rely on.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, bail};
use clap::CommandFactory;
use fsaudit_auditor::facts::Omitted;
use fsaudit_auditor::{Finding, audit, facts};
use fsaudit_builder::{AddOptions, Format, MkfsOptions};
use fsaudit_formats::host::name_bytes;
use fsaudit_formats::rows::{Dialect, Edition, Features, FileSystem};

use crate::commands::dump::{dump_classic, edition_named};
use crate::commands::edit::add;
use crate::commands::ext2s::{Convert, Dup, Recount, Share, print_inode_and_blocks};
use crate::exit::{Output, Program, Status, say};
use crate::input::{OneInput, on_image};
use crate::report::write_classic;

pub(crate) fn commands() -> [clap::Command; 7] {
    [
        Lab3a::command(),
        Lab3b::command(),
        MkfsBuilder::command(),
        MkfsAdder::command(),
        Ext2sUtils::command(),
        Robin::command(),
        CosMkfs::command(),
    ]
}

/// Format an existing file in place as the minimal ext4 of COS
#[derive(Debug, clap::Parser)]
#[command(
    name = "cos_mkfs",
    version,
    after_help = "Example:\n  truncate -s 128M disk.img && cos_mkfs disk.img"
)]
pub struct CosMkfs {
    /// The file, whose size is kept and whose content is lost
    file: PathBuf,
    /// Add metadata_csum
    #[arg(long)]
    checksums: bool,
}

impl Program for CosMkfs {
    const FAILURE: u8 = 84;

    fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
        let mut options = MkfsOptions {
            force: true,
            in_place: true,
            ..MkfsOptions::default()
        };
        options.with.set(Features::METADATA_CSUM, self.checksums);
        on_image(&self.file, |image| image.mkfs(Format::Cos, &options))?;
        Ok(Status::Clean)
    }
}

/// Write an ext2 image's metadata as the CS111 CSV
#[derive(Debug, clap::Parser)]
#[command(
    name = "lab3a",
    version,
    after_help = "Example:\n  lab3a trivial.img > trivial.csv"
)]
pub struct Lab3a {
    /// The image
    image: PathBuf,
    /// Follow that year's rule for symbolic links
    #[arg(long, value_name = "YEAR", value_parser = edition_named)]
    edition: Option<Edition>,
}

impl Program for Lab3a {
    fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        dump_classic(OneInput::plain(self.image), self.edition, out)
    }
}

/// Audit a CS111 CSV, and print only the course's twelve messages
#[derive(Debug, clap::Parser)]
#[command(name = "lab3b", version, after_help = "Example:\n  lab3b trivial.csv")]
pub struct Lab3b {
    /// The dump, or - for standard input
    csv: PathBuf,
}

impl Program for Lab3b {
    fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let mut input = OneInput::plain(self.csv);
        input.reading.audits = true;
        let source = input.open()?;
        let findings = audit(source.rows()).with_context(|| input.name())?;
        for note in findings.iter().filter(|finding| finding.is::<Omitted>()) {
            input.say(&note.message);
        }
        let unsaid = write_classic(&findings, None, out)?;
        // The course's own tests have faults that its messages do not cover, and expect them to
        // pass.
        let has_more = unsaid > 0 && source.rows().volume().dialect() == Dialect::Full;
        if has_more {
            input.say("there are errors without a classic message; `fsaudit audit` shows them");
        }
        let has_classic = findings.iter().any(|finding| finding.kind.is_classic());
        Ok(Status::inconsistent_if(has_more || has_classic))
    }
}

/// Make an empty MiniVSFS image
#[derive(Debug, clap::Parser)]
#[command(
    name = "mkfs_builder",
    version,
    after_help = "Example:\n  mkfs_builder --image out.img --size-kib 180 --inodes 128"
)]
pub struct MkfsBuilder {
    /// The file to make or replace
    #[arg(long)]
    image: PathBuf,
    /// A multiple of 4 from 180 to 4096
    #[arg(long, value_name = "N")]
    size_kib: u32,
    /// From 128 to 512
    #[arg(long, value_name = "N")]
    inodes: u32,
    /// The project of the root, which files take over
    #[arg(long, value_name = "N", default_value_t = 0)]
    proj_id: u32,
}

impl Program for MkfsBuilder {
    fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
        let options = MkfsOptions {
            size: Some(u64::from(self.size_kib) << 10),
            inodes: Some(self.inodes),
            project: self.proj_id,
            force: true,
            ..MkfsOptions::default()
        };
        on_image(&self.image, |image| image.mkfs(Format::MiniVsfs, &options))?;
        Ok(Status::Clean)
    }
}

/// Add a file to the root of a MiniVSFS image
#[derive(Debug, clap::Parser)]
#[command(
    name = "mkfs_adder",
    version,
    after_help = "Example:\n  mkfs_adder --input out.img --output out2.img --file hello.txt"
)]
pub struct MkfsAdder {
    /// The image to start from
    #[arg(long)]
    input: PathBuf,
    /// Where to write the result; it may be the input
    #[arg(long)]
    output: PathBuf,
    /// The file to store under its last path component
    #[arg(long)]
    file: PathBuf,
}

impl Program for MkfsAdder {
    fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
        let options = AddOptions {
            output: Some(self.output),
            ..AddOptions::default()
        };
        add(&self.input, &self.file, b"/", &options)
    }
}

/// Copy, remove and merge files that share blocks in an ext2s image
#[derive(Debug, clap::Parser)]
#[command(
    name = "ext2sutils",
    version,
    after_help = "Example:\n  ext2sutils dup disk.img /report /report.bak"
)]
pub enum Ext2sUtils {
    Dup(Dup),
    /// Remove a regular file, and print its inode and the blocks that were freed
    #[command(after_help = "Example:\n  ext2sutils rm disk.img 2/report")]
    Rm {
        /// The image to change
        image: PathBuf,
        /// INODE/NAME or an absolute path
        dest: OsString,
    },
    Share(Share),
}

impl Program for Ext2sUtils {
    fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        match self {
            Self::Dup(command) => command.run(out),
            Self::Share(command) => command.run(out),
            Self::Rm { image, dest } => {
                let removed = on_image(&image, |image| image.remove_regular(name_bytes(&dest)))?;
                print_inode_and_blocks(removed.inode, &removed.freed, out)
            }
        }
    }
}

/// Make, rewrite and check the counters of an ext2s image
#[derive(Debug, clap::Parser)]
#[command(
    name = "robin",
    version,
    after_help = "Example:\n  robin convert disk.img"
)]
pub enum Robin {
    Convert(Convert),
    Update(Recount),
    /// Exit 1 and name each block if a counter is wrong
    #[command(after_help = "Example:\n  robin check disk.img")]
    Check {
        /// The image
        image: PathBuf,
    },
}

impl Program for Robin {
    fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        match self {
            Self::Convert(command) => command.run(out),
            Self::Update(command) => command.run(out),
            Self::Check { image } => check(&OneInput::plain(image)),
        }
    }
}

fn check(input: &OneInput) -> anyhow::Result<Status> {
    let source = input.open()?;
    let header = source.rows().volume().header.as_ref();
    let name = input.name();
    if header.is_none_or(|header| header.file_system != FileSystem::Ext2s) {
        bail!("{name}: this is not ext2s; `robin convert` makes it so");
    }
    let mut status = Status::Clean;
    for finding in audit(source.rows()).context(name)? {
        if concerns_counters(&finding) {
            say(&finding.message);
            status = Status::Failed;
        }
    }
    Ok(status)
}

/// Whether a finding leaves the counters wrong, unchecked, or at odds with the bitmap.
fn concerns_counters(finding: &Finding) -> bool {
    finding.is::<facts::RefcountWrong>()
        || finding.is::<facts::RefmapFile>()
        || finding.is::<facts::BlockOnFreelist>()
        || finding.is::<facts::BlockUnreferenced>()
        || finding.is::<facts::CannotRead>()
        || finding.is::<facts::SuperblockRuined>()
        || finding.is::<facts::Omitted>()
}
