//! Keeps the content of an archive's files, without their holes, until they are written.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use fsaudit_formats::convert::Convert;
use tar::{EntryType, GnuExtSparseHeader, GnuHeader, GnuSparseHeader};

use super::pax::{Extensions, RECORD, invalid, malformed, number};
use super::{FileData, Origin, Segment};

pub(super) struct Spool {
    file: Arc<File>,
    length: u64,
}

impl Spool {
    pub fn in_folder(folder: &Path) -> io::Result<Self> {
        Ok(Self {
            file: Arc::new(tempfile::tempfile_in(folder)?),
            length: 0,
        })
    }

    /// `more_map` holds the records after the member's header, and `stored` the bytes after those.
    pub fn keep(
        &mut self,
        member: &tar::Entry<'_, impl Read>,
        extensions: &Extensions,
        more_map: &[u8],
        stored: &mut dyn Read,
    ) -> io::Result<FileData> {
        let header = member.header();
        let stored = &mut stored.take(member.size());
        let (size, map) = if let Some(gnu) = header
            .as_gnu()
            .filter(|_| header.entry_type() == EntryType::GNUSparse)
        {
            (member.size(), gnu_sparse_map(gnu, more_map)?)
        } else if let Some(size) = extensions.get(&b"GNU.sparse.realsize"[..]) {
            (number(size)?, read_sparse_map(stored)?)
        } else if extensions.contains_key(&b"GNU.sparse.size"[..]) {
            return Err(invalid(
                "it is sparse in a format before 1.0; make the archive again with a newer tar",
            ));
        } else {
            (member.size(), vec![(0, member.size())])
        };
        let mut file = FileData {
            origin: Origin::Spool(Arc::clone(&self.file)),
            size,
            segments: Vec::new(),
        };
        map.into_iter()
            .try_for_each(|(start, length)| self.append(stored, start, length, &mut file))?;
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
        if end > file.size
            || file
                .segments
                .last()
                .is_some_and(|last| last.bytes.end > start)
        {
            return Err(malformed("its map of holes is out of order"));
        }
        let mut out =
            io::BufWriter::with_capacity(length.clamp(1, 1 << 18).to_usize(), &*self.file);
        if io::copy(&mut from.take(length), &mut out)? < length {
            return Err(malformed("the archive is cut off"));
        }
        out.flush()?;
        match file.segments.last_mut() {
            Some(last) if last.bytes.end == start => last.bytes.end = end,
            _ => file.segments.extend((length > 0).then_some(Segment {
                bytes: start..end,
                at: self.length,
            })),
        }
        self.length += length;
        Ok(())
    }
}

/// Pairs of offset and length: four in the header, and the rest in records of their own.
fn gnu_sparse_map(header: &GnuHeader, more: &[u8]) -> io::Result<Vec<(u64, u64)>> {
    let record = |bytes: &[u8; RECORD]| {
        let mut record = GnuExtSparseHeader::new();
        *record.as_mut_bytes() = *bytes;
        record
    };
    let records: Vec<_> = more.as_chunks().0.iter().map(record).collect();
    let pairs = header
        .sparse
        .iter()
        .chain(records.iter().flat_map(GnuExtSparseHeader::sparse));
    let pair = |pair: &GnuSparseHeader| Ok((pair.offset()?, pair.length()?));
    pairs.filter(|pair| !pair.is_empty()).map(pair).collect()
}

/// A count and then pairs of offset and length, one number to a line, padded to whole records.
fn read_sparse_map(member: &mut impl Read) -> io::Result<Vec<(u64, u64)>> {
    let (mut numbers, mut line, mut record) = (Vec::<u64>::new(), Vec::new(), [0; RECORD]);
    loop {
        member.read_exact(&mut record)?;
        for &byte in &record {
            line.push(byte);
            if byte == b'\n' || line.len() > 20 {
                numbers.push(number(&std::mem::take(&mut line))?);
                if (numbers.len().to_u64() - 1) / 2 == numbers[0] {
                    return Ok(numbers[1..]
                        .chunks(2)
                        .map(|pair| (pair[0], pair[1]))
                        .collect());
                }
            }
        }
    }
}
