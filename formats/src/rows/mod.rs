//! The facts about a file system, as typed rows.
//!
//! Rows about the whole file system form a [`Volume`]. All others belong to one inode and arrive
//! together as [`InodeRows`]. A released row type never gains or loses a column: new facts become
//! new row types, so old dumps stay readable.

#[macro_use]
mod define;

mod attribute;
mod cell;
mod damage;
mod directory;
mod features;
mod group;
mod inode;
mod inode_columns;
mod inode_rows;
mod mapping;
mod mini;
mod mode;
mod recovery;
mod row_type;
mod source;
mod spelling;
mod superblock;
mod values;
mod volume;

pub use attribute::*;
pub use cell::*;
pub use damage::*;
pub use define::*;
pub use directory::*;
pub use features::*;
pub use group::*;
pub use inode::*;
pub(crate) use inode_columns::*;
pub use inode_rows::*;
pub use mapping::*;
pub use mini::*;
pub use mode::*;
pub use recovery::*;
pub(crate) use row_type::*;
pub use source::*;
pub(crate) use spelling::*;
pub use superblock::*;
pub use values::*;
pub use volume::*;
