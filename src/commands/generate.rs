//! `fsaudit generate`

use std::path::PathBuf;
use std::{fs, io};

use anyhow::Context;
use clap_complete::Shell;

use crate::exit::Status;
use crate::host_path::display_name;

/// Write man pages and shell completions for all programs
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  fsaudit generate ~/.local/share")]
pub struct Generate {
    /// The folder that gets man/man1 and completions
    folder: PathBuf,
}

impl Generate {
    pub fn run(self, fsaudit: clap::Command) -> anyhow::Result<Status> {
        let pages = self.folder.join("man/man1");
        let completions = self.folder.join("completions");
        let write = |mut program: clap::Command| -> io::Result<()> {
            [&pages, &completions]
                .into_iter()
                .try_for_each(fs::create_dir_all)?;
            let name = program.get_name().to_owned();
            clap_mangen::generate_to(program.clone(), &pages)?;
            for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut program, &name, &mut script);
                fs::write(
                    completions.join(clap_complete::Generator::file_name(&shell, &name)),
                    script,
                )?;
            }
            Ok(())
        };
        let mut programs = crate::dropins::commands().into_iter().chain([fsaudit]);
        programs
            .try_for_each(write)
            .with_context(|| format!("cannot write to {}", display_name(&self.folder)))?;
        Ok(Status::Clean)
    }
}
