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
use words::{Reader, Word, text_of};

/// A command, and where it was written.
struct Line {
    place: String,
    content: Content,
}

enum Content {
    Parsed(Command),
    /// What a glob stands for shows only when its line runs.
    WithGlobs(Vec<Word>),
}

/// Commands that have been understood, as far as that is possible without the image.
#[derive(Default)]
pub struct Script(Vec<Line>);

impl Script {
    /// Adds the lines of `text`. Errors name them after `origin`.
    pub fn add(&mut self, origin: &str, text: &[u8]) -> anyhow::Result<()> {
        let mut grammar = Command::command();
        let mut reader = Reader::new(text);
        while let Some(number) = reader.next_line() {
            let place = format!("{origin}, line {number}");
            let words = reader.command().with_context(|| place.clone())?;
            let content = if words.is_empty() {
                continue;
            } else if words.iter().any(|word| glob::may_be_glob(word)) {
                Content::WithGlobs(words)
            } else {
                let arguments = words.iter().map(|word| name_from_bytes(text_of(word)));
                let command = parse(&mut grammar, arguments.collect());
                Content::Parsed(command.with_context(|| place.clone())?)
            };
            self.0.push(Line { place, content });
        }
        Ok(())
    }

    /// Sets `failed` to the place of the line that fails.
    pub fn run(self, edit: &mut Edit<'_>, failed: &mut Option<String>) -> Result {
        let mut grammar = Command::command();
        let mut owners = Owners::default();
        for Line { place, content } in self.0 {
            let command = match content {
                Content::Parsed(command) => Ok(command),
                Content::WithGlobs(words) => {
                    glob::expand(edit, &words).and_then(|it| parse(&mut grammar, it))
                }
            };
            command
                .and_then(|command| command.run(edit, &mut owners))
                .inspect_err(|_| *failed = Some(place))?;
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
        let words: Vec<_> = cause
            .trim_start_matches("error: ")
            .split_whitespace()
            .collect();
        refusal(
            words
                .join(" ")
                .escape_debug()
                .to_string()
                .replace("\\'", "'"),
        )
    })
}
