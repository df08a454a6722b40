//! The steps of a repair, and what becomes of the files.

use std::io::{self, Write};

use fsaudit_builder::repair::Repair;
use fsaudit_formats::counted;
use serde::Serializer;
use serde_json::{Value, json};

use crate::exit::write_wrapped;

pub fn write_text(repair: &Repair, out: &mut dyn Write) -> io::Result<()> {
    for step in &repair.steps {
        let change = format!(
            "{}: {}: {} -> {}",
            step.subject, step.field, step.old, step.new
        );
        let mut reason = format!("  {}: {}", step.basis, step.evidence);
        reason.extend(step.loss.as_ref().map(|loss| format!("; LOSES {loss}")));
        write_wrapped(out, &change)?;
        write_wrapped(out, &reason)?;
    }
    if repair.unlisted_steps > 0 {
        let rest = counted(repair.unlisted_steps, "more step");
        write_wrapped(out, &format!("... and {rest}"))?;
    }
    for file in &repair.files {
        let mut line = format!("{}: {}: {}", file.fate, file.path, file.reason);
        line.extend(file.old_path.iter().map(|path| format!("; it was {path}")));
        write_wrapped(out, &line)?;
    }
    Ok(())
}

pub fn write_jsonl(repair: &Repair, out: &mut dyn Write) -> io::Result<()> {
    let mut write_object = |entries: &[(&str, Value)]| {
        let entries = entries.iter().map(|(key, value)| (key, value));
        serde_json::Serializer::new(&mut *out).collect_map(entries)?;
        writeln!(out)
    };
    for step in &repair.steps {
        write_object(&[
            ("record", json!("step")),
            ("basis", json!(step.basis.to_string())),
            ("subject", json!(step.subject)),
            ("field", json!(step.field)),
            ("old", json!(step.old)),
            ("new", json!(step.new)),
            ("evidence", json!(step.evidence)),
            ("loss", json!(step.loss)),
        ])?;
    }
    for file in &repair.files {
        write_object(&[
            ("record", json!("file")),
            ("path", json!(file.path)),
            ("fate", json!(file.fate.to_string())),
            ("reason", json!(file.reason)),
            ("old_path", json!(file.old_path)),
        ])?;
    }
    Ok(())
}
