//! Holds inputs against what is expected of them.

mod paths;
mod references;

use std::path::Path;

use fsaudit_auditor::facts::InputMissing;
use fsaudit_dumper::VolumeName;
use fsaudit_tree::{CompareOptions, Field};
pub use paths::Base;
pub use references::References;

use crate::report::{Outcome, Treatment};

/// What to compare.
#[derive(Debug, clap::Args)]
pub struct Comparing {
    /// Leave these fields out of the comparison, such as owner,mode or INODE.accessed
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    pub ignore: Vec<Field>,
    /// Also compare the times of files
    #[arg(long)]
    pub times: bool,
}

impl Comparing {
    pub fn options(&self) -> CompareOptions {
        let mut options = CompareOptions::default();
        options.ignored.clone_from(&self.ignore);
        options.times = self.times;
        options
    }
}

/// The outcome of an input that is not there.
pub fn missing(input: &Path, expected_by: String) -> Outcome {
    let mut outcome = Outcome::new(VolumeName::new(input));
    outcome.treatment = Treatment::Missing;
    outcome.findings.push(InputMissing { expected_by }.into());
    outcome
}
