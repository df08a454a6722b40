//! `fsaudit add`, `rm` and `recover`

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::Context;
use fsaudit_base::host::name_bytes;
use fsaudit_builder::{AddOptions, Owner};

use crate::exit::{Output, Status, say};
use crate::host_path::display_name;
use crate::input::image_file;

/// Copy a file, link or directory into an image
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  fsaudit add disk.img notes.txt /home\n  fsaudit add disk.img -r site/ /srv/www\n  fsaudit add disk.img#2 -r --replace overlay/. /"
)]
pub struct Add {
    /// The image to change
    image: PathBuf,
    /// What to copy from the host
    file: PathBuf,
    /// Its path in the image, or a directory to put it in
    #[arg(default_value = "/")]
    dest: OsString,
    /// Copy a directory and all that is in it
    #[arg(short, long)]
    recursive: bool,
    /// Replace files of the same names, and merge directories; DIR/. stands for what is in DIR
    #[arg(long)]
    replace: bool,
    /// Make the directories on the way to DEST
    #[arg(short, long)]
    parents: bool,
    /// Give what is copied to this owner
    #[arg(long, value_name = "UID:GID", value_parser = super::mkfs::owner_named)]
    owner: Option<Owner>,
}

impl Add {
    pub fn run(self) -> anyhow::Result<Status> {
        let options = AddOptions {
            recursive: self.recursive,
            owner: self.owner,
            replace: self.replace,
            parents: self.parents,
            ..AddOptions::default()
        };
        add(&self.image, &self.file, name_bytes(&self.dest), &options)
    }
}

/// Adds a file, and warns of what had to be mended for that.
pub fn add(
    image: &Path,
    file: &Path,
    destination: &[u8],
    options: &AddOptions,
) -> anyhow::Result<Status> {
    let name = display_name(image);
    // Only `mkfs_adder` names an output, which its course has it replace.
    let added = image_file(image)
        .with_force(true)
        .add(file, destination, options);
    for finding in added.with_context(|| name.clone())?.mended {
        say(format_args!(
            "{name}: warning: {}; the right one was written",
            finding.message
        ));
    }
    Ok(Status::Clean)
}

/// Remove files, links or directories from an image
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  fsaudit rm disk.img -r /var/cache")]
pub struct Rm {
    /// The image to change
    image: PathBuf,
    /// Paths in the image; on ext2s also INODE/NAME. All are removed, or none
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<OsString>,
    /// Remove a directory and all that is in it
    #[arg(short, long)]
    recursive: bool,
}

impl Rm {
    pub fn run(self) -> anyhow::Result<Status> {
        let removed = image_file(&self.image).edit(|edit| {
            for path in &self.paths {
                edit.remove(name_bytes(path), self.recursive)?;
            }
            Ok(())
        });
        removed.with_context(|| display_name(&self.image))?;
        Ok(Status::Clean)
    }
}

/// Finish an edit that was interrupted
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  fsaudit recover disk.img")]
pub struct Recover {
    /// The image that has a recovery log beside it
    image: PathBuf,
}

impl Recover {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let was_needed = image_file(&self.image)
            .recover()
            .with_context(|| name.clone())?;
        writeln!(
            out,
            "{name}: {}",
            if was_needed {
                "the interrupted edit is now finished"
            } else {
                "no edit was half written"
            }
        )?;
        Ok(Status::Clean)
    }
}
