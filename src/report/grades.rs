//! Grades as a gradebook, and as each student's files.

use std::io::{self, Write};
use std::path::Path;

use fsaudit_formats::output::Inputs;
use serde::Serialize;
use serde_json::Number;

use super::html::{FEEDBACK_PAGE, GradebookRow, feedback_page, index_page, is_page};
use super::listing::ListStyle;
use crate::grading::{Assignment, CaseResult, Grade, Points};
use crate::output::{self, IsOwn};
use crate::table::Sink;

const INDEX_PAGE: &str = "index.html";
const SHOWN_PER_CODE: usize = 10;

/// What is kept of a grade once its files are written.
pub fn row_of(grade: &Grade<'_>) -> GradebookRow {
    let score = |result: &CaseResult<'_>| (result.score(), result.passes());
    let first_failure = grade.results.iter().find(|result| !result.passes());
    let output = first_failure.map(output).unwrap_or_default();
    GradebookRow {
        student: grade.student.clone(),
        scores: grade.results.iter().map(score).collect(),
        first_reason: output.lines().next().unwrap_or_default().to_owned(),
    }
}

pub fn write_gradebook(
    assignment: &Assignment,
    class: &[GradebookRow],
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut sink = Sink::csv(out);
    sink.header(assignment.columns())?;
    for row in class {
        let mut points = vec![row.total().to_string(), assignment.out_of().to_string()];
        points.extend(row.scores.iter().map(|(points, _)| points.to_string()));
        sink.write(&(sink.text(&row.student), points))?;
    }
    sink.finish()
}

/// Refuses a folder whose index is not the grader's, before the class is graded.
pub fn require_own_index(folder: &Path) -> anyhow::Result<()> {
    output::draft(&folder.join(INDEX_PAGE), &Inputs::default(), &is_page).map(drop)
}

pub fn write_index(
    assignment: &Assignment,
    class: &[GradebookRow],
    folder: &Path,
) -> anyhow::Result<()> {
    let page = index_page(assignment, class);
    write(&folder.join(INDEX_PAGE), &is_page, page)
}

pub fn write_feedback(grade: &Grade<'_>, folder: &Path) -> anyhow::Result<()> {
    let folder = folder.join(&grade.student);
    let results = serde_json::to_string_pretty(&Results::of(grade)?)?;
    let is_results = |head: &[u8]| head.starts_with(b"{\n  \"score\": ");
    write(&folder.join("results.json"), &is_results, results)?;
    write(&folder.join(FEEDBACK_PAGE), &is_page, feedback_page(grade))
}

fn write(path: &Path, is_own: IsOwn<'_>, text: String) -> anyhow::Result<()> {
    output::write(path, &Inputs::default(), is_own, (text + "\n").as_bytes())
}

fn output(result: &CaseResult<'_>) -> String {
    let listing = ListStyle {
        shows_bytes: true,
        ..ListStyle::plain(SHOWN_PER_CODE)
    };
    let findings = listing.lines(&result.findings);
    [&result.reasons[..], &findings].concat().join("\n")
}

/// The form that Gradescope reads.
#[derive(Serialize)]
struct Results<'a> {
    score: Number,
    tests: Vec<Test<'a>>,
}

#[derive(Serialize)]
struct Test<'a> {
    name: &'a str,
    score: Number,
    max_score: Number,
    status: &'static str,
    output: String,
}

impl<'a> Results<'a> {
    fn of(grade: &'a Grade<'_>) -> serde_json::Result<Self> {
        let number = |points: Points| points.to_string().parse::<Number>();
        let test = |result: &'a CaseResult<'_>| {
            Ok(Test {
                name: &result.case.name,
                score: number(result.score())?,
                max_score: number(result.case.points)?,
                status: if result.passes() { "passed" } else { "failed" },
                output: output(result),
            })
        };
        let score = number(grade.results.iter().map(CaseResult::score).sum())?;
        let tests = grade.results.iter().map(test);
        let tests = tests.collect::<serde_json::Result<_>>()?;
        Ok(Self { score, tests })
    }
}
