//! The steps of a repair, and what becomes of the files.

use std::io::{self, Write};

use fsaudit_builder::repair::{AffectedFile, Repair, Step};
use fsaudit_formats::counted;

use crate::table::write_json_line;
use crate::terminal::for_stdout;

pub fn write_text(repair: &Repair, out: &mut dyn Write) -> io::Result<()> {
    let mut write = |line: String| writeln!(out, "{}", for_stdout(&line));
    for step in &repair.steps {
        let loss = step.loss.as_ref().map(|loss| format!("; LOSES {loss}"));
        write(format!(
            "{}: {}: {} -> {}",
            step.subject, step.field, step.old, step.new
        ))?;
        write(format!(
            "  {}: {}{}",
            step.basis,
            step.evidence,
            loss.unwrap_or_default()
        ))?;
    }
    if repair.unlisted_steps > 0 {
        write(format!(
            "... and {}",
            counted(repair.unlisted_steps, "more step")
        ))?;
    }
    for file in &repair.files {
        let origin = file
            .old_path
            .as_ref()
            .map(|path| format!("; it was {path}"));
        write(format!(
            "{}: {}: {}{}",
            file.fate,
            file.path,
            file.reason,
            origin.unwrap_or_default()
        ))?;
    }
    Ok(())
}

#[derive(serde::Serialize)]
#[serde(tag = "record", rename_all = "lowercase")]
enum Record<'a> {
    Step {
        basis: String,
        subject: &'a str,
        field: &'a str,
        old: &'a str,
        new: &'a str,
        evidence: &'a str,
        loss: Option<&'a str>,
    },
    File {
        path: &'a str,
        fate: String,
        reason: &'a str,
        old_path: Option<&'a str>,
    },
}

impl<'a> From<&'a Step> for Record<'a> {
    fn from(step: &'a Step) -> Self {
        Self::Step {
            basis: step.basis.to_string(),
            subject: &step.subject,
            field: &step.field,
            old: &step.old,
            new: &step.new,
            evidence: &step.evidence,
            loss: step.loss.as_deref(),
        }
    }
}

impl<'a> From<&'a AffectedFile> for Record<'a> {
    fn from(file: &'a AffectedFile) -> Self {
        Self::File {
            path: &file.path,
            fate: file.fate.to_string(),
            reason: &file.reason,
            old_path: file.old_path.as_deref(),
        }
    }
}

pub fn write_jsonl(repair: &Repair, out: &mut dyn Write) -> io::Result<()> {
    let steps = repair.steps.iter().map(Record::from);
    let mut records = steps.chain(repair.files.iter().map(Record::from));
    records.try_for_each(|record| write_json_line(&record, out))
}
