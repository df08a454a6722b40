//! Puts files that nobody vouches for into folders of the grader's own. No link is followed.

mod copy;
mod quota;
mod scratch;
mod unpack;

pub(crate) use copy::{copy, copy_over};
pub(crate) use quota::Quota;
pub(crate) use scratch::{Scratch, entries};
pub(crate) use unpack::{Unpacked, unpack};
