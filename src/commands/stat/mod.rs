//! `fsaudit stat`

mod answer;
mod block;
mod inode;
mod inode_json;
mod inode_text;

use std::ffi::OsString;

use anyhow::Context;
use fsaudit_formats::BlockNo;

use crate::exit::{Output, Status};
use crate::input::{OneInput, location};
use crate::table::{TextOrJson, write_json_line};
use answer::Doubts;
use inode_json::InodeFacts;

/// Show all of one inode, live or deleted, or what a block is and whose
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit stat disk.img /etc/hostname
  fsaudit stat disk.img 12 --format json
  fsaudit stat disk.img --block 4711")]
pub struct Stat {
    /// Say what this block is, and whose. This works on a dump too
    #[arg(long, value_name = "N", conflicts_with = "target")]
    block: Option<u64>,
    /// How to print the answer
    #[arg(long, value_enum, default_value_t)]
    format: TextOrJson,
    #[command(flatten)]
    input: OneInput,
    /// A path in the image, or an inode number
    #[arg(value_name = "PATH|INODE", required_unless_present = "block", help_heading = None)]
    target: Option<OsString>,
}

impl Stat {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let doubts = match self.block {
            Some(block) => self.describe_block(BlockNo(block), out)?,
            None => self.describe_inode(out)?,
        };
        for doubt in &doubts {
            self.input
                .say(format_args!("{doubt}; `fsaudit audit` says more"));
        }
        Ok(Status::inconsistent_if(!doubts.is_empty()))
    }

    fn describe_block(&self, block: BlockNo, out: Output<'_>) -> anyhow::Result<Doubts> {
        let source = self.input.open()?;
        let sheet = block::Sheet::of(source.rows(), block).with_context(|| self.input.name())?;
        match self.format {
            TextOrJson::Text => sheet.write_text(out)?,
            TextOrJson::Json => write_json_line(&sheet, out)?,
        }
        Ok(sheet.doubts)
    }

    fn describe_inode(&self, out: Output<'_>) -> anyhow::Result<Doubts> {
        let image = self.input.open_image()?;
        let target = location(self.target.as_deref().unwrap_or_default());
        let sheet = inode::Sheet::of(&image, target).with_context(|| self.input.name())?;
        match self.format {
            TextOrJson::Text => inode_text::write(&sheet, out)?,
            TextOrJson::Json => write_json_line(&InodeFacts::from(&sheet), out)?,
        }
        Ok(sheet.doubts)
    }
}
