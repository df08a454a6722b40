//! The two programs of METU's CENG334.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, bail};
use fsaudit_auditor::{Finding, audit, facts};
use fsaudit_base::host::name_bytes;
use fsaudit_formats::rows::FileSystem;

use crate::commands::ext2s::{Convert, Dup, Recount, Share, print_inode_and_blocks};
use crate::exit::{Output, Program, Status, say};
use crate::host_path::display_name;
use crate::input::{OneInput, image_file};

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
                let removed = image_file(&image)
                    .remove_regular(name_bytes(&dest))
                    .with_context(|| display_name(&image))?;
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
            Self::Update(command) => command.run(),
            Self::Check { image } => check(&OneInput::plain(image)),
        }
    }
}

fn check(input: &OneInput) -> anyhow::Result<Status> {
    let source = input.open()?;
    let header = source.rows().volume().header.as_ref();
    if header.is_none_or(|header| header.file_system != FileSystem::Ext2s) {
        bail!(
            "{}: this is not ext2s; `robin convert` makes it so",
            input.name()
        );
    }
    let mut findings = audit(source.rows()).with_context(|| input.name())?;
    findings.retain(concerns_counters);
    for finding in &findings {
        say(&finding.message);
    }
    Ok(if findings.is_empty() {
        Status::Clean
    } else {
        Status::Failed
    })
}

/// Whether it leaves the counters wrong, unchecked, or at odds with the bitmap.
fn concerns_counters(finding: &Finding) -> bool {
    finding.is::<facts::RefcountWrong>()
        || finding.is::<facts::RefmapFile>()
        || finding.is::<facts::BlockOnFreelist>()
        || finding.is::<facts::BlockUnreferenced>()
        || finding.is::<facts::CannotRead>()
        || finding.is::<facts::SuperblockRuined>()
        || finding.is::<facts::Omitted>()
}
