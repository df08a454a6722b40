//! The results of the staff's solution, stored as `expected/CASE/{status,stdout,image}`.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_formats::Escaped;
use fsaudit_formats::host::{folder_of, with_path};
use fsaudit_formats::output::{Draft, Inputs, NotKept, Output, OutputError, Replace};
use fsaudit_tree::Side;

use super::assignment::{Assignment, Case};
use super::error::{Error, Failure, Result};
use super::files::{Quota, Scratch, copy_over};
use super::image::{audit_made, first_error};
use super::process::{Ending, ExitStatus};
use super::runner::{Runner, Workspace};
use super::submission::Submission;

const FOLDER: &str = "expected";
const STATUS: &str = "status";
const STDOUT: &str = "stdout";
const IMAGE: &str = "image";

pub struct Expected {
    pub status: ExitStatus,
    /// The standard output, which is empty unless the case compares it.
    pub stdout: Vec<u8>,
    pub image: Option<Side>,
}

impl Expected {
    pub fn read(assignment: &Assignment, case: &Case) -> Result<Self> {
        let stored = |name| {
            let path = assignment.folder.join(FOLDER).join(&case.name).join(name);
            match path.exists() {
                true => Ok(path),
                false => Err(Error::NotBlessed(path)),
            }
        };
        let file = stored(STATUS)?;
        let text = fs::read_to_string(&file).map_err(with_path(&file))?;
        let Ok(status) = text.trim().parse().map(ExitStatus) else {
            return Err(Error::Unusable(file, "it holds no exit status".to_owned()));
        };
        let mut expected = Self {
            status,
            stdout: Vec::new(),
            image: None,
        };
        if case.stdout.is_some() {
            let file = stored(STDOUT)?;
            expected.stdout = fs::read(&file).map_err(with_path(&file))?;
        }
        if case.image.is_some() {
            let file = stored(IMAGE)?;
            let image = sound_image(&file, assignment, case);
            expected.image = Some(image.map_err(|why| Error::Unusable(file, why))?);
        }
        Ok(expected)
    }
}

/// With an image that has errors, nobody could earn the points.
fn sound_image(file: &Path, assignment: &Assignment, case: &Case) -> Result<Side, String> {
    let (side, findings) = audit_made(file, assignment, case).map_err(|error| error.to_string())?;
    match first_error(&findings) {
        Some(error) => Err(format!(
            "it has errors, such as: {}; mend it, or give the case `allow = [\"{}\"]`",
            error.message, error.kind.code
        )),
        None => Ok(side),
    }
}

/// Runs `solution` and stores its results, but only once every case has one. Returns their folder,
/// and what they do not keep of the files that they replace.
pub fn bless(runner: &Runner<'_>, solution: &Submission) -> Result<(PathBuf, Vec<NotKept>)> {
    let assignment = runner.assignment;
    let refuse = |whose: &str, failure: Failure| match failure.into_reason() {
        Ok(reason) => Error::Solution(format!("{whose}{reason}")),
        Err(error) => error,
    };
    let built = runner
        .build(solution)
        .map_err(|failure| refuse("", failure))?;
    let scratch = Scratch::new()?;
    for case in &assignment.cases {
        let recorded = record(runner, &built, case, &scratch.path().join(&case.name));
        recorded.map_err(|failure| refuse(&format!("case {:?}: ", case.name), failure))?;
    }
    let folder = assignment.folder.join(FOLDER);
    let mut drafts = Vec::new();
    for case in &assignment.cases {
        let mut inputs = Inputs::default();
        for file in &case.copy {
            inputs.add_source(&assignment.folder.join(file));
        }
        let image = case.image.as_ref().map(|_| IMAGE);
        for name in [STATUS, STDOUT].into_iter().chain(image) {
            let within = Path::new(&case.name).join(name);
            let path = folder.join(&within);
            let draft = copy_of(&scratch.path().join(within), &path, &inputs);
            drafts.push(draft.map_err(|why| with_path(&path)(io::Error::other(why)))?);
        }
    }
    for draft in &mut drafts {
        draft.publish().map_err(with_path(&folder))?;
    }
    let not_kept = drafts.into_iter().flat_map(|draft| draft.not_kept);
    Ok((folder, not_kept.collect()))
}

/// A draft that is to take the name `to`. The files of a case are an earlier run's if that has left
/// an exit status.
fn copy_of(from: &Path, to: &Path, inputs: &Inputs) -> Result<Draft, OutputError> {
    fs::create_dir_all(folder_of(to))?;
    let status = fs::read_to_string(to.with_file_name(STATUS)).unwrap_or_default();
    let is_own = |_: &[u8]| status.trim().parse().map(ExitStatus).is_ok();
    let mut draft = Output::claim(to, inputs, Replace::Own(&is_own))?.draft()?;
    Quota::new(u64::MAX).fill(&draft.file, File::open(from)?)?;
    draft.prepare()?;
    Ok(draft)
}

fn record(runner: &Runner, built: &Workspace, case: &Case, folder: &Path) -> Result<(), Failure> {
    let (ran, workspace) = runner.run_case(built, case)?;
    let status = match ran.ending {
        Ending::Exited(status) if !status.is_abnormal() => status,
        _ => return Err(ran.failure("it")),
    };
    fs::create_dir(folder)?;
    fs::write(folder.join(STATUS), format!("{}\n", status.0))?;
    fs::write(folder.join(STDOUT), &ran.stdout)?;
    if let Some(name) = &case.image {
        let missing = |why: String| Failure::Student(why + &*ran.complaints());
        let file = workspace.file(name).map_err(missing)?;
        let unsound = |why| Failure::Student(format!("{}: {why}", Escaped::path(name)));
        sound_image(&file, runner.assignment, case).map_err(unsound)?;
        copy_over(&file, &folder.join(IMAGE))?;
    }
    Ok(())
}
