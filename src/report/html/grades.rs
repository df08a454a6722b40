//! The pages that `grade` writes: one for the class, and one for each student that names no other.

use fsaudit_formats::counted;
use maud::html;

use super::frame::{in_catalogue_order, in_link, meaning, page};
use super::list::{FindingList, SHOWN_PER_CODE};
use crate::grading::{Assignment, CaseResult, Grade, Points};

pub const FEEDBACK_PAGE: &str = "feedback.html";

/// One student's row of the gradebook.
pub struct GradebookRow {
    pub student: String,
    /// The points of each case, and whether it passes. One may be worth none.
    pub scores: Vec<(Points, bool)>,
    /// The first thing that is wrong, or nothing.
    pub first_reason: String,
}

impl GradebookRow {
    pub fn total(&self) -> Points {
        self.scores.iter().map(|&(points, _)| points).sum()
    }
}

fn look(passes: bool) -> &'static str {
    if passes { "clean" } else { "error" }
}

pub fn index_page(assignment: &Assignment, class: &[GradebookRow]) -> String {
    let out_of = assignment.out_of();
    let with_full_marks = class.iter().filter(|row| row.total() == out_of).count();
    let passing = |case: usize| class.iter().filter(|row| row.scores[case].1).count();
    let body = html! {
        p.totals {
            span { (counted(class.len(), "student")) }
            span.clean { (with_full_marks) " with full marks" }
        }
        h2 { "Cases that pass" }
        ol.commonest {
            @for (position, case) in assignment.cases.iter().enumerate() {
                li {
                    span { (case.name) }
                    meter value=(passing(position)) max=(class.len()) {}
                    span { (passing(position)) " of " (class.len()) }
                }
            }
        }
        h2 { "Students" }
        div.wide { table {
            thead { tr { th { "Student" } th { "Of " (out_of) } @for case in &assignment.cases { th { (case.name) } } } }
            @for row in class {
                tbody { tr {
                    td {
                        a href={ (in_link(&row.student)) "/" (FEEDBACK_PAGE) } { (row.student) }
                        small { (row.first_reason) }
                    }
                    td { b { (row.total()) } }
                    @for &(points, passes) in &row.scores { td class=(look(passes)) { (points) } }
                } }
            }
        } }
    };
    page("Grades", body)
}

pub fn feedback_page(grade: &Grade<'_>) -> String {
    let results = &grade.results;
    let score: Points = results.iter().map(CaseResult::score).sum();
    let out_of: Points = results.iter().map(|result| result.case.points).sum();
    let findings = results.iter().flat_map(|result| &result.findings);
    let kinds = in_catalogue_order(findings.map(|finding| finding.kind));
    let body = html! {
        p.totals { span class=(look(score == out_of)) { (score) " of " (out_of) " points" } }
        @for result in results {
            h2 {
                (result.case.name) ": "
                span class=(look(result.passes())) { (result.score()) " of " (result.case.points) }
            }
            p.quiet { code { (result.case.run) } }
            @for reason in &result.reasons { pre { (reason) } }
            @for list in FindingList::of_findings(&result.findings) { (list.render(SHOWN_PER_CODE[0])) }
        }
        @if !kinds.is_empty() { h2 { "What the findings mean" } }
        @for kind in kinds { (meaning(kind, kind.remedy)) }
    };
    page(&format!("Feedback for {}", grade.student), body)
}
