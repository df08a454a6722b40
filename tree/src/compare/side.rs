//! Either side of a comparison, whatever it is.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use fsaudit_dumper::containers::open_file_or_stdin;
use fsaudit_dumper::{Image, Input, NamedVolume, OpenOptions, VolumeName};
use fsaudit_formats::FileTime;
use fsaudit_formats::rows::{Dialect, RowSource};
use fsaudit_formats::text::{LooseRows, dump_in_memory};

use super::difference::{Aspect, CompareOptions, Difference, Field};
use super::pairs::Pairs;
use super::{aspects, files, rows};
use crate::error::Result;
use crate::layer::Layer;
use crate::tar::is_archive;
use crate::tree::FileStream;
use crate::{Error, Note, Selection, Tree, image};

/// The files of an image with no more inodes in use are kept once they are read. Those of a larger
/// one are read again for each comparison.
const KEPT_INODES: u64 = 20_000;

/// An image, a folder, a tar archive or a dump. One side can be compared with many.
pub struct Side {
    kind: SideKind,
    /// The files of a small image, once they have been read.
    tree: OnceLock<Tree>,
    /// The side's rows in each dialect, once they have had to be made.
    classic: OnceLock<LooseRows>,
    full: OnceLock<LooseRows>,
}

enum SideKind {
    Files(Tree),
    Image(Arc<Image<'static>>),
    Dump(LooseRows, NamedVolume),
}

/// What a path leads to.
pub enum Operand {
    /// A folder or an archive.
    Files(Tree),
    /// An image, a dump or a disk.
    Input(Input),
}

impl Operand {
    /// `-` is standard input.
    pub fn open(path: &Path, options: &OpenOptions) -> Result<Self> {
        let time = FileTime::default();
        if path.is_dir() {
            return Ok(Self::Files(Tree::read(path, time)?));
        }
        let (file, _) = VolumeName::split(path);
        let device = open_file_or_stdin(&file, options.unpack_limit, options.offset.is_some())?;
        if is_archive(&*device) {
            let mut tree = Tree::empty(time);
            Layer::plain(&mut tree, time).read_device(path, device, options.unpack_limit)?;
            return Ok(Self::Files(tree));
        }
        // A pipe can be read only once, and only a file has a recovery log beside it.
        Ok(Self::Input(match file.is_file() {
            true => fsaudit_dumper::open(path, options)?,
            false => fsaudit_dumper::open_device(path, device, options)?,
        }))
    }

    /// Whether this is a saved container image.
    pub fn is_container(&self) -> bool {
        matches!(self, Self::Files(tree) if tree.holds_container_images())
    }

    /// Turns a saved container image into the root that `name` chooses. Anything else stays as it
    /// is.
    pub fn into_container_root(self, path: &Path, name: Option<&str>) -> Result<Self> {
        Ok(match self {
            Self::Files(tree) if tree.holds_container_images() => {
                Self::Files(tree.into_container_root(path, name, FileTime::default())?)
            }
            other => other,
        })
    }

    /// The files, or the only volume. `inspect` sees the parts of an input before that is taken.
    pub fn into_side(self, inspect: impl FnOnce(&Input)) -> Result<Side> {
        match self {
            Self::Files(tree) => Ok(tree.into()),
            Self::Input(input) => {
                inspect(&input);
                Side::of_volume(&input.into_only_volume()?)
            }
        }
    }
}

impl From<Tree> for Side {
    fn from(tree: Tree) -> Self {
        Self::new(SideKind::Files(tree))
    }
}

impl From<Image<'static>> for Side {
    fn from(image: Image<'static>) -> Self {
        Self::new(SideKind::Image(Arc::new(image)))
    }
}

impl Side {
    fn new(kind: SideKind) -> Self {
        Self {
            kind,
            tree: OnceLock::new(),
            classic: OnceLock::new(),
            full: OnceLock::new(),
        }
    }

    /// An image or a dump. The rows of a dump may be wrong in any way.
    pub fn of_volume(volume: &NamedVolume) -> Result<Self> {
        Ok(match volume.loose_rows()? {
            Some(rows) => Self::new(SideKind::Dump(rows, volume.clone())),
            None => volume.image()?.into(),
        })
    }

    /// The image, if the side is one.
    pub fn image(&self) -> Option<&Image<'static>> {
        match &self.kind {
            SideKind::Image(image) => Some(image),
            _ => None,
        }
    }

    /// What an archive had that is left out of the comparison.
    pub fn notes(&self) -> &[Note] {
        match &self.kind {
            SideKind::Files(tree) => tree.notes(),
            _ => &[],
        }
    }

    /// Compares by path; or by row if either side is a dump, for which an image is dumped.
    pub fn compare(&self, right: &Self, options: &CompareOptions) -> Result<Vec<Difference>> {
        let dialects = [self, right].map(Self::dialect);
        if dialects == [None, None] {
            let mut found = self.compare_aspects(right, options)?;
            found.extend(files::compare(self.streams(right)?, options)?);
            return Ok(found);
        }
        if options.text || !options.excluded.is_empty() {
            return Err(Error::NoPaths);
        }
        let dialect = if dialects.contains(&Some(Dialect::Classic)) {
            Dialect::Classic
        } else {
            Dialect::Full
        };
        let mut found = match options.exact {
            true => rows::compare_lines(&self.text(dialect)?, &right.text(dialect)?),
            false => rows::compare(self.rows(dialect)?, right.rows(dialect)?),
        };
        found.retain(|difference| options.wants(&difference.field));
        Ok(found)
    }

    fn compare_aspects(&self, right: &Self, options: &CompareOptions) -> Result<Vec<Difference>> {
        let mut found = Vec::new();
        for aspect in [Aspect::Geometry, Aspect::Superblock, Aspect::Allocation] {
            if options.also.contains(&aspect) {
                let images = self.image().zip(right.image()).ok_or(Error::NoVolume)?;
                let pairs = || Ok(Pairs::new(self.streams(right)?, options));
                found.extend(aspects::differences(aspect, images.into(), pairs)?);
            }
        }
        found.retain(|difference| options.wants(&difference.field));
        Ok(found)
    }

    /// What [`Side::compare`] has had to leave out, in words.
    pub fn uncompared(&self, right: &Self, options: &CompareOptions) -> Option<String> {
        if [self, right].map(Self::dialect) != [None, None] {
            let note = "a dump has only some fields of the superblock; the others are not compared";
            return options
                .also
                .contains(&Aspect::Superblock)
                .then(|| note.to_owned());
        }
        if !options.wants(&Field::Flags) {
            return None;
        }
        match [self, right].map(Self::has_flags) {
            [true, false] => files::uncompared_flags(self.stream().ok()?),
            [false, true] => files::uncompared_flags(right.stream().ok()?),
            _ => None,
        }
    }

    fn has_flags(&self) -> bool {
        match &self.kind {
            SideKind::Files(tree) => tree.root().flags.is_some(),
            SideKind::Image(image) => image.volume().mini.is_none(),
            SideKind::Dump(..) => false,
        }
    }

    fn dialect(&self) -> Option<Dialect> {
        match &self.kind {
            SideKind::Dump(rows, _) => Some(rows.dialect()),
            _ => None,
        }
    }

    fn streams<'a>(&'a self, right: &'a Self) -> Result<[FileStream<'a>; 2]> {
        let (left, right) = rayon::join(|| self.stream(), || right.stream());
        Ok([left?, right?])
    }

    fn stream(&self) -> Result<FileStream<'_>> {
        match &self.kind {
            SideKind::Files(tree) => Ok(tree.stream()),
            SideKind::Image(image) if inodes_in_use(image) > KEPT_INODES => image::stream(image),
            SideKind::Image(image) => {
                let read = || Tree::from_image(image, &Selection::default());
                kept(&self.tree, read).map(Tree::stream)
            }
            SideKind::Dump(..) => Err(Error::NoRows),
        }
    }

    /// A dump as it is, or an image's dump.
    fn text(&self, dialect: Dialect) -> Result<Vec<u8>> {
        match &self.kind {
            SideKind::Dump(_, volume) => Ok(volume.dump_text()?.unwrap_or_default()),
            SideKind::Image(image) => Ok(dump_in_memory(&**image, dialect)?),
            SideKind::Files(_) => Err(Error::NoRows),
        }
    }

    fn rows(&self, dialect: Dialect) -> Result<&LooseRows> {
        let cell = match dialect {
            Dialect::Classic => &self.classic,
            _ => &self.full,
        };
        let dumped = |source: &dyn RowSource| Ok(LooseRows::of(source, dialect)?);
        match &self.kind {
            SideKind::Dump(rows, _) if rows.dialect() == dialect => Ok(rows),
            SideKind::Dump(_, volume) => kept(cell, || dumped(volume.source()?.rows())),
            SideKind::Image(image) => kept(cell, || dumped(&**image)),
            SideKind::Files(_) => Err(Error::NoRows),
        }
    }
}

fn inodes_in_use(image: &Image<'_>) -> u64 {
    let volume = image.volume();
    u64::from(volume.sizes().inodes).saturating_sub(volume.free_inodes.count())
}

/// The value in `cell`, which is made if need be. Threads that come at once may each make it, since
/// to wait could block the pool that the first needs.
fn kept<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = make()?;
    Ok(cell.get_or_init(|| value))
}
