//! Gives a file system another size where it lies.
//!
//! A [`Blueprint`] says where everything is to go, and is cheap enough to be drawn for many sizes.
//! Only the one that is chosen becomes a plan. Growing and shrinking are the same work: whatever lies
//! past the end, or where descriptors and tables now belong, moves to free room.

mod blueprint;
mod geometry;
mod plan;
mod relocate;
mod search;

pub use blueprint::Blueprint;
pub use search::Target;
