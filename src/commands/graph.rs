//! `fsaudit graph`

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Context;
use fsaudit_auditor::facts::{DirectoryCycle, DirectoryParents, DotDotWrong, DotWrong};
use fsaudit_auditor::{Facts, Severity, audit};
use fsaudit_dumper::files::{Link, each_directory};
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{Escaped, InodeNo, ReadError, counted};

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
        let drawing = Drawing::of(source.rows()).with_context(|| self.input.name())?;
        writeln!(out, "digraph directories {{")?;
        writeln!(out, "  rankdir=LR;\n  node [shape=box];")?;
        for (&inode, faults) in &drawing.directories {
            writeln!(out, "  {};", faults.node(inode))?;
        }
        for edge in &drawing.edges {
            writeln!(out, "  {edge};")?;
        }
        writeln!(out, "}}")?;
        if drawing.partial > 0 {
            let nodes = counted(drawing.partial, "node");
            self.input.say(format_args!(
                "edges may be missing from {nodes} that cannot be read whole; \
                 `fsaudit audit` says why"
            ));
        }
        Ok(Status::inconsistent_if(drawing.partial > 0))
    }
}

/// The codes of a directory's errors.
#[derive(Default)]
struct Faults(BTreeSet<&'static str>);

impl Faults {
    fn has<F: Facts>(&self) -> bool {
        self.0.contains(F::KIND.code)
    }

    fn node(&self, inode: InodeNo) -> String {
        if self.0.is_empty() {
            return inode.to_string();
        }
        let codes = Vec::from_iter(self.0.iter().copied()).join("\\n");
        format!("{inode} [color=red, label=\"{inode}\\n{codes}\"]")
    }
}

#[derive(Default)]
struct Drawing {
    directories: BTreeMap<InodeNo, Faults>,
    edges: Vec<String>,
    /// How many directories could be read only in part.
    partial: usize,
}

impl Drawing {
    fn of(source: &dyn RowSource) -> Result<Self, ReadError> {
        let mut drawing = Self::default();
        each_directory(source, |directory| {
            drawing.directories.entry(directory.inode()).or_default();
            drawing.partial += usize::from(directory.doubt().is_some());
        })?;
        for finding in audit(source)? {
            let subject = finding.directory.or(finding.inode);
            if finding.kind.severity == Severity::Error
                && let Some(faults) = subject.and_then(|inode| drawing.directories.get_mut(&inode))
            {
                faults.0.insert(finding.kind.code);
            }
        }
        each_directory(source, |directory| {
            for link in directory.links() {
                drawing.add_edge(directory.inode(), link);
            }
        })?;
        Ok(drawing)
    }

    fn add_edge(&mut self, from: InodeNo, link: Link<'_>) {
        let Some(style) = self.style(from, link) else {
            return;
        };
        let label = Escaped(link.name).to_string();
        let label = label.replace('\\', "\\\\").replace('"', "\\\"");
        let (to, label) = (link.inode, label.replace('&', "&amp;"));
        let edge = format!("{from} -> {to} [label=\"{label}\"{style}]");
        self.edges.push(edge);
    }

    /// None for what is not drawn: a link to a file, and a `.` or `..` that is right.
    fn style(&self, from: InodeNo, link: Link<'_>) -> Option<&'static str> {
        const WRONG_DOT: &str = ", color=red, style=dashed";
        let parent = self.directories.get(&from)?;
        let child = self.directories.get(&link.inode)?;
        match link.name {
            b"." => parent.has::<DotWrong>().then_some(WRONG_DOT),
            b".." => parent.has::<DotDotWrong>().then_some(WRONG_DOT),
            _ if child.has::<DirectoryParents>() || child.has::<DirectoryCycle>() => {
                Some(", color=red")
            }
            _ => Some(""),
        }
    }
}
