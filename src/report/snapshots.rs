//! Finds, reads and writes the snapshots of an earlier run, or of a course.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, bail};
use fsaudit_auditor::Finding;
use fsaudit_dumper::{OpenOptions, VolumeName, inputs_of};
use fsaudit_formats::Escaped;
use fsaudit_formats::output::Inputs;
use walkdir::WalkDir;

use super::comparison::{SnapshotCheck, differences, has_finding};
use super::outcome::line_with_severity;
use super::{Format, Outcome};
use crate::grading::{Base, without_packing};
use crate::output;
use crate::terminal::display_name;

pub struct Snapshots {
    folder: PathBuf,
    /// Snapshots are named by the path from here.
    base: Base,
    /// The snapshots of the inputs so far, whether they exist or not.
    visited: HashSet<PathBuf>,
    is_classic: bool,
    bless: bool,
    /// How the inputs are read.
    options: OpenOptions,
    /// The references that the inputs are compared with.
    pub references: Inputs,
    written: HashMap<PathBuf, Vec<u8>>,
}

/// Whether `folder` has answers of CS111, and no snapshots of our own.
fn has_only_classic(folder: &Path) -> bool {
    let has = |wanted: &str| {
        let mut files = WalkDir::new(folder).into_iter().flatten();
        files.any(|file| file.path().extension() == Some(wanted.as_ref()))
    };
    !has("snap") && has("err")
}

impl Snapshots {
    pub fn new(
        folder: &Path,
        inputs: &[PathBuf],
        options: OpenOptions,
        format: Format,
        bless: bool,
    ) -> Self {
        Self {
            folder: folder.to_owned(),
            base: Base::of(inputs),
            visited: HashSet::new(),
            is_classic: format == Format::Classic || (!bless && has_only_classic(folder)),
            bless,
            options,
            references: Inputs::default(),
            written: HashMap::new(),
        }
    }

    pub fn judge(&mut self, outcome: &mut Outcome) -> anyhow::Result<()> {
        let path = self.path_for(&outcome.volume);
        self.visited.insert(path.clone());
        // A classic snapshot has no line for a failure, which would thus pass for a clean audit.
        if outcome.failure.is_some() && self.is_classic {
            return Ok(());
        }
        let found = self.render(&outcome.findings);
        if outcome.has_nothing_to_pin() && !path.exists() {
            return Ok(());
        }
        let comparison = if self.bless {
            let inputs = inputs_of(outcome.volume.path(), &self.options);
            self.write(path, found, &inputs.as_private_as(&self.references))
                .with_context(|| outcome.name.clone())?;
            SnapshotCheck::Blessed
        } else {
            self.compare(path, &found)?
        };
        // A failure stays one unless a snapshot expects just that.
        if outcome.failure.is_none() || matches!(comparison, SnapshotCheck::Matches) {
            outcome.comparison = Some(comparison);
        }
        Ok(())
    }

    fn extension(&self) -> &'static str {
        if self.is_classic { "err" } else { "snap" }
    }

    /// The inputs that `folder` should have held, since there are snapshots for them.
    pub fn missing(&self, folder: &Path) -> Vec<Outcome> {
        let snapshots = self.folder.join(self.base.relative(folder));
        let mut missing = Vec::new();
        for entry in WalkDir::new(&snapshots)
            .sort_by_file_name()
            .into_iter()
            .flatten()
        {
            let path = entry.path();
            let is_snapshot = path.extension() == Some(self.extension().as_ref());
            if is_snapshot && !entry.file_type().is_dir() && !self.visited.contains(path) {
                let input = folder.join(path.strip_prefix(&snapshots).unwrap_or(path));
                let expected_by = format!("the snapshot {}", display_name(path));
                missing.push(Outcome::missing(&input.with_extension(""), expected_by));
            }
        }
        missing
    }

    fn path_for(&self, volume: &VolumeName) -> PathBuf {
        let mut relative = self.base.relative(volume.path());
        if self.is_classic {
            relative = without_packing(&relative);
            relative.set_extension("");
        }
        let mut name = relative.into_os_string();
        for step in volume.steps() {
            // A step comes from the input, and must not lead out of the folder.
            let step = step.to_string().replace('%', "%25").replace('/', "%2F");
            name.push(format!("#{step}"));
        }
        name.push(format!(".{}", self.extension()));
        self.folder.join(name)
    }

    fn render(&self, findings: &[Finding]) -> Vec<u8> {
        let render = |finding: &Finding| match self.is_classic {
            true => finding.classic_message(),
            false => Some(line_with_severity(finding).into()),
        };
        let lines = findings.iter().filter_map(render);
        lines
            .flat_map(|line| line.into_iter().chain(*b"\n"))
            .collect()
    }

    fn write(&mut self, path: PathBuf, found: Vec<u8>, inputs: &Inputs) -> anyhow::Result<()> {
        let shown = display_name(&path);
        if self.written.get(&path).is_some_and(|it| *it != found) {
            bail!("another input with other findings also has the snapshot {shown}; rename one");
        }
        output::write(&path, inputs, &has_finding, &found)?;
        self.written.insert(path, found);
        Ok(())
    }

    fn compare(&self, path: PathBuf, found: &[u8]) -> anyhow::Result<SnapshotCheck> {
        let expected = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Ok(SnapshotCheck::Missing(path));
            }
            read => read.with_context(|| format!("cannot read {}", display_name(&path)))?,
        };
        let differences = differences(&expected, found, |line| self.show(line));
        if differences.is_empty() {
            return Ok(SnapshotCheck::Matches);
        }
        Ok(SnapshotCheck::Differs(path, differences))
    }

    fn show(&self, line: &[u8]) -> String {
        let escaped = Escaped(line).to_string();
        // Only classic lines hold raw names. In the others, a backslash starts an escape already.
        match self.is_classic {
            true => escaped,
            false => escaped.replace("\\x5c", "\\"),
        }
    }
}
