//! A file that is cut into segments: `case.001`, `case.002` and so on, or the pieces of `split`.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_formats::host::{name_bytes, name_from_bytes, read_exactly, with_path};
use fsaudit_formats::text::CsvDump;
use fsaudit_formats::{Convert, Device, Escaped, FileDevice, read_segments, require_within};

use crate::containers::partitions::may_have_table;
use crate::containers::signature::starts_as_image;
use crate::containers::{damaged, is_wrapped};

const FORMAT: &str = "split raw";
/// A segment is called missing if one of so many names after it exists.
const LOOK_AHEAD: usize = 16;

/// A segment is opened for each reading, since there may be more than can be open.
type Segment = fsaudit_formats::Segment<PathBuf>;

struct Split(Vec<Segment>);

/// The path of a segment, whose end counts up in letters or in digits.
#[derive(Clone)]
struct SegmentName {
    stem: Vec<u8>,
    counter: Vec<u8>,
    /// The first and the last symbol of the counter.
    symbols: [u8; 2],
}

impl SegmentName {
    /// None unless `path` ends as a first segment does: in `aa`, or in a number such as `.00`, `.001`
    /// or `part00`.
    fn of_first(path: &Path) -> Option<Self> {
        let bytes = name_bytes(path);
        let ending = |symbols: [u8; 2], is_part: fn(&u8) -> bool| {
            let length = bytes.iter().rev().take_while(|byte| is_part(byte)).count();
            let (stem, counter) = bytes.split_at(bytes.len() - length);
            (length >= 2).then(|| Self {
                stem: stem.to_vec(),
                counter: counter.to_vec(),
                symbols,
            })
        };
        let Some(name) = ending(*b"09", u8::is_ascii_digit) else {
            return ending(*b"az", |&byte| byte == b'a');
        };
        let mut zero = name.clone();
        zero.counter.fill(b'0');
        let is_first = name.counter == zero.counter
            || name.counter == zero.incremented().counter && !zero.path().exists();
        let is_counter = name.stem.ends_with(b".") || name.stem.ends_with(b"part");
        (is_first && is_counter).then_some(name)
    }

    fn path(&self) -> PathBuf {
        name_from_bytes([&self.stem[..], &self.counter].concat()).into()
    }

    fn incremented(&self) -> Self {
        let [first, last] = self.symbols;
        let mut next = self.clone();
        for symbol in next.counter.iter_mut().rev() {
            if *symbol != last {
                *symbol += 1;
                return next;
            }
            *symbol = first;
        }
        next.counter.insert(0, first + 1);
        next
    }

    /// GNU split widens a counter before it runs out: `yz` is followed by `zaaa`, and `89` by `9000`.
    fn next(&self) -> Self {
        let next = self.incremented();
        let mut widened = next.clone();
        widened.counter.extend([self.symbols[0]; 2]);
        let is_widened = next.counter[0] == self.symbols[1] && widened.path().exists();
        if is_widened { widened } else { next }
    }
}

/// All segments as one device, if `path` is the first of several.
pub(crate) fn open(path: &Path) -> io::Result<Option<Box<dyn Device>>> {
    Ok(find(path)?.map(|split| -> Box<dyn Device> { Box::new(split) }))
}

pub(super) fn segments(path: &Path) -> io::Result<Vec<PathBuf>> {
    let segments = find(path)?.into_iter().flat_map(|split| split.0);
    Ok(segments.map(|segment| segment.at).collect())
}

fn find(path: &Path) -> io::Result<Option<Split>> {
    let Some(first) = SegmentName::of_first(path) else {
        return Ok(None);
    };
    let names = std::iter::successors(Some(first), |name| Some(name.next()));
    let mut names = names.map(|name| name.path()).peekable();
    let paths: Vec<_> = std::iter::from_fn(|| names.next_if(|path| path.is_file())).collect();
    let absent = names.next().unwrap_or_default();
    let after_gap = names.take(LOOK_AHEAD).find(|path| path.is_file());
    match paths.get(1).or(after_gap.as_ref()) {
        Some(other) if !paths.is_empty() && !start_alike(path, other)? => {}
        _ => return Ok(None),
    }
    if after_gap.is_some() {
        return Err(segment_fault(FORMAT, &absent, "is missing"));
    }
    let size_of = |path: &PathBuf| Ok(fs::metadata(path).map_err(with_path(path))?.len());
    let sizes = paths.iter().map(size_of).collect::<io::Result<Vec<_>>>()?;
    // `split -n` gives the remainder to the last segment, or one byte of it to each of the first.
    let (usual, count) = (sizes[0], sizes.len());
    let is_spread = sizes.is_sorted_by(|one, next| one >= next) && usual - sizes[count - 1] <= 1;
    let mut split = Split(Vec::new());
    for (path, size) in paths.into_iter().zip(sizes) {
        // All that follows a segment that has lost its end would lie in the wrong place.
        let is_last = split.0.len() + 1 == count;
        if !(size == usual || is_spread || is_last && size < usual + count.to_u64()) {
            return Err(segment_fault(
                FORMAT,
                &path,
                "has another size than the first",
            ));
        }
        let bytes = split.size()..split.size() + size;
        split.0.push(Segment { at: path, bytes });
    }
    Ok(Some(split))
}

/// The error of an image whose segment at `path` is not as it should be.
pub(super) fn segment_fault(format: &'static str, path: &Path, what: &str) -> io::Error {
    let path = Escaped::path(path);
    damaged(format, format_args!("its segment {path} {what}"))
}

/// Whether both files start as the same kind of input. They are then two inputs with numbered names.
fn start_alike(one: &Path, other: &Path) -> io::Result<bool> {
    let kind = |path: &Path| -> io::Result<_> {
        let file = FileDevice::open(path).map_err(with_path(path))?;
        let is_dump = CsvDump::recognises(&file).is_ok_and(|is_dump| is_dump);
        let kinds = [
            is_wrapped(&file)?,
            starts_as_image(&file)?,
            may_have_table(&file)?,
            is_dump,
        ];
        Ok(kinds.iter().position(|&is_kind| is_kind))
    };
    let first = kind(one)?;
    Ok(first.is_some() && first == kind(other)?)
}

impl Device for Split {
    fn size(&self) -> u64 {
        self.0.last().map_or(0, |last| last.bytes.end)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        require_within(self.size(), offset, buffer)?;
        read_segments(&self.0, offset, buffer, |path, skipped, part| {
            read_exactly(&File::open(path).map_err(with_path(path))?, skipped, part)
        })
    }
}
