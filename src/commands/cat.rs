//! `fsaudit cat`

use std::ffi::OsString;

use anyhow::{Context, bail};
use fsaudit_formats::rows::{FileKind, InodeRows, Storage};

use crate::browse;
use crate::exit::{Output, Status, say};
use crate::input::OneInput;

/// Write a file's content, even a deleted one's if its pointers survive
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  fsaudit cat disk.img /etc/hostname\n  fsaudit cat disk.img 12 > rescued"
)]
pub struct Cat {
    #[command(flatten)]
    input: OneInput,
    /// A path in the image, or an inode number
    #[arg(value_name = "PATH|INODE", help_heading = None)]
    target: OsString,
}

impl Cat {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let (image, name) = (self.input.open_image()?, self.input.name());
        let rows = browse::find(&image, &self.target, true).with_context(|| name.clone())?;
        let subject = format!("{name}: inode {}", rows.number);
        if let Some(kind) = rows
            .inode
            .as_ref()
            .map(|inode| inode.kind())
            .filter(|&kind| kind == FileKind::Directory || kind.is_special())
        {
            bail!("{subject} is {}; use `fsaudit ls`", kind.noun());
        }
        if rows.deleted.is_some() {
            if !is_recoverable(&rows) {
                bail!(
                    "{subject} is deleted, and its size or pointers were erased with it; a carving tool such as PhotoRec may still find its blocks"
                );
            }
            say(format_args!(
                "{subject} is deleted, so its blocks may have been used again"
            ));
        }
        image.copy_content(&rows, out).context(subject)?;
        Ok(Status::Clean)
    }
}

/// Whether a deleted inode still says where its content was. Linux empties the extent tree of one.
fn is_recoverable(rows: &InodeRows) -> bool {
    rows.inode.as_ref().is_some_and(|inode| {
        inode.size != 0
            && (inode.storage != Storage::Extents || inode.sectors != 0 || !rows.extents.is_empty())
    })
}
