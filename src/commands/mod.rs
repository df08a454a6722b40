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

#[derive(Debug, clap::Subcommand)]
enum Command {
    Audit(audit::Audit),
    Diff(diff::Diff),
    Grade(grade::Grade),
    Dump(dump::Dump),
    Files(files::Files),
    Table(table::Table),
    Explain(manual::Explain),
    Info(info::Info),
    Ls(ls::Ls),
    Stat(stat::Stat),
    Cat(cat::Cat),
    Extract(extract::Extract),
    Scan(scan::Scan),
    Graph(graph::Graph),
    Mkfs(mkfs::Mkfs),
    Mke2fs(mke2fs::Mke2fs),
    Resize(edit::Resize),
    Edit(edit::Edit),
    Add(edit::Add),
    Rm(edit::Rm),
    Repair(repair::Repair),
    Undo(repair::Undo),
    Recover(edit::Recover),
    Convert(ext2s::Convert),
    Recount(ext2s::Recount),
    Dup(ext2s::Dup),
    Share(ext2s::Share),
    Inject(inject::Inject),
    Generate(manual::Generate),
}

/// What people try who know other checkers.
const OTHER_WORDS_FOR_AUDIT: [&str; 5] = ["check", "fsck", "e2fsck", "verify", "validate"];

impl Program for Cli {
    fn advise(mut error: clap::Error) -> clap::Error {
        let Some(ContextValue::String(word)) = error.get(ContextKind::InvalidSubcommand) else {
            return error;
        };
        let is_path = word.contains(['.', '/', '#']) || Path::new(word).exists();
        let tip = if OTHER_WORDS_FOR_AUDIT.contains(&word.as_str()) {
            "to check an image, run 'fsaudit audit IMAGE'".to_owned()
        } else if is_path {
            format!(
                "to check it, run 'fsaudit audit {}'",
                Escaped(word.as_bytes())
            )
        } else {
            return error;
        };
        error.remove(ContextKind::SuggestedSubcommand);
        error.insert(
            ContextKind::Suggested,
            ContextValue::StyledStrs(vec![tip.into()]),
        );
        error
    }
    fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let threads = rayon::ThreadPoolBuilder::new().num_threads(self.jobs.map_or(0, usize::from));
        threads.use_current_thread().build_global()?;
        if let Some(size) = self.sector_size {
            input::state_sector_size(size);
        }
        match self.command {
            Command::Audit(command) => command.run(out),
            Command::Diff(command) => command.run(out),
            Command::Grade(command) => command.run(out),
            Command::Dump(command) => command.run(out),
            Command::Files(command) => command.run(out),
            Command::Table(command) => command.run(out),
            Command::Explain(command) => command.run(out),
            Command::Info(command) => command.run(out),
            Command::Ls(command) => command.run(out),
            Command::Stat(command) => command.run(out),
            Command::Cat(command) => command.run(out),
            Command::Extract(command) => command.run(out),
            Command::Scan(command) => command.run(out),
            Command::Graph(command) => command.run(out),
            Command::Mkfs(command) => command.run(out),
            Command::Mke2fs(command) => command.run(out),
            Command::Resize(command) => command.run(out),
            Command::Edit(command) => command.run(),
            Command::Add(command) => command.run(),
            Command::Rm(command) => command.run(),
            Command::Repair(command) => command.run(out),
            Command::Undo(command) => command.run(out),
            Command::Recover(command) => command.run(out),
            Command::Convert(command) => command.run(out),
            Command::Recount(command) => command.run(),
            Command::Dup(command) => command.run(out),
            Command::Share(command) => command.run(out),
            Command::Inject(command) => command.run(out),
            Command::Generate(command) => command.run(Self::command()),
        }
    }
}
