//! Tells a saved container image, even one that has lost its manifest, from a root that merely has a
//! file named `manifest.json`.

use super::blob::{DOCKER_MANIFEST, OCI_INDEX, OCI_MARKER, SKOPEO_MARKER};
use crate::{NodeId, Tree};

/// The length of a SHA-256 in hexadecimal digits.
const DIGEST_DIGITS: usize = 64;
/// `docker save` starts its manifest with one of these keys.
const DOCKER_STARTS: [&[u8]; 3] = [b"[{\"Config\"", b"[{\"RepoTags\"", b"[{\"Layers\""];

fn is_digest(name: &str) -> bool {
    name.len() == DIGEST_DIGITS && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

impl Tree {
    /// Whether blobs lie in the root, as skopeo's `dir:` has them.
    pub(super) fn has_flat_blobs(&self) -> bool {
        let mut entries = self.root().children().into_iter().flatten();
        entries.any(|(name, &node)| {
            !self[node].is_directory() && is_digest(&String::from_utf8_lossy(name))
        })
    }

    /// Whether the entries of the root, from the node `first` on, are those of a container image.
    pub(crate) fn has_container_parts(&self, first: NodeId) -> bool {
        let entries = self.root().children().into_iter().flatten();
        let names = entries.filter(|&(_, &node)| node >= first);
        let names: Vec<_> = names
            .map(|(name, _)| String::from_utf8_lossy(name))
            .collect();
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
