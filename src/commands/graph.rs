//! `fsaudit graph`

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Context;
use fsaudit_auditor::{Severity, audit};
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, ReadError, RowSource, each_inode};

use crate::exit::{Output, Status};
use crate::input::OneInput;

/// Write the directory graph in DOT, with its faults in red
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  fsaudit graph disk.img | dot -Tsvg > tree.svg")]
pub struct Graph {
    #[command(flatten)]
    input: OneInput,
}

impl Graph {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let source = self.input.open()?;
        let lines = draw(source.rows()).with_context(|| self.input.name())?;
        writeln!(
            out,
            "digraph directories {{\n  rankdir=LR;\n  node [shape=box];"
        )?;
        lines
            .iter()
            .try_for_each(|line| writeln!(out, "  {line};"))?;
        writeln!(out, "}}")?;
        Ok(Status::Clean)
    }
}

fn draw(source: &dyn RowSource) -> Result<Vec<String>, ReadError> {
    let mut faults: BTreeMap<InodeNo, BTreeSet<&str>> = BTreeMap::new();
    each_inode(source, |rows| {
        if rows
            .inode
            .as_ref()
            .is_some_and(|inode| inode.kind() == FileKind::Directory)
        {
            faults.insert(rows.number, BTreeSet::new());
        }
    })?;
    for finding in audit(source)?
        .iter()
        .filter(|finding| finding.kind.severity == Severity::Error)
    {
        if let Some(codes) = finding
            .directory
            .or(finding.inode)
            .and_then(|inode| faults.get_mut(&inode))
        {
            codes.insert(finding.kind.code);
        }
    }

    let node = |(inode, codes): (&InodeNo, &BTreeSet<&str>)| match codes.is_empty() {
        true => format!("{inode}"),
        false => format!(
            "{inode} [color=red, label=\"{inode}\\n{}\"]",
            Vec::from_iter(codes.iter().copied()).join("\\n")
        ),
    };
    let mut lines: Vec<_> = faults.iter().map(node).collect();
    each_inode(source, |rows| {
        for entry in &rows.entries {
            let (name, from) = (rows.bytes(entry.name), rows.number);
            let Some((to, codes)) = entry
                .target
                .inode()
                .and_then(|inode| faults.get_key_value(&inode))
            else {
                continue;
            };
            let has_wrong_dots = || {
                faults.get(&from).is_some_and(|codes| {
                    codes.contains(if name == b"." {
                        "dot-wrong"
                    } else {
                        "dotdot-wrong"
                    })
                })
            };
            let style = match is_dot(name) {
                true if has_wrong_dots() => ", color=red, style=dashed",
                true => continue,
                false
                    if codes.contains("directory-parents") || codes.contains("directory-cycle") =>
                {
                    ", color=red"
                }
                false => "",
            };
            let label = Escaped(name)
                .to_string()
                .replace('\\', "\\\\")
                .replace('"', "\\\"")
                .replace('&', "&amp;");
            lines.push(format!("{from} -> {to} [label=\"{label}\"{style}]"));
        }
    })?;
    Ok(lines)
}
