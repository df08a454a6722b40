//! Reads what the superblock points to: the journal, orphans, quota files and the mount guard.

use fsaudit_formats::ext::mmp::RawMmp;
use fsaudit_formats::ext::quota::{self};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Checksum, Features, Hex, Mmp, Part, ReadError, Unreadable, Volume};
use fsaudit_formats::{InodeNo, Unit};

use super::journal::Log;
use super::orphans;
use super::system_file::SystemFile;
use super::tables::Tables;

pub(super) fn read(tables: &Tables<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    let ext = &tables.disk.ext;
    if ext.has(Features::HAS_JOURNAL) && ext.journal_inode != InodeNo::NONE {
        match Log::open(&tables.disk, SystemFile::open(tables, ext.journal_inode)?)? {
            Some(log) => log.describe(volume),
            None => volume.unreadable.push(Unreadable::new(
                Part::Journal,
                ext.journal_inode.index(),
                "its inode is no regular file with a first block",
            )),
        }
    }
    orphans::read_list(tables, volume)?;
    if ext.has(Features::ORPHAN_FILE) {
        orphans::read_file(tables, volume)?;
    }
    for (kind, number) in quota::files(ext) {
        if let Err(cause) = super::quota::read(tables, kind, number, &mut volume.quotas)? {
            volume
                .unreadable
                .push(Unreadable::new(Part::QuotaFile, number.index(), cause));
        }
    }
    if ext.has(Features::MMP) && tables.disk.is_valid(ext.mmp_block) {
        read_mmp(tables, volume)?;
    }
    Ok(())
}

fn read_mmp(tables: &Tables<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    let block = tables.disk.ext.mmp_block;
    let Some(bytes) = tables.disk.block(block)? else {
        volume.unreadable.push(Unreadable::new(
            Part::Mmp,
            block.0,
            Unreadable::PAST_THE_END,
        ));
        return Ok(());
    };
    let raw: RawMmp = load(&bytes);
    volume.mmp = Some(Mmp {
        block,
        magic: Hex(raw.mmp_magic.get()),
        sequence: Hex(raw.mmp_seq.get()),
    });
    if let Some(seed) = tables.disk.checksums {
        let computed = seed.of(&bytes[..std::mem::offset_of!(RawMmp, mmp_checksum)]);
        volume.checksums.extend(Checksum::mismatch(
            Part::Mmp,
            block.0,
            raw.mmp_checksum.get(),
            computed,
        ));
    }
    Ok(())
}
