//! Finds what is wrong with a file system from its rows. It never sees an image.
//!
//! ```
//! use fsaudit_formats::text::{CsvDump, ReadOptions};
//!
//! let text = b"SUPERBLOCK,64,24,1024,128,8192,24,11\nGROUP,0,64,24,0,0,3,4,5\n";
//! let dump = CsvDump::open(Box::new(text.to_vec()), &ReadOptions::default())?;
//! let findings = fsaudit_auditor::audit(&dump)?;
//! assert!(findings.iter().any(|finding| finding.message == "UNREFERENCED BLOCK 8"));
//! # Ok::<(), fsaudit_formats::ReadError>(())
//! ```
//!
//! A [`Finding`] keeps the values in its message as typed [`facts`].

#[macro_use]
mod field;

mod allocation;
mod catalogue;
mod causes;
mod claims;
mod collector;
mod context;
mod damage;
pub mod facts;
mod finding;
mod inode;
mod offsets;
mod paths;
mod region;
mod survey;
mod totals;
mod volume;

use fsaudit_formats::ReadError;
use fsaudit_formats::rows::RowSource;

use collector::Collector;
use context::Context;
use survey::Survey;

pub use allocation::{Allocation, References};
pub use catalogue::catalogue;
pub use collector::FINDINGS_PER_CODE;
pub use field::WrongField;
pub use finding::{Facts, Finding, Kind, Severity, Sides};
pub use region::audit_region;

/// Audits a file system. Findings come in the order of the catalogue, whatever the thread count.
///
/// A healthy file system is read once. Names and paths for findings are looked up in further
/// passes.
pub fn audit(source: &dyn RowSource) -> Result<Vec<Finding>, ReadError> {
    let mut found = Collector::default();
    volume::check_without_layout(source.volume(), &mut found);
    let Ok(layout) = source.layout().cloned() else {
        let mut findings = found.finish();
        offsets::attach_to_superblock(source.volume(), &mut findings);
        causes::attach_to_superblock(source.volume(), &mut findings);
        return Ok(findings);
    };

    let context = Context::new(source, layout);
    volume::check(&context, &mut found);
    let survey = inode::check_all(&context, &mut found)?;
    let reachability = totals::check(&context, &survey, &mut found)?;

    let mut findings = found.finish();
    paths::attach_holders(&context, &survey, &mut findings)?;
    paths::attach(&context, &survey, &reachability, &mut findings)?;
    offsets::attach(&context, &survey, &mut findings)?;
    causes::attach(&context, &survey, &mut findings)?;

    Ok(findings)
}

/// What the inodes of a file system really use, whatever its bitmaps and counts say.
///
/// There is none if no superblock is usable.
pub fn allocation(source: &dyn RowSource) -> Result<Option<Allocation>, ReadError> {
    let Ok(layout) = source.layout().cloned() else {
        return Ok(None);
    };
    let context = Context::new(source, layout);
    let survey = inode::check_all(&context, &mut Collector::default())?;
    Ok(Some(Allocation::new(&context, &survey)))
}
