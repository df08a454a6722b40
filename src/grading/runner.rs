//! Builds a submission once, and runs each case in a fresh copy of the result.

use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_formats::Escaped;
use fsaudit_formats::host::with_path;

use super::assignment::{Assignment, Case};
use super::error::{Error, Failure, Result};
use super::files::{Quota, Scratch, copy, copy_over};
use super::process::{Ending, ExitStatus, Limits, Ran, watch};
use super::sandbox::{Confinement, Sandbox};
use super::submission::Submission;

pub struct Runner<'a> {
    pub assignment: &'a Assignment,
    sandbox: Sandbox,
}

/// A folder to run one command in. The folder is removed when the workspace is dropped.
pub struct Workspace {
    scratch: Scratch,
    work: PathBuf,
    temporary: PathBuf,
}

impl Workspace {
    /// The new workspace's `work` folder has yet to be made.
    fn new() -> io::Result<Self> {
        let scratch = Scratch::new()?;
        let [work, temporary] = ["work", "tmp"].map(|name| scratch.path().join(name));
        fs::create_dir(&temporary)?;
        Ok(Self {
            scratch,
            work,
            temporary,
        })
    }

    /// Where the file is that a command was to make. A link is followed only within the folder.
    pub fn file(&self, name: &Path) -> Result<PathBuf, String> {
        let shown = Escaped::path(name);
        let path = self.work.join(name);
        if fs::symlink_metadata(&path).is_err() {
            return Err(format!("{shown} was not made"));
        }
        let real = fs::canonicalize(path).ok();
        match real.filter(|real| real.starts_with(&self.work)) {
            Some(real) if real.is_file() => Ok(real),
            Some(_) => Err(format!("{shown} is no regular file")),
            None => Err(format!("{shown} is a link to nothing in the folder")),
        }
    }
}

impl<'a> Runner<'a> {
    /// Tries the sandbox once, so that its failure is not taken for that of every student.
    pub fn new(assignment: &'a Assignment, confinement: Option<Confinement>) -> Result<Self> {
        let mut runner = Self {
            assignment,
            sandbox: Sandbox::none(),
        };
        let Some(mut hidden) = confinement else {
            return Ok(runner);
        };
        hidden
            .secrets
            .extend([assignment.folder.clone(), std::env::temp_dir()]);
        let visible = assignment
            .visible
            .iter()
            .map(|it| assignment.folder.join(it));
        let existing =
            |paths: Vec<PathBuf>| Vec::from_iter(paths.iter().flat_map(fs::canonicalize));
        let [visible, secrets, solvers] =
            [visible.collect(), hidden.secrets, hidden.solvers].map(existing);
        runner.sandbox = Sandbox::bubblewrap(&visible, &secrets, &solvers)?;

        let workspace = Workspace::new()?;
        fs::create_dir(&workspace.work)?;
        let trial = runner.run("true", &workspace, &assignment.limits(None));
        let why = match trial {
            Ok(ran) if matches!(ran.ending, Ending::Exited(ExitStatus::SUCCESS)) => {
                return Ok(runner);
            }
            Ok(ran) => format!("bwrap {}: {}", ran.ending, ran.complaints().trim_start()),
            Err(error) => format!("bwrap cannot be run: {error}"),
        };
        Err(Error::NoSandbox(why))
    }

    fn run(&self, script: &str, workspace: &Workspace, limits: &Limits) -> io::Result<Ran> {
        let (work, temporary) = (&workspace.work, &workspace.temporary);
        let command = self.sandbox.command(script, work, temporary, limits);
        watch(command, workspace.scratch.path(), limits)
    }

    pub fn build(&self, submission: &Submission) -> Result<Workspace, Failure> {
        let workspace = Workspace::new()?;
        let staging = Scratch::new()?;
        let staged = submission.stage(self.assignment, staging.path())?;
        fs::rename(staged, &workspace.work)?;
        let Some(script) = &self.assignment.build else {
            return Ok(workspace);
        };
        let ran = self.run(script, &workspace, &self.assignment.limits(None))?;
        match ran.ending {
            Ending::Exited(ExitStatus::SUCCESS) => Ok(workspace),
            _ => Err(ran.failure("the build")),
        }
    }

    pub fn run_case(&self, built: &Workspace, case: &Case) -> Result<(Ran, Workspace), Failure> {
        let limits = self.assignment.limits(Some(case));
        let workspace = Workspace::new()?;
        let work = &workspace.work;
        let uncopied = |error| Failure::of_reading("what the build made cannot be copied", error);
        // Without a sandbox, a build can put a link in the place of its folder.
        if built.work.is_symlink() {
            return Err(uncopied(io::ErrorKind::NotADirectory.into()));
        }
        copy(&built.work, work, &mut Quota::new(limits.files)).map_err(uncopied)?;
        for path in &case.copy {
            let from = self.assignment.folder.join(path);
            copy_over(&from, &work.join(path.file_name().unwrap_or_default()))
                .map_err(with_path(&from))?;
        }
        Ok((self.run(&case.run, &workspace, &limits)?, workspace))
    }
}
