//! `fsaudit grade`

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, bail, ensure};
use fsaudit_formats::counted;
use rayon::prelude::*;

use crate::exit::{Output, Status, say};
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
        let runner = Runner::new(&assignment, self.confinement(&class))?;
        if self.bless {
            let [solution] = &class.submissions[..] else {
                bail!("--bless takes one submission, the staff's solution");
            };
            let (folder, not_kept) = bless(&runner, solution)?;
            crate::output::warn_of(&not_kept);
            say(format_args!(
                "stored {} in {}",
                counted(assignment.cases.len(), "case"),
                display_name(&folder)
            ));
            return Ok(Status::Clean);
        }

        let grader = Grader::new(runner)?;
        let progress = Progress::new("grading", Some(class.submissions.len()));
        let grade = |submission: &Submission| {
            let _share = progress.input();
            let grade = grader
                .grade(submission)
                .with_context(|| submission.student.clone())?;
            if let Some(folder) = &self.out {
                grades::write_feedback(&grade, folder)?;
            }
            anyhow::Ok(grades::standing(&grade))
        };
        let submissions = class.submissions.par_iter().with_max_len(1);
        let standings: Vec<_> = submissions.map(grade).collect::<Result<_, _>>()?;
        drop(progress);

        grades::write_gradebook(&assignment, &standings, out)?;
        match &self.out {
            Some(folder) => grades::write_index(&assignment, &standings, folder)?,
            None => {
                for standing in standings
                    .iter()
                    .filter(|standing| !standing.first_reason.is_empty())
                {
                    say(format_args!(
                        "{}: {}",
                        standing.student, standing.first_reason
                    ));
                }
            }
        }
        Ok(Status::inconsistent_if(
            standings
                .iter()
                .any(|standing| standing.total() != assignment.out_of()),
        ))
    }

    fn confinement(&self, class: &Class) -> Confinement {
        if self.no_sandbox {
            return Confinement::None;
        }
        let own = env::current_exe().unwrap_or_default();
        let drop_ins =
            crate::dropins::commands().map(|program| own.with_file_name(program.get_name()));
        Confinement::Sandbox {
            secrets: class.places.iter().chain(&self.out).cloned().collect(),
            solvers: drop_ins.into_iter().chain([own]).collect(),
        }
    }
}

/// Makes the folder for the results, unless that would change a submission.
fn prepare(folder: &Path, class: &Class) -> anyhow::Result<()> {
    let absolute = std::path::absolute(folder)?;
    let nearest = absolute
        .ancestors()
        .find_map(|outer| fs::canonicalize(outer).ok());
    let is_inside =
        nearest.is_some_and(|real| class.places.iter().any(|place| real.starts_with(place)));
    ensure!(
        !is_inside,
        "it lies among the submissions, which are never changed; name another folder"
    );
    grades::require_own_index(folder)
}
