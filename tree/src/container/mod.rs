//! Container images: what `docker save` and skopeo write, and the layout of the Open Container
//! Initiative.

mod blob;
mod catalogue;
mod choice;
mod recognise;

use std::path::Path;

use fsaudit_formats::FileTime;
use fsaudit_formats::name::Escaped;
use rayon::prelude::*;

use crate::error::{Error, Fault};
use crate::layer::Layer;
use crate::{Note, Tree};

impl Tree {
    /// Whether this tree is a saved container image, whole or broken, and not the files of one.
    pub fn holds_container_images(&self) -> bool {
        self.has_container_parts(Self::ROOT)
    }

    /// The root of the container image that this tree holds, or else the tree itself. Each part of
    /// the image is checked against its digest. Of several images, `name` chooses by tag, platform
    /// or digest, or by several of these with commas between them. Errors call this tree `file`.
    pub fn into_container_root(
        self,
        file: &Path,
        name: Option<&str>,
        now: FileTime,
    ) -> Result<Self, Error> {
        if !self.holds_container_images() {
            return name.map_or(Ok(self), |_| Err(Fault::NoContainerImage.of(file)));
        }
        let broken = |part: blob::Broken| Error::Source {
            file: file.to_owned(),
            place: Some(Escaped(part.path.as_bytes()).to_string()),
            fault: part.fault,
        };
        let images = catalogue::images(&self).map_err(broken)?;
        let mut root = Self::empty(now);
        let (image, remark) = choice::choose(images, name).map_err(|fault| fault.of(file))?;
        root.notes.extend(remark.map(|it| Note::remark(b"", it)));
        let layers = image.layers.map_err(broken)?;
        let unpacked: Vec<_> = layers.par_iter().map(|it| it.unpack(&self)).collect();
        for (layer, archive) in layers.iter().zip(unpacked) {
            let (path, archive) = (&layer.packed.path, archive.map_err(broken)?);
            if !archive.is_proven_whole {
                let what = "the container image has no digest of this layer to check";
                root.notes.push(Note::remark(path.as_bytes(), what));
            }
            Layer::upper(&mut root, now)
                .read_archive(&file.join(path.trim_start_matches('/')), &archive)?;
        }
        Ok(root)
    }
}
