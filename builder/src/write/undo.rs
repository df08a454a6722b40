//! The undo file: the bytes that a repair in place replaces, and a digest that ties them to the
//! repaired image. The layout is described in `docs/editing.md`.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use fsaudit_dumper::containers::Window;
use fsaudit_formats::output::Output;
use fsaudit_formats::{
    BlockNo, ByteNo, Convert, Device, EXT4_MIN_BLOCK_SIZE, Overlay, Run, RunSet, on_disk,
};
use sha2::{Digest, Sha256};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::fresh::replace;
use super::lock::LockedImage;
use super::pieces::each_nonzero_piece;
use crate::Plan;
use crate::error::{BadUndo, Error, Result};
use crate::original::Watched;
use crate::plan::PIECE;
use crate::warning::Listener;

const MAGIC: [u8; 12] = *b"fsaudit undo";
const VERSION: u32 = 1;
/// Records are whole numbers of so many bytes.
const UNIT: u32 = EXT4_MIN_BLOCK_SIZE;
/// A digest of terabytes would take hours. Every mount and every edit writes to a volume's start.
const DIGESTED_BYTES: u64 = 8 << 30;

type Sha = [u8; 32];

on_disk! {
    /// Records follow, and then the SHA-256 of all before it.
    pub struct RawHeader[64] {
        magic: [u8; 12],
        version: U32,
        volume_start: U64,
        volume_size: U64,
        repaired: [u8; 32],
    }

    /// The old bytes follow. A length of 0 ends the records.
    pub struct RawRecord[12] {
        offset: U64,
        length: U32,
    }
}

impl LockedImage {
    /// Like [`LockedImage::commit`], once the bytes that `plan` replaces are safe in a new file.
    pub fn commit_undoably(
        &self,
        plan: &Plan,
        start: u64,
        output: Output<'_>,
        listener: &Listener,
    ) -> Result<()> {
        let (name, path) = (output.name.clone(), &output.path().to_owned());
        let save = |file: &File| self.device.vouch_for(Ok(self.save(plan, start, file)?));
        let saved = replace(output, listener, save).map_err(|why| why.about_output(&name));
        self.device.vouch_for(saved)?;
        let outcome = match plan.overlay.held_bytes() {
            0 => Ok(()),
            _ => self.commit(plan, start),
        };
        if !matches!(outcome, Ok(()) | Err(Error::Interrupted(_))) {
            // Nothing has changed, and the next try needs the name.
            _ = fs::remove_file(path);
        }
        outcome
    }

    fn save(&self, plan: &Plan, start: u64, file: &File) -> io::Result<()> {
        let changed = plan.overlay.changed_bytes();
        let header = RawHeader {
            magic: MAGIC,
            version: VERSION.into(),
            volume_start: start.into(),
            volume_size: plan.overlay.size().into(),
            repaired: digest(&plan.overlay, &changed)?,
        };
        let mut out = BufWriter::new(file);
        let mut sha = Sha256::new();
        let mut append = |bytes: &[u8]| {
            sha.update(bytes);
            out.write_all(bytes)
        };
        append(header.as_bytes())?;
        let pieces = changed.runs().flat_map(|run| run.pieces(PIECE.to_u64()));
        for piece in pieces.chain([Run::between(0, 0)]) {
            let record = RawRecord {
                offset: piece.start().into(),
                length: piece.len().to_u32().into(),
            };
            append(record.as_bytes())?;
            let (offset, length) = (start + piece.start(), piece.len().to_usize());
            append(&self.device.read_up_to(offset, length)?)?;
        }
        out.write_all(&sha.finalize())?;
        out.flush()
    }

    /// Puts back the bytes in the undo file at `path`.
    pub fn undo(&self, path: &Path) -> Result<()> {
        let read = UndoReader::open(path).and_then(|reader| reader.plan_over(&self.device));
        let refuse = |why| Error::Undo {
            path: path.to_owned(),
            why,
        };
        let (header, volume, plan) = self.device.vouch_for(read.map_err(refuse))?;
        if digest(&volume, &plan.overlay.changed_bytes())? != header.repaired {
            let has_effect = Overlay::new(volume, UNIT).absorb(&plan.overlay)?;
            return Err(refuse(match has_effect {
                true => BadUndo::ImageChanged,
                false => BadUndo::AlreadyUndone,
            }));
        }
        match plan.overlay.held_bytes() {
            0 => Ok(()),
            _ => self.commit(&plan, header.volume_start.get()),
        }
    }
}

/// The digest of the start of `volume`, and of `changed` wherever it lies. Holes count as the zeros
/// that they are.
fn digest(volume: &dyn Device, changed: &RunSet<ByteNo>) -> io::Result<Sha> {
    let head = Run::between(0, volume.size().min(DIGESTED_BYTES));
    let mut sha = Sha256::new();
    for run in changed.union(&head.into()).runs() {
        each_nonzero_piece(volume, run, |offset, piece| {
            sha.update(offset.to_le_bytes());
            sha.update(piece);
            Ok(())
        })?;
    }
    Ok(sha.finalize().into())
}

/// An undo file, and the digest of what has been read of it.
struct UndoReader {
    file: BufReader<File>,
    sha: Sha256,
}

type Reading<T> = std::result::Result<T, BadUndo>;

impl UndoReader {
    fn open(path: &Path) -> Reading<Self> {
        Ok(Self {
            file: BufReader::new(File::open(path)?),
            sha: Sha256::new(),
        })
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Reading<()> {
        match self.file.read_exact(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(BadUndo::Damaged),
            read => Ok(read.map(|()| self.sha.update(buffer))?),
        }
    }

    fn next<T: FromBytes + IntoBytes + Immutable>(&mut self) -> Reading<T> {
        let mut value = T::new_zeroed();
        self.fill(value.as_mut_bytes())?;
        Ok(value)
    }

    fn header(&mut self) -> Reading<RawHeader> {
        match self.next::<RawHeader>() {
            Err(BadUndo::Io(error)) => Err(error.into()),
            Ok(header) if header.magic == MAGIC && header.version == VERSION => Ok(header),
            Ok(header) if header.magic == MAGIC => Err(BadUndo::Version(header.version.get())),
            _ => Err(BadUndo::NotUndoFile),
        }
    }

    /// The header, the volume of `image` that it names, and the old bytes as a plan over that.
    fn plan_over(mut self, image: &Arc<Watched>) -> Reading<(RawHeader, Arc<dyn Device>, Plan)> {
        let header = self.header()?;
        let (start, size) = (header.volume_start.get(), header.volume_size.get());
        let volume: Arc<dyn Device> = Arc::new(Window::new(Arc::clone(image), start, size));
        let mut plan = Plan::from(Overlay::new(Arc::clone(&volume), UNIT));
        loop {
            let record: RawRecord = self.next()?;
            let bytes = Run::new(ByteNo(record.offset.get()), record.length.get().into());
            if record.length == 0 {
                break;
            }
            let is_aligned = |number: u64| number.is_multiple_of(UNIT.into());
            if !is_aligned(bytes.start()) || !is_aligned(bytes.len()) || bytes.end() > size {
                return Err(BadUndo::Damaged);
            }
            for unit in bytes.pieces(UNIT.into()) {
                let mut old = vec![0; UNIT.to_usize()];
                self.fill(&mut old)?;
                plan.overlay
                    .put(BlockNo(unit.start() / u64::from(UNIT)), old);
            }
        }
        let computed: Sha = self.sha.clone().finalize().into();
        if self.next::<Sha>()? != computed {
            return Err(BadUndo::Damaged);
        }
        if volume.size() != size {
            return Err(BadUndo::ImageChanged);
        }
        Ok((header, volume, plan))
    }
}
