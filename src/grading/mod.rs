//! Holds work against what is expected of it: the inputs of an audit against their references, and
//! the programs of a class against the staff's solution.

mod assignment;
mod class;
mod error;
mod expected;
mod files;
mod grader;
mod image;
mod paths;
mod process;
mod references;
mod roster;
mod runner;
mod sandbox;
mod stdout;
mod students;
mod submission;

use fsaudit_tree::{Aspect, CompareOptions, Field};

pub use assignment::{Assignment, Points};
pub use class::Class;
pub use error::Error;
pub use expected::bless;
pub use grader::{CaseResult, Grade, Grader};
pub use image::{first_error, side_of};
pub use paths::{Base, SubmittedFile, without_packing};
pub use references::References;
pub use runner::Runner;
pub use sandbox::Confinement;
pub use submission::Submission;

/// What to compare.
#[derive(Debug, clap::Args)]
pub struct Comparing {
    /// Leave these fields out of the comparison, such as owner,mode or INODE.accessed
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    pub ignore: Vec<Field>,
    /// Also compare the times of files
    #[arg(long)]
    pub times: bool,
    /// Also compare these: geometry, superblock, allocation
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    pub also: Vec<Aspect>,
    /// Compare dumps as sorted lines, byte for byte
    #[arg(long)]
    pub exact: bool,
}

impl Comparing {
    pub fn is_given(&self) -> bool {
        !self.ignore.is_empty() || self.times || !self.also.is_empty() || self.exact
    }

    pub fn options(&self) -> CompareOptions {
        CompareOptions {
            ignored: self.ignore.clone(),
            times: self.times,
            also: self.also.clone(),
            exact: self.exact,
            ..CompareOptions::default()
        }
    }
}
