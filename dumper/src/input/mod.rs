//! Turns a path or a stream into named volumes.

mod archives;
mod disks;
mod explore;
mod name;
mod node;
mod open;
mod region;
mod scan;
mod volume;

pub use name::{Step, VolumeName};
pub use open::{inputs_of, open, open_device, open_stdin, open_stream};
pub use region::{Input, Region};
pub use scan::{FoundVolume, Scan, scan};
pub use volume::{NamedVolume, Source};
