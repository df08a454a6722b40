//! The members of tar archives, read as GNU tar reads them.
//!
//! The `tar` crate gives the fields of a header. It is not used for more, since it splits extended
//! records at line feeds, which their values may hold, and fills the holes of sparse files.

pub mod pax;
pub mod sparse;

use fsaudit_formats::{Convert, Device, Run, is_zero, stored_runs, until_nul};
use tar::Header;

use pax::Records;

pub use pax::Fault;

/// Everything in an archive is padded to this.
pub const RECORD: u64 = 512;

// The types of headers, as GNU tar's `tar.h` names them.
pub const LNKTYPE: u8 = b'1';
pub const SYMTYPE: u8 = b'2';
pub const CHRTYPE: u8 = b'3';
pub const BLKTYPE: u8 = b'4';
pub const DIRTYPE: u8 = b'5';
pub const FIFOTYPE: u8 = b'6';
pub const GNUTYPE_SPARSE: u8 = b'S';
/// A directory of an incremental archive. Its content lists the names that it had.
const GNUTYPE_DUMPDIR: u8 = b'D';
pub const GNUTYPE_MULTIVOL: u8 = b'M';
pub const GNUTYPE_VOLHDR: u8 = b'V';
const REGULAR_TYPES: [u8; 4] = [0, b'0', b'7', GNUTYPE_SPARSE];
const XHDTYPE: u8 = b'x';
const SOLARIS_XHDTYPE: u8 = b'X';
const XGLTYPE: u8 = b'g';
const GNUTYPE_LONGNAME: u8 = b'L';
const GNUTYPE_LONGLINK: u8 = b'K';

/// No real member comes near this. It keeps a made-up length from taking all memory.
const HEADER_LIMIT: u64 = 16 << 20;
/// Each member gets a copy of the global records.
const GLOBAL_LIMIT: u64 = 64 << 10;
const CHECKSUM_FIELD: std::ops::Range<usize> = 148..156;

pub struct Member {
    pub header: Header,
    /// The global ones, and then its own.
    pub records: Records,
    pub path: Vec<u8>,
    pub link: Vec<u8>,
}

impl Member {
    pub fn type_flag(&self) -> u8 {
        self.header.as_old().linkflag[0]
    }

    pub fn has_regular_type(&self) -> bool {
        REGULAR_TYPES.contains(&self.type_flag())
    }

    pub fn is_directory(&self) -> bool {
        // Before ustar, only a slash marked a directory.
        matches!(self.type_flag(), DIRTYPE | GNUTYPE_DUMPDIR)
            || (self.has_regular_type() && self.path.ends_with(b"/"))
    }

    /// How many bytes of the archive are its content.
    pub fn stored_size(&self) -> Result<u64, Fault> {
        if (LNKTYPE..=FIFOTYPE).contains(&self.type_flag()) {
            return Ok(0);
        }
        match self.records.number("size")? {
            Some(size) => Ok(size),
            None => size_in(&self.header),
        }
    }
}

/// A field that holds nothing is 0, as in a volume label.
fn size_in(header: &Header) -> Result<u64, Fault> {
    if is_zero(&header.as_old().size) {
        return Ok(0);
    }
    header.entry_size().map_err(|_| Fault::Malformed("a size"))
}

pub fn has_right_checksum(record: &[u8]) -> bool {
    if record.len().to_u64() != RECORD {
        return false;
    }
    let Ok(stored) = Header::from_byte_slice(record).cksum() else {
        return false;
    };
    let mut blanked = record.to_vec();
    blanked[CHECKSUM_FIELD].fill(b' ');
    let bytes = || blanked.iter().copied();
    // Some old tars took the bytes as signed.
    let signed: i64 = bytes().map(|byte| i64::from(byte.cast_signed())).sum();
    stored == bytes().map(u32::from).sum() || i64::from(stored) == signed
}

pub struct Cursor<'a> {
    archive: &'a dyn Device,
    pub position: u64,
    /// Whether a digest shows that nothing is cut off. The archive may then stop right after its
    /// last byte of content, as the layers of `umoci insert` do.
    pub is_proven_whole: bool,
    global: Records,
    global_bytes: u64,
}

impl<'a> Cursor<'a> {
    pub fn new(archive: &'a dyn Device) -> Self {
        Self {
            archive,
            position: 0,
            is_proven_whole: false,
            global: Records::default(),
            global_bytes: 0,
        }
    }

    /// Passes `length` bytes and their padding, and returns where they start.
    pub fn skip(&mut self, length: u64) -> Result<u64, Fault> {
        let start = self.position;
        // An archive that ends within the padding has lost whatever came after it.
        let padded = length.checked_next_multiple_of(RECORD).unwrap_or(u64::MAX);
        let needed = if self.is_proven_whole { length } else { padded };
        if needed > self.archive.size().saturating_sub(start) {
            return Err(Fault::CutOff);
        }
        self.position = start.saturating_add(padded);
        Ok(start)
    }

    pub fn take(&mut self, length: u64) -> Result<Vec<u8>, Fault> {
        let start = self.skip(length)?;
        Ok(self.archive.read_up_to(start, length.to_usize())?)
    }

    /// None at the end of the archive.
    fn next_header(&mut self) -> Result<Option<Header>, Fault> {
        let record = self.archive.read_up_to(self.position, RECORD.to_usize())?;
        if is_zero(&record) {
            return match record.len().to_u64() == RECORD || self.is_proven_whole {
                true => Ok(None),
                false if self.position == 0 => Err(Fault::NoArchive),
                false => Err(Fault::NoEndMark),
            };
        }
        if !has_right_checksum(&record) {
            return Err(match self.position {
                0 => Fault::NoArchive,
                _ if record.len().to_u64() < RECORD => Fault::CutOff,
                _ => Fault::Malformed("the header after it"),
            });
        }
        self.position += RECORD;
        Ok(Some(Header::from_byte_slice(&record).clone()))
    }

    /// Reads a member's headers, and stops before its content.
    pub fn next_member(&mut self) -> Result<Option<Member>, Fault> {
        let mut own = Records::default();
        let mut long_name = None;
        let mut long_link = None;
        let mut own_bytes = 0;
        while let Some(header) = self.next_header()? {
            let flag = header.as_old().linkflag[0];
            let is_long_name = matches!(flag, GNUTYPE_LONGNAME | GNUTYPE_LONGLINK);
            if !is_long_name && !matches!(flag, XHDTYPE | SOLARIS_XHDTYPE | XGLTYPE) {
                return Ok(Some(self.member(header, &own, long_name, long_link)));
            }
            let size = size_in(&header)?;
            let total = match flag {
                XGLTYPE => &mut self.global_bytes,
                _ => &mut own_bytes,
            };
            *total = total.saturating_add(size);
            if own_bytes > HEADER_LIMIT || self.global_bytes > GLOBAL_LIMIT {
                return Err(Fault::Malformed("the length of an extended header"));
            }
            let text = self.take(size)?;
            match flag {
                XGLTYPE => self.global.read(&text)?,
                GNUTYPE_LONGNAME => long_name = Some(until_nul(&text).to_vec()),
                GNUTYPE_LONGLINK => long_link = Some(until_nul(&text).to_vec()),
                _ => own.read(&text)?,
            }
        }
        if own_bytes > 0 {
            Err(Fault::CutOff)
        } else {
            Ok(None)
        }
    }

    fn member(
        &self,
        header: Header,
        own: &Records,
        long_name: Option<Vec<u8>>,
        long_link: Option<Vec<u8>>,
    ) -> Member {
        let mut records = self.global.clone();
        for (key, value) in own.iter() {
            records.push(key, value);
        }
        let text = |key| records.get(key).map(<[u8]>::to_vec);
        let path = text("GNU.sparse.name").or(text("path")).or(long_name);
        let link = text("linkpath").or(long_link);
        Member {
            path: path.unwrap_or_else(|| header.path_bytes().into_owned()),
            link: link.unwrap_or_else(|| header.link_name_bytes().unwrap_or_default().into_owned()),
            header,
            records,
        }
    }

    /// Once all members have been read: how many bytes follow the end mark and are no zeros.
    pub fn trailing_data(&self) -> Result<u64, Fault> {
        const PIECE: u64 = 1 << 20;
        let after_mark = Run::between(self.position, self.archive.size());
        let rest = stored_runs(self.archive, after_mark);
        let mut count = 0;
        for piece in rest.iter().flat_map(|run| run.pieces(PIECE)) {
            let bytes = self
                .archive
                .read_up_to(piece.start(), piece.len().to_usize())?;
            count += bytes.iter().filter(|&&byte| byte != 0).count().to_u64();
        }
        Ok(count)
    }
}
