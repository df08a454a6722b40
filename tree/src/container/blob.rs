//! Reads the files of a container image, and checks them against their digests.

use std::io;
use std::sync::Arc;

use fsaudit_formats::{
    Allowance, ByteNo, Convert, Device, Escaped, Limit, Run, UNPACK_LIMIT, require_within,
};
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256, Sha512};

use crate::content::PIECE;
use crate::tar::Archive;
use crate::{Body, Content, Fault, Tree};

pub(super) const DOCKER_MANIFEST: &str = "manifest.json";
pub(super) const OCI_INDEX: &str = "index.json";
pub(super) const OCI_MARKER: &str = "oci-layout";
/// The file by which skopeo knows the folders of its `dir:` transport.
pub(super) const SKOPEO_MARKER: &str = "version";

/// A file of the container image that cannot be used.
pub(super) struct Broken {
    pub path: String,
    pub fault: Fault,
}

/// A file of the container image, and what another file says that it holds.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Reference {
    pub path: String,
    /// The file's digest, such as `sha256:` and 64 digits.
    pub digest: Option<String>,
    pub size: Option<u64>,
}

#[derive(PartialEq)]
pub(super) struct LayerReference {
    pub packed: Reference,
    /// The digest of the layer once its compression is off.
    pub diff_id: Option<String>,
}

impl Reference {
    pub fn broken(&self, fault: Fault) -> Broken {
        let path = self.path.clone();
        Broken { path, fault }
    }

    /// Reads the file as JSON, which `allowance` must cover.
    pub fn document<T: DeserializeOwned>(
        &self,
        tree: &Tree,
        allowance: &Allowance,
    ) -> Result<T, Broken> {
        let read = || {
            let blob = self.open(tree)?;
            if !allowance.spend(blob.size()) {
                let limit = allowance.limit() >> 20;
                let why = format!("the JSON files pass the limit of {limit} MiB");
                return Err(Fault::BadDocument(why));
            }
            let text = blob.read_up_to(0, usize::MAX)?;
            verify(&text, self.digest.as_deref())?;
            serde_json::from_slice(&text).map_err(|error| {
                Fault::BadDocument(Escaped(error.to_string().as_bytes()).to_string())
            })
        };
        read().map_err(|fault| self.broken(fault))
    }

    fn open(&self, tree: &Tree) -> Result<Arc<dyn Device>, Fault> {
        let blob = tree.blob_at(&self.path)?;
        match (blob.size(), self.size) {
            (found, Some(stated)) if found != stated => Err(Fault::WrongSize { found, stated }),
            _ => Ok(blob),
        }
    }
}

impl LayerReference {
    /// The packed bytes are hashed while they are unpacked.
    pub fn unpack(&self, tree: &Tree) -> Result<Archive, Broken> {
        let (digest, diff_id) = (self.packed.digest.as_deref(), self.diff_id.as_deref());
        let unpack = || {
            let blob = self.packed.open(tree)?;
            let unpack_and_verify = || {
                let archive = Archive::unpack(Box::new(Arc::clone(&blob)), None)?;
                match verify(&archive.bytes, diff_id.filter(|_| diff_id != digest)) {
                    Err(Fault::WrongDigest(stated)) => Err(Fault::WrongDiffId(stated)),
                    verdict => verdict.map(|()| archive),
                }
            };
            let (verdict, archive) = rayon::join(|| verify(&blob, digest), unpack_and_verify);
            // A wrong digest is the cause of whatever else has gone wrong.
            let mut archive = verdict.and(archive)?;
            archive.is_proven_whole = digest.or(diff_id).is_some();
            Ok(archive)
        };
        unpack().map_err(|fault| self.packed.broken(fault))
    }
}

fn verify(bytes: &dyn Device, digest: Option<&str>) -> Result<(), Fault> {
    let Some(stated) = digest else {
        return Ok(());
    };
    let shown = Escaped(stated.as_bytes()).to_string();
    let (found, digits) = match stated.split_once(':') {
        Some(("sha256", digits)) => (hash::<Sha256>(bytes)?, digits),
        Some(("sha512", digits)) => (hash::<Sha512>(bytes)?, digits),
        _ => return Err(Fault::UnknownDigest(shown)),
    };
    if found == digits {
        Ok(())
    } else {
        Err(Fault::WrongDigest(shown))
    }
}

fn hash<D: Digest>(bytes: &dyn Device) -> io::Result<String> {
    let mut hash = D::new();
    let mut buffer = vec![0; PIECE.min(bytes.size()).to_usize()];
    for piece in Run::<ByteNo>::between(0, bytes.size()).pieces(PIECE) {
        let buffer = &mut buffer[..piece.len().to_usize()];
        bytes.read_at(piece.start(), buffer)?;
        hash.update(buffer);
    }
    Ok(hash
        .finalize()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect())
}

impl Tree {
    /// The bytes of the regular file that `path` leads to.
    pub(super) fn blob_at(&self, path: &str) -> Result<Arc<dyn Device>, Fault> {
        let body = self.resolve(path.as_bytes()).map(|node| self[node].body());
        let Some(Body::File(content)) = body else {
            return Err(Fault::MissingPart);
        };
        // Holes take as long to hash as data, and an archive can claim any amount of them.
        if content.size() - content.stored_bytes() > UNPACK_LIMIT {
            return Err(io::Error::from(Limit::Zeros {
                bytes: UNPACK_LIMIT,
            })
            .into());
        }
        Ok(Arc::new(Blob(Arc::clone(content))))
    }
}

struct Blob(Arc<Content>);

impl Device for Blob {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        require_within(self.size(), offset, buffer)?;
        buffer.fill(0);
        self.0.read_over_zeros(offset, buffer)
    }
}
