//! `fsaudit explain`

use fsaudit_auditor::{Kind, Severity, catalogue};
use fsaudit_builder::repair;

use crate::exit::{Output, Status};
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
                let line = format!("{:<26} {:<8} {}", kind.code, kind.severity, kind.template);
                writeln!(out, "{}", for_stdout(&line))?;
            }
            return Ok(Status::Clean);
        };
        writeln!(out, "{} ({})\n", kind.code, kind.severity)?;
        writeln!(out, "{}\n", for_stdout(&format!("  {}", kind.template)))?;
        writeln!(out, "Cause:\n{}\n", paragraph(kind.cause))?;
        writeln!(out, "Remedy:\n{}", paragraph(&kind.whole_remedy()))?;
        if kind.severity != Severity::Note {
            let verb = if repair::mends(kind) {
                "mends"
            } else {
                "does not mend"
            };
            writeln!(out, "\n`fsaudit repair` {verb} this.")?;
        }
        Ok(Status::Clean)
    }
}
