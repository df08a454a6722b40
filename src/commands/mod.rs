//! The `fsaudit` command line: one file for each command.

mod audit;
mod cat;
mod diff;
pub(crate) mod dump;
pub(crate) mod edit;
pub(crate) mod ext2s;
mod extract;
mod files;
mod grade;
mod graph;
mod info;
mod inject;
mod ls;
mod manual;
mod mke2fs;
mod mkfs;
mod repair;
mod scan;
mod stat;
mod table;

use std::path::Path;

use clap::CommandFactory;
use clap::error::{ContextKind, ContextValue};
use fsaudit_formats::{Escaped, SectorSize};

use crate::exit::{Output, Program, Status};
use crate::input;

/// Says exactly what is wrong with a file system image
#[derive(Debug, clap::Parser)]
#[command(
    name = "fsaudit",
    version,
    max_term_width = 110,
    after_help = "\
Exit status:
  0  no errors
  1  the job could not be done
  2  inconsistencies or differences were found

Example:
  fsaudit audit disk.img"
)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How many threads to use [default: one for each core]
    #[arg(long, short, global = true, value_name = "N", display_order = 100, value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// What an MBR counts in: 512, 1024, 2048 or 4096 [default: as the disk shows]
    #[arg(long, global = true, value_name = "BYTES", display_order = 101, value_parser = input::parse_sector_size)]
    sector_size: Option<SectorSize>,
}

/// Declares the commands, under the headings that `--help` gives them.
macro_rules! commands {
    ($($heading:literal: $($module:ident::$name:ident $(($extra:expr))?),*;)*) => {
        #[derive(Debug, clap::Subcommand)]
        enum Command { $($($name($module::$name),)*)* }

        impl Command {
            fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
                match self { $($(Self::$name(command) => command.run(out $(, $extra)?),)*)* }
            }
        }

        /// Each heading, and how many commands it has.
        const HEADINGS: &[(&str, usize)] = &[$(($heading, [$(stringify!($name)),*].len())),*];
    };
}

commands! {
    "Check and grade": audit::Audit, diff::Diff, grade::Grade, manual::Explain;
    "Write tables": dump::Dump, files::Files, table::Table;
    "Look inside": info::Info, ls::Ls, stat::Stat, cat::Cat, graph::Graph;
    "Rescue and repair": extract::Extract, scan::Scan, repair::Repair, repair::Undo;
    "Build and edit": mkfs::Mkfs, mke2fs::Mke2fs, edit::Resize, edit::Edit, edit::Add, edit::Rm,
        edit::Recover, inject::Inject;
    "Share blocks on ext2s": ext2s::Convert, ext2s::Recount, ext2s::Dup, ext2s::Share;
    "Install": manual::Generate(Cli::interface());
}

/// The commands that share the options for reading, but never read a dump.
const WITHOUT_DUMPS: [&str; 4] = ["ls", "cat", "extract", "repair"];

/// Lists the commands under their headings, which clap cannot do.
fn help_template(cli: &clap::Command) -> String {
    let mut commands = cli.get_subcommands();
    let mut groups = String::new();
    for &(heading, count) in HEADINGS {
        groups += &format!("{heading}:\n");
        for command in commands.by_ref().take(count) {
            let (name, about) = (command.get_name(), command.get_about().unwrap_or_default());
            let indents = textwrap::Options::new(HELP_WIDTH).subsequent_indent("            ");
            groups += &(textwrap::fill(&format!("  {name:<9} {about}"), indents) + "\n");
        }
        groups += "\n";
    }
    format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{groups}Options:\n{{options}}{{after-help}}"
    )
}

const HELP_WIDTH: usize = 80;

/// What people try who know other checkers.
const OTHER_WORDS_FOR_AUDIT: [&str; 5] = ["check", "fsck", "e2fsck", "verify", "validate"];

impl Program for Cli {
    fn interface() -> clap::Command {
        let hide_encoding = |arg: clap::Arg| {
            let is_hidden = arg.is_hide_set() || arg.get_id() == "encoding";
            arg.hide(is_hidden)
        };
        let cli = Self::command().mut_subcommands(|command| {
            match WITHOUT_DUMPS.contains(&command.get_name()) {
                true => command.mut_args(hide_encoding),
                false => command,
            }
        });
        let template = help_template(&cli);
        cli.help_template(template)
    }

    fn advise(mut error: clap::Error) -> clap::Error {
        let Some(ContextValue::String(word)) = error.get(ContextKind::InvalidSubcommand) else {
            return error;
        };
        let is_path = word.contains(['.', '/', '#']) || Path::new(word).exists();
        let tip = if OTHER_WORDS_FOR_AUDIT.contains(&word.as_str()) {
            "to check an image, run 'fsaudit audit IMAGE'".to_owned()
        } else if is_path {
            let path = Escaped(word.as_bytes());
            format!("to check it, run 'fsaudit audit {path}'")
        } else {
            return error;
        };
        error.remove(ContextKind::SuggestedSubcommand);
        let tips = ContextValue::StyledStrs(vec![tip.into()]);
        error.insert(ContextKind::Suggested, tips);
        error
    }
    fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let threads = rayon::ThreadPoolBuilder::new().num_threads(self.jobs.map_or(0, usize::from));
        threads.use_current_thread().build_global()?;
        if let Some(size) = self.sector_size {
            input::state_sector_size(size);
        }
        self.command.run(out)
    }
}
