//! The scripts of `fsaudit edit`: a command to a line, with the shell's quotes and comments.

mod letters;
mod operands;
mod run;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use clap::{CommandFactory, FromArgMatches};
use fsaudit_base::host::name_from_bytes;
use fsaudit_builder::Edit;
use fsaudit_formats::{FileTime, Uuid};
use letters::{FlagChange, ModeChange};
use operands::{Capabilities, NodeKind, OwnerChange};

#[derive(Debug, clap::Parser)]
#[command(
    multicall = true,
    disable_help_subcommand = true,
    disable_help_flag = true
)]
enum Command {
    Mkdir {
        #[arg(short)]
        parents: bool,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Put {
        host: PathBuf,
        path: OsString,
    },
    Rm {
        #[arg(short)]
        recursive: bool,
        #[arg(short)]
        force: bool,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Mv {
        from: OsString,
        to: OsString,
    },
    Ln {
        #[arg(short)]
        symbolic: bool,
        #[arg(short)]
        force: bool,
        target: OsString,
        path: OsString,
    },
    Mknod {
        path: OsString,
        kind: NodeKind,
        #[arg(required_if_eq_any = [("kind", "c"), ("kind", "b")], requires = "minor")]
        major: Option<u32>,
        minor: Option<u32>,
    },
    Chmod {
        #[arg(allow_hyphen_values = true, value_parser = ModeChange::parse)]
        mode: ModeChange,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Chown {
        #[arg(short = 'h')]
        of_link: bool,
        #[arg(value_parser = OwnerChange::parse)]
        owner: OwnerChange,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Touch {
        #[arg(short = 'd', value_parser = operands::time)]
        time: Option<FileTime>,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Setxattr {
        path: OsString,
        name: OsString,
        #[arg(allow_hyphen_values = true)]
        value: OsString,
    },
    Setcap {
        #[arg(value_parser = Capabilities::parse)]
        capabilities: Capabilities,
        path: OsString,
    },
    Chattr {
        #[arg(allow_hyphen_values = true, value_parser = FlagChange::parse)]
        flags: FlagChange,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Label {
        label: OsString,
    },
    Uuid {
        #[arg(value_parser = |text: &str| Uuid::parse(text).ok_or("write 32 hexadecimal digits"))]
        uuid: Uuid,
    },
}

/// A command, and where it was written.
struct Line {
    place: String,
    command: Command,
}

/// Commands that have all been understood.
#[derive(Default)]
pub struct Script(Vec<Line>);

impl Script {
    /// Adds the lines of `text`. Errors name them after `origin`.
    pub fn add(&mut self, origin: &str, text: &[u8]) -> anyhow::Result<()> {
        let mut grammar = Command::command();
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
        for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n')) {
            let place = format!("{origin}, line {number}");
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            let command = parse(&mut grammar, line).with_context(|| place.clone())?;
            self.0
                .extend(command.map(|command| Line { place, command }));
        }
        Ok(())
    }

    /// Sets `failed` to the place of the line that fails.
    pub fn run(
        &self,
        edit: &mut Edit<'_>,
        failed: &mut Option<String>,
    ) -> Result<(), fsaudit_builder::error::Error> {
        for Line { place, command } in &self.0 {
            command
                .run(edit)
                .inspect_err(|_| *failed = Some(place.clone()))?;
        }
        Ok(())
    }
}

fn parse(grammar: &mut clap::Command, line: &[u8]) -> anyhow::Result<Option<Command>> {
    let words =
        shlex::bytes::split(line).context("a quote is not closed, or a backslash ends the line")?;
    if words.is_empty() {
        return Ok(None);
    }
    let matches = grammar.try_get_matches_from_mut(words.into_iter().map(name_from_bytes));
    let command = matches.and_then(|matches| Command::from_arg_matches(&matches));
    command.map(Some).map_err(|error| {
        let text = error.to_string();
        let cause = text.split("\n\n").next().unwrap_or_default();
        let words: Vec<_> = cause
            .trim_start_matches("error: ")
            .split_whitespace()
            .collect();
        anyhow!(
            "{}",
            words
                .join(" ")
                .escape_debug()
                .to_string()
                .replace("\\'", "'")
        )
    })
}
