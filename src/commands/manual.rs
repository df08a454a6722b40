//! `fsaudit explain` and `generate`, which print parts of the manual.

use std::path::PathBuf;

use clap_complete::{Generator, Shell};
use clap_mangen::Man;
use fsaudit_auditor::{Kind, Severity, catalogue};
use fsaudit_builder::repair;
use fsaudit_formats::output::Inputs;

use crate::exit::{Output, Status, write_wrapped};
use crate::output;
use crate::terminal::{for_stdout, paragraph};

/// Say what a finding means and what to do about it
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  fsaudit explain link-count")]
pub struct Explain {
    /// A finding's code; without one, all are listed
    #[arg(value_parser = kind_named)]
    code: Option<&'static Kind>,
}

pub fn kind_named(code: &str) -> Result<&'static Kind, &'static str> {
    Kind::find(&code.to_ascii_lowercase().replace('_', "-"))
        .ok_or("no finding has this code; `fsaudit explain` lists them")
}

impl Explain {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let Some(kind) = self.code else {
            for kind in catalogue() {
                let line = format!("{:<26} {:<8} {}", kind.code, kind.severity, kind.wording());
                write_wrapped(out, &line)?;
            }
            return Ok(Status::Clean);
        };
        writeln!(out, "{} ({})\n", kind.code, kind.severity)?;
        writeln!(out, "{}\n", for_stdout(&format!("  {}", kind.wording())))?;
        writeln!(out, "Cause:\n{}\n", paragraph(kind.cause))?;
        writeln!(out, "Remedy:\n{}", paragraph(&kind.whole_remedy()))?;
        if kind.severity != Severity::Note {
            match repair::mends(kind) {
                true => writeln!(out, "\n`fsaudit repair` mends this.")?,
                false => writeln!(out, "\n`fsaudit repair` does not mend this.")?,
            }
        }
        Ok(Status::Clean)
    }
}

/// Write man pages and shell completions for all programs
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  fsaudit generate ~/.local/share")]
pub struct Generate {
    /// The folder that gets man/man1 and completions
    folder: PathBuf,
}

impl Generate {
    pub fn run(self, _: Output<'_>, fsaudit: clap::Command) -> anyhow::Result<Status> {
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
