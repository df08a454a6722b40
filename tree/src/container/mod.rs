//! Container images: what `docker save` and skopeo write, and the layout of the Open Container
//! Initiative.
//!
//! A saved container image, even one that has lost its manifest, is told from a root that merely
//! has a file named `manifest.json`. Its layers are then laid over each other to give its root.

mod blob;
mod catalogue;
mod choice;

use std::path::Path;

use fsaudit_formats::{Escaped, FileTime};
use rayon::prelude::*;

use crate::layer::Layer;
use crate::{Error, Fault, NodeId, Note, Tree};
use blob::{Broken, DOCKER_MANIFEST, OCI_INDEX, OCI_MARKER, SKOPEO_MARKER};

/// The length of a SHA-256 in hexadecimal digits.
const DIGEST_DIGITS: usize = 64;
/// `docker save` starts its manifest with one of these keys.
const DOCKER_STARTS: [&[u8]; 3] = [b"[{\"Config\"", b"[{\"RepoTags\"", b"[{\"Layers\""];

fn is_digest(name: &str) -> bool {
    name.len() == DIGEST_DIGITS && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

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
        let broken = |Broken { path, fault }| fault.at(file, Escaped(path.as_bytes()).to_string());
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

    /// Whether blobs lie in the root, as skopeo's `dir:` has them.
    fn has_flat_blobs(&self) -> bool {
        self.root().entries().any(|(name, node)| {
            !self[node].is_directory() && is_digest(&String::from_utf8_lossy(name))
        })
    }

    /// Whether the entries of the root, from the node `first` on, are those of a container image.
    pub(crate) fn has_container_parts(&self, first: NodeId) -> bool {
        let own = self.root().entries().filter(|&(_, node)| node >= first);
        let names: Vec<_> = own.map(|(name, _)| String::from_utf8_lossy(name)).collect();
        let has = |name: &str| names.iter().any(|it| it == name);
        let starts = |name: &str, start: &[u8]| has(name) && self.start_of(name).starts_with(start);
        let is_flat = |name: &str| is_digest(name) && (has(DOCKER_MANIFEST) || has(SKOPEO_MARKER));
        let holds_layers = |name: &str| self.holds_layers(name) || is_flat(name);
        let is_description = |name: &str| {
            let is_json = name.ends_with(".json") || name.starts_with("sha256:");
            is_json || matches!(name, "repositories" | SKOPEO_MARKER)
        };
        has(OCI_MARKER)
            || has(OCI_INDEX) && holds_layers("blobs")
            || starts(SKOPEO_MARKER, b"DirectoryTransportVersion")
            || DOCKER_STARTS.iter().any(|it| starts(DOCKER_MANIFEST, it))
            || names
                .iter()
                .all(|it| holds_layers(it) || is_description(it))
                && names.iter().any(|it| holds_layers(it))
    }

    /// Whether this entry of the root is a place in which one of the formats keeps layers.
    fn holds_layers(&self, name: &str) -> bool {
        let has = |inner: &str| {
            let directory = self.child(Self::ROOT, name.as_bytes());
            directory.is_some_and(|it| self.child(it, inner.as_bytes()).is_some())
        };
        name.split_once(".tar")
            .is_some_and(|(stem, _)| is_digest(stem))
            || has("layer.tar")
            || name == "blobs" && (has("sha256") || has("sha512"))
    }

    /// The first bytes of a file, without white space. Empty if the file cannot be read.
    fn start_of(&self, path: &str) -> Vec<u8> {
        const LENGTH: usize = 256;
        let blob = self.blob_at(path).ok();
        let start = blob.and_then(|it| it.read_up_to(0, LENGTH).ok());
        let start = start.into_iter().flatten();
        start.filter(u8::is_ascii_graphic).collect()
    }
}
