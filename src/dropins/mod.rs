//! Programs that keep the arguments, output and exit codes that course scripts rely on.

mod cos;
mod cs111;
mod ext2s;
mod minivsfs;

use clap::CommandFactory;

pub use cos::CosMkfs;
pub use cs111::{Lab3a, Lab3b};
pub use ext2s::{Ext2sUtils, Robin};
pub use minivsfs::{MkfsAdder, MkfsBuilder};

pub(crate) fn commands() -> [clap::Command; 7] {
    [
        Lab3a::command(),
        Lab3b::command(),
        MkfsBuilder::command(),
        MkfsAdder::command(),
        Ext2sUtils::command(),
        Robin::command(),
        CosMkfs::command(),
    ]
}
