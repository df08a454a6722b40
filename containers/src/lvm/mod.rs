//! LVM2: the label of a physical volume, the text that describes its group, and linear volumes.

mod group;
mod label;
mod linear;
mod text;

pub use group::{Layout, VolumeGroup};
pub use label::{PhysicalVolume, has_label};
pub use linear::Linear;
