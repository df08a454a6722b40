//! Makes the command reference from the definitions that parse the command lines.

use clap::{Arg, Command, CommandFactory};
use fsaudit::dropins::{CosMkfs, Ext2sUtils, Lab3a, Lab3b, MkfsAdder, MkfsBuilder, Robin};

/// An option that more commands have is described once.
const REPEATS: usize = 4;

/// Each program and each of its commands, under the words that call it.
pub fn commands() -> Vec<(String, Command)> {
    let programs = [
        <fsaudit::Cli as fsaudit::Program>::interface(),
        Lab3a::command(),
        Lab3b::command(),
        MkfsBuilder::command(),
        MkfsAdder::command(),
        Ext2sUtils::command(),
        Robin::command(),
        CosMkfs::command(),
    ];
    let mut all = Vec::new();
    for program in programs {
        let mut program = program.disable_help_subcommand(true);
        program.build();
        let name = program.get_name();
        all.push((name.to_owned(), program.clone()));
        let named = |command: &Command| (format!("{name} {}", command.get_name()), command.clone());
        all.extend(program.get_subcommands().map(named));
    }
    all
}

pub fn page() -> String {
    let commands = commands();
    let options = commands.iter().flat_map(|(_, command)| arguments(command));
    let rows: Vec<_> = options
        .filter(|it| !it.is_positional() && !it.is_global_set())
        .map(row)
        .collect();
    let is_shared = |row: &String| rows.iter().filter(|&other| other == row).count() > REPEATS;
    let mut shared = Vec::new();
    let mut page = String::new();
    for (name, command) in &commands {
        let usage = command.clone().render_usage().to_string();
        let usage = usage.trim_start_matches("Usage: ");
        page += &format!(
            "\n## {name}\n\n{}.\n\n    {usage}\n",
            command.get_about().unwrap()
        );
        let is_inherited = |argument: &&Arg| argument.is_global_set() && name.contains(' ');
        let (common, own): (Vec<_>, Vec<_>) = arguments(command)
            .filter(|argument| !is_inherited(argument))
            .partition(|argument| is_shared(&row(argument)));
        page += &table(own.into_iter().map(row).collect());
        if !common.is_empty() {
            let flags: Vec<_> = common
                .iter()
                .map(|it| format!("`--{}`", it.get_long().unwrap()))
                .collect();
            page += &format!(
                "\n[Shared options](#shared-options): {}.\n",
                flags.join(", ")
            );
        }
        shared.extend(common.into_iter().map(row));
        let notes = command.get_after_help().unwrap().to_string();
        page += &format!("\n```text\n{notes}\n```\n");
    }
    shared.sort();
    shared.dedup();
    page + "\n## Shared options\n" + &table(shared)
}

fn arguments(command: &Command) -> impl Iterator<Item = &Arg> {
    let is_usual = |argument: &Arg| ["help", "version"].contains(&argument.get_id().as_str());
    let all = command
        .get_positionals()
        .chain(command.get_arguments().filter(|it| !it.is_positional()));
    all.filter(move |argument| !argument.is_hide_set() && !is_usual(argument))
}

fn row(argument: &Arg) -> String {
    let short = argument
        .get_short()
        .filter(|_| argument.get_long().is_some());
    let short = short
        .map(|letter| format!("-{letter}, "))
        .unwrap_or_default();
    let mut help = argument.get_help().unwrap().to_string();
    if argument.get_action().takes_values() {
        let values = argument.get_possible_values();
        let names: Vec<_> = values
            .iter()
            .map(|value| format!("`{}`", value.get_name()))
            .collect();
        if !names.is_empty() {
            help += &format!(": {}", names.join(", "));
        }
        if let [default] = argument.get_default_values() {
            help += &format!(" [default: {}]", default.display());
        }
    }
    let cells = [format!("`{short}{argument}`"), help].map(|cell| cell.replace('|', "\\|"));
    format!("| {} |\n", cells.join(" | "))
}

fn table(rows: Vec<String>) -> String {
    match rows.is_empty() {
        true => String::new(),
        false => format!("\n| Argument | Meaning |\n| --- | --- |\n{}", rows.concat()),
    }
}
