//! Virtual disks, read in place. Each format only says where a byte of the disk lies in its file,
//! and `mapping` does the rest.

mod file;
mod mapping;
mod qcow2;
mod vdi;
mod vhd;
mod vhdx;
mod vmdk;

use std::sync::Arc;

use fsaudit_formats::Device;

use crate::Result;
use file::DiskFile;
use mapping::open;

pub(super) use vhd::without_footer as without_vhd_footer;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Qcow2,
    Vmdk,
    Vhd,
    Vhdx,
    Vdi,
}

impl Format {
    pub fn of(head: &[u8]) -> Option<Self> {
        if head.starts_with(qcow2::MAGIC) {
            Some(Self::Qcow2)
        } else if head.starts_with(vmdk::MAGIC) || head.starts_with(vmdk::DESCRIPTOR_START) {
            Some(Self::Vmdk)
        } else if head.starts_with(vhd::COOKIE) {
            Some(Self::Vhd)
        } else if head.starts_with(vhdx::SIGNATURE) {
            Some(Self::Vhdx)
        } else {
            vdi::has_signature(head).then_some(Self::Vdi)
        }
    }

    pub fn open(
        self,
        device: Arc<dyn Device>,
        is_small_input: bool,
        accepts_cut: bool,
    ) -> Result<Arc<dyn Device>> {
        let file = |name| {
            let mut file = DiskFile::new(name, device, is_small_input);
            file.accepts_cut = accepts_cut;
            file
        };
        match self {
            Self::Qcow2 => open::<qcow2::Qcow2>(file("qcow2")),
            Self::Vmdk => open::<vmdk::Vmdk>(file("VMDK")),
            Self::Vhd => open::<vhd::Vhd>(file("VHD")),
            Self::Vhdx => open::<vhdx::Vhdx>(file("VHDX")),
            Self::Vdi => open::<vdi::Vdi>(file("VDI")),
        }
    }
}
