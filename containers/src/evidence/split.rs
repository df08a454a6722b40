//! A raw image that is cut into `case.001`, `case.002` and so on.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use fsaudit_base::convert::Convert;
use fsaudit_base::host::{read_exactly, with_path};
use fsaudit_base::overlap;
use fsaudit_formats::Device;
use fsaudit_formats::name::Escaped;

use crate::damaged;

const FORMAT: &str = "split raw";
const FEWEST_DIGITS: usize = 3;

/// It is opened for each reading, since there may be more than can be open.
struct Segment {
    path: PathBuf,
    bytes: Range<u64>,
}

struct Split(Vec<Segment>);

fn number_of(extension: &str) -> Option<u64> {
    let is_number =
        extension.len() >= FEWEST_DIGITS && extension.bytes().all(|it| it.is_ascii_digit());
    extension.parse().ok().filter(|_| is_number)
}

pub(super) fn segments(path: &Path, extension: &str) -> io::Result<Vec<PathBuf>> {
    let segments = find(path, extension)?.into_iter().flat_map(|split| split.0);
    Ok(segments.map(|segment| segment.path).collect())
}

pub(super) fn open(path: &Path, extension: &str) -> io::Result<Option<Box<dyn Device>>> {
    Ok(find(path, extension)?.map(|split| -> Box<dyn Device> { Box::new(split) }))
}

fn find(path: &Path, extension: &str) -> io::Result<Option<Split>> {
    let Some(first @ (0 | 1)) = number_of(extension) else {
        return Ok(None);
    };
    let last = last_number(path)?;
    if last <= first {
        return Ok(None);
    }
    let mut split = Split(Vec::new());
    for number in first..=last {
        let path = path.with_extension(format!("{number:0width$}", width = extension.len()));
        let fault = |what| {
            damaged(
                FORMAT,
                format_args!("its segment {} {what}", Escaped::path(&path)),
            )
        };
        let size = match fs::metadata(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Err(fault("is missing"));
            }
            metadata => metadata.map_err(with_path(&path))?.len(),
        };
        // All that follows a segment that has lost its end would lie in the wrong place.
        let usual = split.0.first().map_or(size, |first| first.bytes.end);
        if size > usual || (size < usual && number < last) {
            return Err(fault("has another size than the first"));
        }
        let bytes = split.size()..split.size() + size;
        split.0.push(Segment { path, bytes });
    }
    Ok(Some(split))
}

/// The highest among the files of the same stem.
fn last_number(path: &Path) -> io::Result<u64> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty());
    let mut last = 0;
    for entry in fs::read_dir(folder.unwrap_or(Path::new(".")))? {
        let other = PathBuf::from(entry?.file_name());
        if other.file_stem() == path.file_stem() {
            let number = other.extension().and_then(|it| number_of(it.to_str()?));
            last = last.max(number.unwrap_or(0));
        }
    }
    Ok(last)
}

impl Device for Split {
    fn size(&self) -> u64 {
        self.0.last().map_or(0, |last| last.bytes.end)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.saturating_add(buffer.len().to_u64());
        if end > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let passed = self.0.partition_point(|it| it.bytes.end <= offset);
        for segment in self.0[passed..]
            .iter()
            .take_while(|it| it.bytes.start < end)
        {
            let (part, skipped) = overlap(buffer, offset, segment.bytes.clone());
            let file = File::open(&segment.path).map_err(with_path(&segment.path))?;
            read_exactly(&file, skipped, part)?;
        }
        Ok(())
    }
}
