//! Builds a submission once, and runs each case in a fresh copy of the result.

use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_formats::Escaped;
use fsaudit_formats::host::with_path;

use super::assignment::{Assignment, Case};
use super::error::{Error, Failure, Result};
use super::files::{Quota, Scratch, copy, copy_over};
use super::process::{Ending, Limits, Ran, Status, watch};
use super::sandbox::{Confinement, Room, Sandbox};
use super::submission::Submission;

pub struct Runner<'a> {
    pub assignment: &'a Assignment,
    sandbox: Sandbox,
}

/// A folder to run one command in. It is removed with this.
pub(crate) struct Workspace {
    scratch: Scratch,
    room: Room,
}

impl Workspace {
    /// Its `work` folder has yet to be made.
    fn new() -> io::Result<Self> {
        let scratch = Scratch::new()?;
        let room = Room {
            work: scratch.path().join("work"),
            temporary: scratch.path().join("tmp"),
        };
        fs::create_dir(&room.temporary)?;
        Ok(Self { scratch, room })
    }

    /// Where the file is that a command was to make. A link is followed only within the folder.
    pub fn file(&self, name: &Path) -> Result<PathBuf, String> {
        let shown = Escaped::path(name);
        let path = self.room.work.join(name);
        if fs::symlink_metadata(&path).is_err() {
            return Err(format!("{shown} was not made"));
        }
        match fs::canonicalize(path)
            .ok()
            .filter(|real| real.starts_with(&self.room.work))
        {
            Some(real) if real.is_file() => Ok(real),
            Some(_) => Err(format!("{shown} is no regular file")),
            None => Err(format!("{shown} is a link to nothing in the folder")),
        }
    }
}

impl<'a> Runner<'a> {
    /// Tries the sandbox once, so that its failure is not taken for that of every student.
    pub fn new(assignment: &'a Assignment, confinement: Confinement) -> Result<Self> {
        let Confinement::Sandbox {
            mut secrets,
            solvers,
        } = confinement
        else {
            return Ok(Self {
                assignment,
                sandbox: Sandbox::none(),
            });
        };
        secrets.extend([assignment.folder.clone(), std::env::temp_dir()]);
        let existing = |paths: &[PathBuf]| Vec::from_iter(paths.iter().flat_map(fs::canonicalize));
        let visible: Vec<_> = assignment
            .visible
            .iter()
            .map(|path| assignment.folder.join(path))
            .collect();
        let sandbox = Sandbox::bubblewrap(
            &existing(&visible),
            &existing(&secrets),
            &existing(&solvers),
        )?;
        let runner = Self {
            assignment,
            sandbox,
        };

        let workspace = Workspace::new()?;
        fs::create_dir(&workspace.room.work)?;
        let trial = runner.run("true", &workspace, &assignment.limits(None));
        let why = match trial {
            Ok(Ran {
                ending: Ending::Exited(Status::SUCCESS),
                ..
            }) => return Ok(runner),
            Ok(ran) => format!("bwrap {}: {}", ran.ending, ran.complaints().trim_start()),
            Err(error) => format!("bwrap cannot be run: {error}"),
        };
        Err(Error::NoSandbox(why))
    }

    fn run(&self, script: &str, workspace: &Workspace, limits: &Limits) -> io::Result<Ran> {
        let command = self.sandbox.command(script, &workspace.room, limits);
        watch(command, workspace.scratch.path(), limits)
    }

    pub(crate) fn build(&self, submission: &Submission) -> Result<Workspace, Failure> {
        let workspace = Workspace::new()?;
        let staging = Scratch::new()?;
        fs::rename(
            submission.stage(self.assignment, staging.path())?,
            &workspace.room.work,
        )?;
        let Some(script) = &self.assignment.build else {
            return Ok(workspace);
        };
        let ran = self.run(script, &workspace, &self.assignment.limits(None))?;
        match ran.ending {
            Ending::Exited(Status::SUCCESS) => Ok(workspace),
            ending => Err(Failure::Student(format!(
                "the build {ending}{}",
                ran.complaints()
            ))),
        }
    }

    pub(crate) fn run_case(
        &self,
        built: &Workspace,
        case: &Case,
    ) -> Result<(Ran, Workspace), Failure> {
        let limits = self.assignment.limits(Some(case));
        let workspace = Workspace::new()?;
        let work = &workspace.room.work;
        let uncopied = |error| Failure::of_reading("what the build made cannot be copied", error);
        // Without a sandbox, a build can put a link in the place of its folder.
        if built.room.work.is_symlink() {
            return Err(uncopied(io::ErrorKind::NotADirectory.into()));
        }
        copy(&built.room.work, work, &mut Quota::new(limits.files)).map_err(uncopied)?;
        for path in &case.copy {
            let from = self.assignment.folder.join(path);
            copy_over(&from, &work.join(path.file_name().unwrap_or_default()))
                .map_err(with_path(&from))?;
        }
        Ok((self.run(&case.run, &workspace, &limits)?, workspace))
    }
}
