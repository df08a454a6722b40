//! `fsaudit grade`

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, bail, ensure};
use fsaudit_formats::counted;
use rayon::prelude::*;

use crate::exit::{Output, Status, say, say_about};
use crate::grading::{Assignment, Class, Confinement, Grader, Runner, Submission, bless};
use crate::progress::Progress;
use crate::report::grades;
use crate::terminal::display_name;

/// Build and run submissions, and score them against the staff's solution
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit grade hw/assignment.toml solution/ --bless
  fsaudit grade hw/assignment.toml --class submissions.zip --out results > grades.csv")]
pub struct Grade {
    /// The file that says how to build, what to run, and what counts
    #[arg(value_name = "ASSIGNMENT.toml")]
    assignment: PathBuf,
    /// One student's folder, or zip or tar archive
    #[arg(value_name = "SUBMISSION", required_unless_present = "class")]
    submissions: Vec<PathBuf>,
    /// A folder or an archive of submissions, such as Canvas exports
    #[arg(long, value_name = "DIR|ZIP")]
    class: Option<PathBuf>,
    /// Store the results of the one submission as the expected ones
    #[arg(long, conflicts_with_all = ["class", "out"])]
    bless: bool,
    /// Write index.html here, and for each student results.json and feedback.html
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run the submissions with all your rights, where bubblewrap cannot confine them
    #[arg(long)]
    no_sandbox: bool,
}

impl Grade {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let assignment = Assignment::read(&self.assignment)?;
        let class = Class::find(&self.submissions, self.class.as_deref())?;
        if let Some(folder) = &self.out {
            prepare(folder, &class).with_context(|| display_name(folder))?;
        }
        let confinement = (!self.no_sandbox).then(|| self.confinement(&class));
        let runner = Runner::new(&assignment, confinement)?;
        if self.bless {
            let [solution] = &class.submissions[..] else {
                bail!("--bless takes one submission, the staff's solution");
            };
            let (folder, not_kept) = bless(&runner, solution)?;
            crate::output::warn_of(&not_kept);
            let cases = counted(assignment.cases.len(), "case");
            say(format_args!("stored {cases} in {}", display_name(&folder)));
            return Ok(Status::Clean);
        }

        let grader = Grader::new(runner)?;
        let progress = Progress::new("grading", Some(class.submissions.len()));
        let grade = |submission: &Submission| {
            let _share = progress.input();
            let student = submission.student.clone();
            let grade = grader.grade(submission).context(student)?;
            if let Some(folder) = &self.out {
                grades::write_feedback(&grade, folder)?;
            }
            anyhow::Ok(grades::row_of(&grade))
        };
        let submissions = class.submissions.par_iter().with_max_len(1);
        let rows: Vec<_> = submissions.map(grade).collect::<Result<_, _>>()?;
        drop(progress);

        grades::write_gradebook(&assignment, &rows, out)?;
        if let Some(folder) = &self.out {
            grades::write_index(&assignment, &rows, folder)?;
        } else {
            for row in rows.iter().filter(|row| !row.first_reason.is_empty()) {
                say_about(&row.student, &row.first_reason);
            }
        }
        let has_losses = rows.iter().any(|row| row.total() != assignment.out_of());
        Ok(Status::inconsistent_if(has_losses))
    }

    fn confinement(&self, class: &Class) -> Confinement {
        let own = env::current_exe().unwrap_or_default();
        let drop_ins =
            crate::dropins::commands().map(|program| own.with_file_name(program.get_name()));
        Confinement {
            secrets: class.places.iter().chain(&self.out).cloned().collect(),
            solvers: drop_ins.into_iter().chain([own]).collect(),
        }
    }
}

/// Makes the folder for the results, unless that would change a submission.
fn prepare(folder: &Path, class: &Class) -> anyhow::Result<()> {
    let absolute = std::path::absolute(folder)?;
    let nearest = absolute.ancestors().flat_map(fs::canonicalize).next();
    let is_inside =
        nearest.is_some_and(|real| class.places.iter().any(|place| real.starts_with(place)));
    ensure!(
        !is_inside,
        "it lies among the submissions, which are never changed; name another folder"
    );
    grades::require_own_index(folder)
}
