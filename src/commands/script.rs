//! `fsaudit edit`

use std::ffi::OsString;
use std::io::{self, Read};
use std::path::PathBuf;

use anyhow::Context;
use fsaudit_base::host::name_bytes;

use crate::exit::Status;
use crate::host_path::{display_name, is_stdin};
use crate::input::image_file;
use crate::script::Script;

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
    pub fn run(self) -> anyhow::Result<Status> {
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
                true => io::stdin().read_to_end(&mut text),
                false => std::fs::File::open(path).and_then(|mut file| file.read_to_end(&mut text)),
            };
            read.with_context(|| display_name(path))?;
            script.add(&display_name(path), &text)?;
        }
        for (number, command) in (1..).zip(&self.commands) {
            script.add(&format!("-c number {number}"), name_bytes(command))?;
        }
        Ok(script)
    }
}
