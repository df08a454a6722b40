//! `fsaudit stat`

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
use block::BlockSheet;
use inode::InodeSheet;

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
        let doubts = if let Some(block) = self.block {
            let source = self.input.open()?;
            let sheet = BlockSheet::of(source.rows(), BlockNo(block)).context(self.input.name())?;
            match self.format {
                TextOrJson::Text => write!(out, "{}", sheet.facts().text)?,
                TextOrJson::Json => write_json_line(&sheet, out)?,
            }
            sheet.doubts
        } else {
            let image = self.input.open_image()?;
            let target = location(self.target.as_deref().unwrap_or_default());
            let sheet = InodeSheet::of(&image, target).context(self.input.name())?;
            match self.format {
                TextOrJson::Text => inode_text::write(&sheet, out)?,
                TextOrJson::Json => write_json_line(&sheet, out)?,
            }
            if let Some(doubt) = sheet.file.memory().and_then(|memory| memory.doubt) {
                self.input
                    .say(format!("its content may be wrong, since {doubt}"));
            }
            sheet.doubts
        };
        for doubt in &doubts {
            self.input
                .say(format!("{doubt}; `fsaudit audit` says more"));
        }
        Ok(Status::inconsistent_if(!doubts.is_empty()))
    }
}
