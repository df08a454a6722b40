//! `fsaudit extract`

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, ensure};
use fsaudit_auditor::{Finding, Severity, audit};
use fsaudit_dumper::{Image, NamedVolume};
use fsaudit_formats::host::{name_bytes, with_path};
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{ReadError, counted};
use fsaudit_tree::{ImageFiles, Note, Selection, Tree};

use crate::exit::{Output, Status, UntilClosed};
use crate::input::{OneInput, image_file};
use crate::output::cannot_write;
use crate::progress::Progress;
use crate::report::line;
use crate::terminal::is_stdin;
use crate::{exit, regions, unread};

/// Copy an image's files to a folder or a tar archive, rescuing what can be read
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit extract disk.img --to out/
  fsaudit extract disk.img /etc --tar - | tar -tv")]
#[command(group = clap::ArgGroup::new("destination").required(true))]
pub struct Extract {
    /// Write into this new or empty folder
    #[arg(long, value_name = "DIR", group = "destination")]
    to: Option<PathBuf>,
    /// Write a pax archive, which keeps owners and devices too; - is standard output
    #[arg(long, value_name = "FILE|-", group = "destination")]
    tar: Option<PathBuf>,
    /// Let the archive replace a file that is neither blank nor a tar archive without images
    #[arg(long, conflicts_with = "to")]
    force: bool,
    /// Add the deleted files whose content survives, by the journal and old inode tables
    #[arg(long)]
    deleted: bool,
    #[command(flatten)]
    input: OneInput,
    /// The directory or file to take, as ls prints it. A deleted one needs --deleted
    #[arg(default_value = "/", help_heading = None)]
    path: OsString,
}

impl Extract {
    pub fn run(mut self, out: Output<'_>) -> anyhow::Result<Status> {
        self.input.reading.salvages = true;
        let volume = self.input.only_volume(regions::warn_of_all)?;
        let original = Arc::new(self.input.image_of(&volume)?);
        let known_unread = unread::bytes_of(&original);
        let progress = Progress::new("extracting", None);
        let errors = audit(&*original).map(only_errors);
        let is_damaged = errors.as_ref().is_ok_and(|errors| !errors.is_empty());
        let uncovered = (is_damaged && self.may_uncover(&original)).then(|| self.uncover(&volume));
        let (image, recalled) = match uncovered.flatten() {
            Some((image, notes)) => (Arc::new(image), notes),
            None => (Arc::clone(&original), Vec::new()),
        };
        let selection = Selection {
            path: name_bytes(&self.path).to_vec(),
            rescue: true,
            deleted: self.deleted,
            long_paths: self.tar.is_some(),
        };

        let written = self.write(&image, &selection, out);
        let of_files = written.with_context(|| self.input.name())?;
        drop(progress);

        let notes = [recalled, of_files].concat();
        for note in &notes {
            self.input.say(format_args!("warning: {note}"));
        }
        // What was known to be unread has given its files a note.
        let bad_sectors = unread::bytes_of(&original).minus(&known_unread);
        let of_sectors = unread::findings(&image, &bad_sectors).context(self.input.name())?;
        for finding in &of_sectors {
            self.input.say(format_args!("error: {}", line(finding)));
        }
        let has_errors = self.report_errors(errors) || !of_sectors.is_empty();
        let has_damage = notes.iter().any(|note| note.is_damage);
        Ok(Status::inconsistent_if(has_errors || has_damage))
    }

    /// A repair knows nothing of MiniVSFS's past, of a raw state, or of an external journal.
    fn may_uncover(&self, image: &Image<'_>) -> bool {
        let options = self.input.reading.options();
        image.volume().ext.is_some() && !options.skip_replay && options.journal.is_none()
    }

    /// The image with the files that a repair would find again, and a note for each.
    fn uncover(&self, volume: &NamedVolume) -> Option<(Image<'static>, Vec<Note>)> {
        fsaudit_builder::repair::uncover(volume).unwrap_or_else(|error| {
            let warning = format!("warning: the journal is not searched: {error:#}");
            self.input.say(warning);
            None
        })
    }

    /// Writes the files. Returns the notes of reading, and then those of writing.
    fn write(
        &self,
        image: &Arc<Image<'static>>,
        selection: &Selection,
        out: Output<'_>,
    ) -> anyhow::Result<Vec<Note>> {
        if let Some(folder) = &self.to {
            let tree = Tree::from_image(image, selection)?;
            let inputs = self.input.files();
            inputs.close_folder(folder).map_err(with_path(folder))?;
            let of_writing = tree.write_to_folder(folder)?;
            return Ok([tree.notes(), &of_writing].concat());
        }
        let mut files = ImageFiles::open(image, selection)?;
        let of_writing = match self.tar.as_ref().filter(|file| !is_stdin(file)) {
            Some(file) => image_file(file)
                .made_from(self.input.files())
                .with_force(self.force)
                .write_archive(|out| files.write_tar(out))
                .with_context(|| cannot_write(file))?,
            None => write_to_stdout(&mut files, out)?,
        };
        Ok([files.into_notes()?, of_writing].concat())
    }

    /// Some damage shows in no single file, as when two have the same block. Says whether there is any.
    fn report_errors(&self, errors: Result<Vec<Finding>, ReadError>) -> bool {
        const SHOWN: usize = 10;
        let errors = match errors {
            Ok(errors) => errors,
            Err(error) => {
                self.input.say(format_args!(
                    "warning: the files may be wrong, since it cannot be audited: {error}"
                ));
                return true;
            }
        };
        for error in errors.iter().take(SHOWN) {
            self.input.say(format_args!("error: {}", line(error)));
        }
        if !errors.is_empty() {
            let count = counted(errors.len(), "error");
            self.input.say(format_args!(
                "it has {count}, so files may be wrong; `fsaudit audit` lists all"
            ));
        }
        !errors.is_empty()
    }
}

fn write_to_stdout(files: &mut ImageFiles, out: Output<'_>) -> anyhow::Result<Vec<Note>> {
    ensure!(
        !io::stdout().is_terminal(),
        "an archive is not for a terminal; redirect the output, or name a file"
    );
    match files.write_tar(&mut UntilClosed(out)) {
        Err(_) if exit::is_closed() => Ok(Vec::new()),
        written => Ok(written?),
    }
}

fn only_errors(mut findings: Vec<Finding>) -> Vec<Finding> {
    findings.retain(|finding| finding.kind.severity == Severity::Error);
    findings
}
