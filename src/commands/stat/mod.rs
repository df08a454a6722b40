//! `fsaudit stat`

mod answer;
mod block;
mod inode;

use std::ffi::OsString;

use anyhow::Context;
use fsaudit_formats::BlockNo;

use crate::exit::{Output, Status};
use crate::input::{OneInput, location};

/// Show all of one inode, live or deleted, or what a block is and whose
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit stat disk.img /etc/hostname
  fsaudit stat disk.img 12
  fsaudit stat disk.img --block 4711")]
pub struct Stat {
    /// Say what this block is, and whose. This works on a dump too
    #[arg(long, value_name = "N", conflicts_with = "target")]
    block: Option<u64>,
    #[command(flatten)]
    input: OneInput,
    /// A path in the image, or an inode number
    #[arg(value_name = "PATH|INODE", required_unless_present = "block", help_heading = None)]
    target: Option<OsString>,
}

impl Stat {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let doubts = match self.block {
            Some(block) => block::describe(self.input.open()?.rows(), BlockNo(block), out),
            None => inode::describe(
                &self.input.open_image()?,
                location(&self.target.unwrap_or_default()),
                out,
            ),
        };
        let doubts = doubts.with_context(|| self.input.name())?;
        for doubt in &doubts {
            self.input
                .say(format_args!("{doubt}; `fsaudit audit` says more"));
        }
        Ok(Status::inconsistent_if(!doubts.is_empty()))
    }
}
