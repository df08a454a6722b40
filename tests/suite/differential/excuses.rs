//! The differences from e2fsck that the manual lists. The test allows no other.

use fsaudit_auditor::Finding;

use crate::support::{Problem, project};

pub struct Excuses {
    /// One of e2fsck's problems, and the warning that the audit gives for it.
    warned: Vec<Vec<String>>,
    /// The code of an error, words of its message, and the codes that may follow from it.
    stricter: Vec<Vec<String>>,
}

/// For each row of the table under `heading`, the quoted words before its last column.
fn table(page: &str, heading: &str) -> Vec<Vec<String>> {
    let section = page
        .split("\n## ")
        .find(|section| section.starts_with(heading))
        .unwrap();
    let quoted = |row: &str| {
        let (cells, _why) = row.rsplit_once(" | ").unwrap();
        cells
            .split('`')
            .skip(1)
            .step_by(2)
            .map(str::to_owned)
            .collect()
    };
    section
        .lines()
        .filter(|line| line.starts_with("| `"))
        .map(quoted)
        .collect()
}

impl Excuses {
    pub fn from_manual() -> Self {
        let page = std::fs::read_to_string(project().join("docs/e2fsck.md")).unwrap();
        Self {
            warned: table(&page, "Where fsaudit only warns"),
            stricter: table(&page, "Where fsaudit is stricter"),
        }
    }

    pub fn cover_problem(&self, problem: &Problem, warnings: &[Finding]) -> bool {
        let is_given = |code: &String| warnings.iter().any(|finding| finding.kind.code == code);
        self.warned
            .iter()
            .any(|row| row[1..].contains(&problem.0) && is_given(&row[0]))
    }

    /// Whether `error` is listed, or follows from one of `all` that is.
    pub fn cover_error(&self, error: &Finding, all: &[&Finding]) -> bool {
        self.stricter.iter().any(|row| {
            let is_listed = |finding: &Finding| {
                finding.kind.code == row[0] && finding.message.contains(&row[1])
            };
            let may_follow = row[2..].iter().any(|code| code == error.kind.code);
            is_listed(error) || (may_follow && all.iter().any(|cause| is_listed(cause)))
        })
    }
}
