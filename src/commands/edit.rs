//! `fsaudit add`, `rm`, `edit`, `resize` and `recover`

use std::ffi::OsString;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use fsaudit_auditor::Finding;
use fsaudit_builder::AddOptions;
use fsaudit_formats::host::name_bytes;
use fsaudit_tree::Owner;

use crate::exit::{Output, Status, say};
use crate::input::{image_file, on_image};
use crate::progress::Progress;
use crate::script::Script;
use crate::size;
use crate::terminal::{display_name, is_stdin};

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
    pub fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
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
    let added = on_image(image, |image| {
        image.with_force(true).add(file, destination, options)
    });
    for Finding { message, .. } in added?.mended {
        say(format!(
            "{name}: warning: {message}; the right one was written"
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
    pub fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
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
        match on_image(&self.image, |image| image.recover())? {
            true => writeln!(out, "{name}: the interrupted edit is now finished")?,
            false => writeln!(out, "{name}: no edit was half written")?,
        }
        Ok(Status::Clean)
    }
}

/// Change an image by a script, all or nothing
#[derive(Debug, clap::Args)]
#[command(after_help = "Commands, with the shell's quotes, comments and globs:
  mkdir [-p] PATH...              put [-rT] HOST... PATH          rm [-rf] PATH...
  mv [-fT] FROM... TO             ln [-sfnT] TARGET... PATH       touch [-d @SECONDS] PATH...
  chmod [-R] MODE PATH...         chown [-Rh] USER:GROUP PATH...  chattr +|-|=LETTERS PATH...
  setxattr PATH NAME VALUE        removexattr PATH NAME           setcap CAPS|-r PATH
  mknod PATH c|b|p [MAJOR MINOR]  label NAME                      uuid UUID|random
  trim                            erases all that no file holds, when the script ends

Example:
  fsaudit edit root.img -c 'put hostname /etc' -c 'setcap cap_net_raw+ep /bin/ping'")]
pub struct Edit {
    /// The image to change, or a partition such as disk#2
    image: PathBuf,
    /// A file with a command to a line, or - for standard input
    #[arg(required_unless_present = "commands")]
    script: Option<PathBuf>,
    /// A command, which runs after those of the script
    #[arg(short = 'c', value_name = "COMMAND")]
    commands: Vec<OsString>,
}

impl Edit {
    pub fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let script = self.read().with_context(|| name.clone())?;
        let mut failed = None;
        let outcome = image_file(&self.image).edit(|edit| script.run(edit, &mut failed));
        outcome.with_context(|| match failed {
            Some(place) => format!("{name}: {place}"),
            None => name,
        })?;
        Ok(Status::Clean)
    }

    fn read(&self) -> anyhow::Result<Script> {
        let mut script = Script::default();
        if let Some(path) = &self.script {
            let mut text = Vec::new();
            let read = match is_stdin(path) {
                true => io::stdin().read_to_end(&mut text).map(|_| text),
                false => std::fs::read(path),
            };
            let name = display_name(path);
            script.add(&name, &read.context(name.clone())?)?;
        }
        for (number, command) in (1..).zip(&self.commands) {
            script.add(&format!("-c number {number}"), name_bytes(command))?;
        }
        Ok(script)
    }
}

/// Shrink or grow a file system in place, with its partition and the file that holds it
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  fsaudit resize root.img 8G\n  fsaudit resize sdcard.img minimum --extra-space 200M\n  fsaudit resize disk.img#2 4G"
)]
pub struct Resize {
    /// A file system, a partition such as disk#2, or a disk, which stands for its last partition
    image: PathBuf,
    /// The size of the file system, such as 8G, or minimum
    #[arg(value_name = "SIZE|minimum", value_parser = NewSize::parse)]
    size: NewSize,
    /// With minimum, leave room for Linux to write so much more
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    extra_space: Option<u64>,
}

/// The size that `resize` is to give. Without a number, the least that will do.
#[derive(Clone, Copy, Debug)]
struct NewSize(Option<u64>);

impl NewSize {
    fn parse(text: &str) -> Result<Self, String> {
        let size = (text != "minimum").then(|| size::parse(text));
        size.transpose().map(Self)
    }
}

impl Resize {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let image = image_file(&self.image);
        let bytes = match (self.size.0, self.extra_space) {
            (size, None) => Progress::spin("resizing", || image.resize(size)),
            (None, Some(extra)) => Progress::spin("resizing", || image.resize_to_fit(extra)),
            _ => bail!("--extra-space goes with minimum; leave it out, or add it to the size"),
        };
        let bytes = bytes.with_context(|| name.clone())?;
        writeln!(out, "{name}: {}", size::readable(bytes))?;
        Ok(Status::Clean)
    }
}
