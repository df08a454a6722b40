//! The two programs of UCLA's CS111 Project 3.

use std::path::PathBuf;

use anyhow::Context;
use fsaudit_auditor::audit;
use fsaudit_auditor::facts::Omitted;
use fsaudit_formats::rows::Dialect;
use fsaudit_formats::text::Edition;

use crate::commands::dump::{dump_classic, edition_named};
use crate::exit::{Output, Program, Status};
use crate::input::OneInput;
use crate::report::write_classic;

/// Write an ext2 image's metadata as the CS111 CSV
#[derive(Debug, clap::Parser)]
#[command(
    name = "lab3a",
    version,
    after_help = "Example:\n  lab3a trivial.img > trivial.csv"
)]
pub struct Lab3a {
    /// The image
    image: PathBuf,
    /// Follow that year's rule for symbolic links
    #[arg(long, value_name = "YEAR", value_parser = edition_named)]
    edition: Option<Edition>,
}

impl Program for Lab3a {
    fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        dump_classic(OneInput::plain(self.image), self.edition, out)
    }
}

/// Audit a CS111 CSV, and print only the course's twelve messages
#[derive(Debug, clap::Parser)]
#[command(name = "lab3b", version, after_help = "Example:\n  lab3b trivial.csv")]
pub struct Lab3b {
    /// The dump, or - for standard input
    csv: PathBuf,
}

impl Program for Lab3b {
    fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let input = OneInput::plain(self.csv);
        let source = input.open()?;
        let findings = audit(source.rows()).with_context(|| input.name())?;
        for note in findings.iter().filter(|finding| finding.is::<Omitted>()) {
            input.say(&note.message);
        }
        let unsaid = write_classic(&findings, None, out)?;
        // The course's own tests have faults that its messages do not cover, and expect them to
        // pass.
        let has_more = unsaid > 0 && source.rows().volume().dialect() == Dialect::Full;
        if has_more {
            input.say("there are errors without a classic message; `fsaudit audit` shows them");
        }
        Ok(Status::inconsistent_if(
            has_more || findings.iter().any(|finding| finding.kind.is_classic()),
        ))
    }
}
