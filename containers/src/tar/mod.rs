//! The members of tar archives, read as GNU tar reads them.
//!
//! The `tar` crate gives the fields of a header. It is not used for more, since it splits extended
//! records at line feeds, which their values may hold, and fills the holes of sparse files.

mod fault;
pub mod member;
pub mod pax;
pub mod sparse;

pub use fault::Fault;
pub use member::RECORD;
