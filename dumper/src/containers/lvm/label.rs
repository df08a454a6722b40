//! The binary structures of a physical volume. The names are those of LVM2.

use std::io;
use std::mem::offset_of;

use fsaudit_formats::{Convert, Device, load, on_disk};
use zerocopy::little_endian::{U32, U64};

use crate::containers::damaged;

pub(super) const SECTOR: u64 = 512;
/// The label is in one of the first sectors.
const LABEL_SCAN_SECTORS: usize = 4;
const LABEL_ID: [u8; 8] = *b"LABELONE";
const LVM2_LABEL: [u8; 8] = *b"LVM2 001";
const FMTT_MAGIC: [u8; 16] = *b" LVM2 x[5A%r0N*>";
const MDA_HEADER_SIZE: u64 = 512;
const RAW_LOCN_IGNORED: u32 = 1;
const INITIAL_CRC: u32 = 0xf597_a6cf;
/// Twice the whole area that LVM makes by default.
const TEXT_LIMIT: u64 = 2 << 20;

on_disk! {
    pub struct RawLabel[32] {
        id: [u8; 8],
        sector_xl: U64,
        crc_xl: U32,
        offset_xl: U32,
        label_type: [u8; 8],
    }

    /// The areas for data follow, and then those for metadata. An empty area ends each list.
    pub struct RawPvHeader[40] {
        pv_uuid: [u8; 32],
        device_size_xl: U64,
    }

    pub struct RawArea[16] {
        offset: U64,
        size: U64,
    }

    /// The header that starts a ring of texts, and says where the current one is.
    pub struct RawMdaHeader[64] {
        checksum_xl: U32,
        magic: [u8; 16],
        version: U32,
        start: U64,
        size: U64,
        text_offset: U64,
        text_size: U64,
        text_checksum: U32,
        text_flags: U32,
    }
}

pub struct PhysicalVolume {
    /// Without dashes.
    pub id: String,
    metadata_areas: Vec<RawArea>,
}

/// LVM's CRC-32 has a start of its own, and is not inverted at the end.
fn has_crc(bytes: &[u8], stored: U32) -> bool {
    let mut hasher = crc32fast::Hasher::new_with_initial(!INITIAL_CRC);
    hasher.update(bytes);
    stored == !hasher.finalize() || cfg!(fuzzing)
}

fn label_sector(device: &dyn Device) -> io::Result<Option<Vec<u8>>> {
    let head = device.read_up_to(0, LABEL_SCAN_SECTORS * SECTOR.to_usize())?;
    let is_label = |sector: &&[u8]| {
        let label: RawLabel = load(sector);
        label.id == LABEL_ID && label.label_type == LVM2_LABEL
    };
    Ok(head
        .chunks_exact(SECTOR.to_usize())
        .find(is_label)
        .map(<[u8]>::to_vec))
}

pub fn has_label(device: &dyn Device) -> io::Result<bool> {
    Ok(label_sector(device)?.is_some())
}

impl PhysicalVolume {
    /// None if `device` has no label.
    pub fn read(device: &dyn Device) -> io::Result<Option<Self>> {
        let Some(sector) = label_sector(device)? else {
            return Ok(None);
        };
        let label: RawLabel = load(&sector);
        if !has_crc(&sector[offset_of!(RawLabel, offset_xl)..], label.crc_xl) {
            return Err(damaged("LVM", "its label fails its checksum"));
        }
        let rest = sector
            .get(label.offset_xl.get().to_usize()..)
            .unwrap_or_default();
        let header: RawPvHeader = load(rest);
        let lists = rest.get(size_of::<RawPvHeader>()..).unwrap_or_default();
        let areas: Vec<RawArea> = lists.chunks_exact(size_of::<RawArea>()).map(load).collect();
        let metadata_areas = areas
            .split(|area| area.offset == 0)
            .nth(1)
            .unwrap_or_default();
        Ok(Some(Self {
            id: String::from_utf8_lossy(&header.pv_uuid).into_owned(),
            metadata_areas: metadata_areas.to_vec(),
        }))
    }

    /// The first intact copy of the text that describes its group; none if it keeps no copy.
    pub fn metadata(&self, device: &dyn Device) -> io::Result<Option<Vec<u8>>> {
        let mut outcome = Ok(None);
        for area in &self.metadata_areas {
            match read_text(device, area.offset.get()) {
                Ok(Some(text)) => return Ok(Some(text)),
                Ok(None) => {}
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }
}

fn read_text(device: &dyn Device, area: u64) -> io::Result<Option<Vec<u8>>> {
    let sector = device.read_up_to(area, MDA_HEADER_SIZE.to_usize())?;
    let header: RawMdaHeader = load(&sector);
    let signed = || &sector[offset_of!(RawMdaHeader, magic)..];
    if header.magic != FMTT_MAGIC || !has_crc(signed(), header.checksum_xl) {
        let cause = "the header of its metadata is missing or fails its checksum";
        return Err(damaged("LVM", cause));
    }
    let size = header.text_size.get();
    if size == 0 || header.text_flags.get() & RAW_LOCN_IGNORED != 0 {
        return Ok(None);
    }
    if size > TEXT_LIMIT {
        return Err(damaged("LVM", "its metadata passes the limit of 2 MiB"));
    }
    // At the end of the ring, the text goes on after the header.
    let offset = header.text_offset.get();
    let before_end = size.min(header.size.get().saturating_sub(offset));
    let mut text = device.read_up_to(area.saturating_add(offset), before_end.to_usize())?;
    text.extend(device.read_up_to(area + MDA_HEADER_SIZE, (size - before_end).to_usize())?);
    if !has_crc(&text, header.text_checksum) {
        return Err(damaged("LVM", "its metadata fails its checksum"));
    }
    Ok(Some(text))
}

#[cfg(test)]
mod tests {
    use fsaudit_formats::store;
    use zerocopy::FromZeros;

    use super::*;

    fn crc(bytes: &[u8]) -> U32 {
        let mut hasher = crc32fast::Hasher::new_with_initial(!INITIAL_CRC);
        hasher.update(bytes);
        U32::new(!hasher.finalize())
    }

    /// An area of 1024 bytes, whose text starts three bytes before its end.
    fn wrapped_ring() -> Vec<u8> {
        let mut area = vec![0; 1024];
        area[1021..].copy_from_slice(b"abc");
        area[512..514].copy_from_slice(b"de");
        let mut header = RawMdaHeader {
            magic: FMTT_MAGIC,
            size: 1024.into(),
            text_offset: 1021.into(),
            text_size: 5.into(),
            text_checksum: crc(b"abcde"),
            ..RawMdaHeader::new_zeroed()
        };
        store(&mut area, &header);
        header.checksum_xl = crc(&area[4..512]);
        store(&mut area, &header);
        area
    }

    #[test]
    fn a_text_may_wrap_around_its_ring() {
        assert_eq!(read_text(&wrapped_ring(), 0).unwrap().unwrap(), b"abcde");
    }

    #[test]
    fn a_changed_byte_of_the_header_or_the_text_is_noticed() {
        for (offset, cause) in [(100, "header"), (513, "metadata fails")] {
            let mut area = wrapped_ring();
            area[offset] ^= 1;
            assert!(read_text(&area, 0).unwrap_err().to_string().contains(cause));
        }
    }
}
