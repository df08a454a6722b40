//! The scripts of `fsaudit edit`: a command to a line, with the shell's quotes, comments and globs.

mod command;
mod glob;
mod letters;
mod names;
mod operands;
mod owners;
mod paths;
mod pattern;
mod run;
mod words;

use std::ffi::OsString;

use anyhow::Context;
use clap::{CommandFactory, FromArgMatches};
use fsaudit_builder::Edit;
use fsaudit_formats::host::name_from_bytes;

use command::Command;
use owners::Owners;
use paths::{Result, refusal};
use words::{Word, WordReader, text_of};

enum Statement {
    Parsed(Command),
    /// What a glob stands for shows only when its line runs.
    WithGlobs(Vec<Word>),
}

/// Commands that have been understood, as far as that is possible without the image. Each comes
/// after the place where it was written.
#[derive(Default)]
pub struct Script(Vec<(String, Statement)>);

impl Script {
    /// Adds the lines of `text`. Errors name them after `origin`.
    pub fn add(&mut self, origin: &str, text: &[u8]) -> anyhow::Result<()> {
        let mut grammar = Command::command();
        let mut reader = WordReader::new(text);
        while let Some(number) = reader.next_line() {
            let place = format!("{origin}, line {number}");
            let words = reader.command().with_context(|| place.clone())?;
            let statement = if words.is_empty() {
                continue;
            } else if words.iter().any(|word| glob::may_be_glob(word)) {
                Statement::WithGlobs(words)
            } else {
                let arguments = words.iter().map(|word| name_from_bytes(text_of(word)));
                let command = parse(&mut grammar, arguments.collect());
                Statement::Parsed(command.with_context(|| place.clone())?)
            };
            self.0.push((place, statement));
        }
        Ok(())
    }

    /// Sets `failed` to the place of the line that fails.
    pub fn run(self, edit: &mut Edit<'_>, failed: &mut Option<String>) -> Result {
        let mut grammar = Command::command();
        let mut owners = Owners::default();
        for (place, statement) in self.0 {
            let command = match statement {
                Statement::Parsed(command) => Ok(command),
                Statement::WithGlobs(words) => {
                    glob::expand(edit, &words).and_then(|it| parse(&mut grammar, it))
                }
            };
            let outcome = command.and_then(|command| command.run(edit, &mut owners));
            outcome.inspect_err(|_| *failed = Some(place))?;
        }
        Ok(())
    }
}

fn parse(grammar: &mut clap::Command, arguments: Vec<OsString>) -> Result<Command> {
    let matches = grammar.try_get_matches_from_mut(arguments);
    let command = matches.and_then(|mut matches| Command::from_arg_matches_mut(&mut matches));
    command.map_err(|error| {
        let text = error.to_string();
        let cause = text.split("\n\n").next().unwrap_or_default();
        let words = cause.trim_start_matches("error: ").split_whitespace();
        let line = Vec::from_iter(words).join(" ").escape_debug().to_string();
        refusal(line.replace("\\'", "'"))
    })
}
