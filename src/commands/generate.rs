//! `fsaudit generate`

use std::path::PathBuf;

use clap_complete::{Generator, Shell};
use clap_mangen::Man;
use fsaudit_builder::Inputs;

use crate::exit::Status;
use crate::output;

/// Write man pages and shell completions for all programs
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  fsaudit generate ~/.local/share")]
pub struct Generate {
    /// The folder that gets man/man1 and completions
    folder: PathBuf,
}

impl Generate {
    pub fn run(self, fsaudit: clap::Command) -> anyhow::Result<Status> {
        for mut program in crate::dropins::commands().into_iter().chain([fsaudit]) {
            let name = program.get_name().to_owned();
            let is_own = |head: &[u8]| String::from_utf8_lossy(head).contains(&name);
            let write = |folder: &str, file: String, text: &[u8]| {
                let path = self.folder.join(folder).join(file);
                output::write(&path, &Inputs::default(), &is_own, text)
            };
            let mut top = program.clone().disable_help_subcommand(true);
            top.build();
            for command in top.get_subcommands().chain([&top]) {
                let (page, mut text) = (Man::new(command.clone()), Vec::new());
                page.render(&mut text)?;
                write("man/man1", page.get_filename(), &text)?;
            }
            for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut program, &name, &mut script);
                write("completions", shell.file_name(&name), &script)?;
            }
        }
        Ok(Status::Clean)
    }
}
