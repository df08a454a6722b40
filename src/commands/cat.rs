//! `fsaudit cat`

use std::ffi::OsString;

use anyhow::{Context, bail};
use fsaudit_dumper::Lookup;
use fsaudit_dumper::files::{Doubt, File};
use fsaudit_formats::Cause;

use crate::exit::{self, Output, Status, UntilClosed, say, say_about};
use crate::input::{OneInput, location};

const SHOWN_DOUBTS: usize = 10;

/// Write a file's content, even a deleted one's if its pointers survive or the journal has them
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
        let image = self.input.open_image()?;
        let how = Lookup {
            follow_last: true,
            deleted: true,
        };
        let found = image.lookup(location(&self.target), how);
        let metadata = found.with_context(|| self.input.name())?;
        let file = image.open_file(&metadata).context(self.input.name())?;

        let subject = format!("{}: inode {}", self.input.name(), metadata.inode());
        let memory = metadata.memory();
        if let Some(memory) = memory {
            say_about(&subject, memory.origin());
            if let Some(doubt) = memory.doubt {
                say_about(&subject, format!("its content may be wrong, since {doubt}"));
            }
        } else if metadata.is_deleted() {
            if is_erased(&file) {
                bail!(
                    "{subject} is deleted, and its size or pointers were erased with it; \
                     a carving tool such as PhotoRec may still find its blocks"
                );
            }
            say(format_args!(
                "{subject} is deleted, so its blocks may have been used again"
            ));
        }
        let written = file.salvage_to(&mut UntilClosed(out));
        if !exit::is_closed() {
            written.with_context(|| subject.clone())?;
        }
        let is_doubtful = memory.is_some_and(|memory| memory.doubt.is_some());
        Ok(report_doubts(&subject, file.doubts()).max(Status::inconsistent_if(is_doubtful)))
    }
}

/// Whether a deleted inode no longer says where its content was. Linux empties the extent tree of
/// one.
fn is_erased(file: &File<'_>) -> bool {
    file.size() == 0 || file.holes().next() == Some(0..file.size())
}

/// Names the bytes that were written without being sure of them.
fn report_doubts(subject: &str, doubts: &[Doubt]) -> Status {
    // Whoever asks for a deleted file expects no more than its remains.
    let is_news = |doubt: &&Doubt| doubt.cause != Cause::Deleted;
    let doubts: Vec<_> = doubts.iter().filter(is_news).collect();
    for doubt in doubts.iter().take(SHOWN_DOUBTS) {
        let consequence = match doubt.cause {
            Cause::Encrypted => "they are ciphertext, so mount the image with its key",
            _ => "zeros stand for any that are lost, and `fsaudit audit` says more",
        };
        say(format_args!("{subject}: {doubt}; {consequence}"));
    }
    if doubts.len() > SHOWN_DOUBTS {
        let rest = doubts.len() - SHOWN_DOUBTS;
        say(format_args!("{subject}: and so for {rest} more ranges"));
    }
    Status::inconsistent_if(!doubts.is_empty())
}
