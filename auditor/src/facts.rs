//! The facts of each kind of finding, so that no program has to read a message.
//!
//! ```
//! use fsaudit_auditor::facts::BlockUnreferenced;
//! use fsaudit_formats::BlockNo;
//! use fsaudit_formats::text::{CsvDump, ReadOptions};
//!
//! let text = b"SUPERBLOCK,64,24,1024,128,8192,24,11\nGROUP,0,64,24,0,0,3,4,5\n";
//! let dump = CsvDump::open(Box::new(text.to_vec()), &ReadOptions::default())?;
//! let findings = fsaudit_auditor::audit(&dump)?;
//! let leaked = findings.iter().find_map(|finding| finding.facts::<BlockUnreferenced>());
//! assert_eq!(leaked.map(|facts| facts.block), Some(BlockNo(8)));
//! # Ok::<(), fsaudit_formats::ReadError>(())
//! ```

pub use crate::catalogue::classic::*;
pub use crate::catalogue::directories::*;
pub use crate::catalogue::expected::*;
pub use crate::catalogue::files::*;
pub use crate::catalogue::grading::*;
pub use crate::catalogue::groups::*;
pub use crate::catalogue::minivsfs::*;
pub use crate::catalogue::recovery::*;
pub use crate::catalogue::regions::*;
pub use crate::catalogue::structure::Structure;
pub use crate::catalogue::volume::*;
pub use crate::finding::Text;
