//! `fsaudit explain`

use fsaudit_auditor::{Kind, catalogue};

use crate::exit::{Output, Status};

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
        match self.code {
            None => catalogue().try_for_each(|kind| {
                writeln!(
                    out,
                    "{:<26} {:<8} {}",
                    kind.code, kind.severity, kind.template
                )
            })?,
            Some(Kind {
                code,
                severity,
                template,
                cause,
                remedy,
                ..
            }) => {
                writeln!(
                    out,
                    "{code} ({severity})\n\n  {template}\n\nCause:\n{}\n\nRemedy:\n{}",
                    wrap(cause),
                    wrap(remedy)
                )?;
            }
        }
        Ok(Status::Clean)
    }
}

fn wrap(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < 78 => line.extend([" ", word]),
            _ => lines.push(format!("  {word}")),
        }
    }
    lines.join("\n")
}
