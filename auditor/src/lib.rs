//! Finds what is wrong with a file system from its rows. It never sees an image.
//!
//! ```
//! use fsaudit_formats::text::{CsvDump, ReadOptions};
//!
//! let text = b"SUPERBLOCK,64,24,1024,128,8192,24,11\nGROUP,0,64,24,0,0,3,4,5\n";
//! let dump = CsvDump::open(Box::new(text.to_vec()), &ReadOptions::default())?;
//! let findings = fsaudit_auditor::audit(&dump)?;
//! assert!(findings.iter().any(|finding| finding.message == "UNREFERENCED BLOCK 8"));
//! # Ok::<(), fsaudit_formats::rows::ReadError>(())
//! ```

#[macro_use]
mod finding;
mod catalogue;
mod collector;
mod context;
mod inode;
mod paths;
mod signposts;
mod survey;
mod totals;
mod volume;

pub use catalogue::catalogue;
use collector::Collector;
pub use collector::FINDINGS_PER_CODE;
use context::Context;
pub use finding::{Finding, Kind, Severity};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{ReadError, RowSource};
use fsaudit_formats::{BlockNo, Run};
use survey::Survey;

/// Audits a file system. Findings come in the order of the catalogue, whatever the thread count.
///
/// A healthy file system is read once. Names and paths for findings are looked up in further passes.
pub fn audit(source: &dyn RowSource) -> Result<Vec<Finding>, ReadError> {
    let mut found = Collector::default();
    volume::check_unreadable(source.volume(), &mut found);
    let Some(layout) = Layout::of(source.volume())? else {
        return Ok(found.finish());
    };

    let context = Context::new(source, layout);
    volume::check(&context, &mut found);
    let survey = Survey::take(&context, &mut found)?;
    let tree = totals::check(&context, &survey, &mut found)?;
    let mut findings = found.finish();
    paths::attach(&context, &survey, &tree, &mut findings)?;
    Ok(findings)
}

/// The counters that an ext2s image should have, as ascending runs; those that should be 0 are left out.
#[doc(hidden)]
pub fn reference_counts(source: &dyn RowSource) -> Result<Vec<(Run<BlockNo>, u64)>, ReadError> {
    let Some(layout) = Layout::of(source.volume())? else {
        return Ok(Vec::new());
    };
    let context = Context::new(source, layout);
    Ok(totals::reference_counts(
        &context,
        &Survey::take(&context, &mut Collector::default())?,
    ))
}
