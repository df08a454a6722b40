//! Keeps the content of an archive's files, without their holes, until they are written.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use fsaudit_formats::is_zero;
use tar::EntryType;

use super::pax::{Extensions, invalid, malformed, number};
use super::{FileData, Origin, Segment};

/// The grain at which the holes of a sparse member are found again.
const GRAIN: u64 = 4096;

pub(super) struct Spool {
    file: Arc<File>,
    length: u64,
}

impl Spool {
    pub fn in_folder(folder: &Path) -> io::Result<Self> {
        Ok(Self { file: Arc::new(tempfile::tempfile_in(folder)?), length: 0 })
    }

    pub fn keep(
        &mut self,
        member: &mut tar::Entry<'_, impl Read>,
        extensions: &Extensions,
    ) -> io::Result<FileData> {
        let mut file = FileData {
            origin: Origin::Spool(Arc::clone(&self.file)),
            size: member.size(),
            segments: Vec::new(),
        };
        if let Some(size) = extensions.get(&b"GNU.sparse.realsize"[..]) {
            file.size = number(size)?;
            for (start, length) in read_sparse_map(member)? {
                self.append(member, start, length, &mut file)?;
            }
        } else if extensions.contains_key(&b"GNU.sparse.size"[..]) {
            return Err(invalid(
                "it is sparse in a format before 1.0; make the archive again with a newer tar",
            ));
        } else if member.header().entry_type() == EntryType::GNUSparse {
            let mut grain = [0; GRAIN as usize];
            for start in (0..file.size).step_by(GRAIN as usize) {
                let grain = &mut grain[..GRAIN.min(file.size - start) as usize];
                member.read_exact(grain)?;
                if !is_zero(grain) {
                    self.append(&mut &*grain, start, grain.len() as u64, &mut file)?;
                }
            }
        } else {
            self.append(member, 0, file.size, &mut file)?;
        }
        Ok(file)
    }

    /// Takes the next `length` bytes of `from` as those of `file` from `start` on.
    fn append(
        &mut self,
        from: &mut impl Read,
        start: u64,
        length: u64,
        file: &mut FileData,
    ) -> io::Result<()> {
        let end = start.saturating_add(length);
        if end > file.size || file.segments.last().is_some_and(|last| last.bytes.end > start) {
            return Err(malformed("its map of holes is out of order"));
        }
        let mut out = io::BufWriter::with_capacity(length.clamp(1, 1 << 18) as usize, &*self.file);
        if io::copy(&mut from.take(length), &mut out)? < length {
            return Err(malformed("the archive is cut off"));
        }
        out.flush()?;
        match file.segments.last_mut() {
            Some(last) if last.bytes.end == start => last.bytes.end = end,
            _ => file.segments.extend((length > 0).then_some(Segment { bytes: start..end, at: self.length })),
        }
        self.length += length;
        Ok(())
    }
}

/// A count and then pairs of offset and length, one number to a line, padded to whole records.
fn read_sparse_map(member: &mut impl Read) -> io::Result<Vec<(u64, u64)>> {
    let (mut numbers, mut line, mut record) = (Vec::<u64>::new(), Vec::new(), [0; 512]);
    loop {
        member.read_exact(&mut record)?;
        for &byte in &record {
            line.push(byte);
            if byte == b'\n' || line.len() > 20 {
                numbers.push(number(&std::mem::take(&mut line))?);
                if (numbers.len() as u64 - 1) / 2 == numbers[0] {
                    return Ok(numbers[1..].chunks(2).map(|pair| (pair[0], pair[1])).collect());
                }
            }
        }
    }
}
