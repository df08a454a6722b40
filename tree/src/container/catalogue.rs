//! Lists the images that the manifests and indexes of a saved container describe.

use std::collections::BTreeMap;

use fsaudit_formats::Allowance;
use serde::Deserialize;

use super::blob::{
    Broken, DOCKER_MANIFEST, LayerReference, OCI_INDEX, OCI_MARKER, Reference, SKOPEO_MARKER,
};
use crate::{Fault, Tree};

/// An index may list others, and the same one many times. Real ones nest twice.
const MOST_MANIFESTS: usize = 10_000;
/// So many bytes of JSON are read. A real manifest has a few thousand.
const DOCUMENT_BYTES: u64 = 64 << 20;
/// No registry takes a longer name, and each image under an index gets a copy of the index's names.
const LONGEST_TAG: usize = 512;
const NAME_ANNOTATIONS: [&str; 2] = [
    "io.containerd.image.name",
    "org.opencontainers.image.ref.name",
];

/// What a user may call an image.
#[derive(Clone, Default)]
pub(super) struct ImageNames {
    pub tags: Vec<String>,
    /// The image's platform, such as `linux/arm/v7`.
    pub platform: Option<String>,
    /// The files that lead to the image: any indexes, its manifest, and last its configuration.
    pub files: Vec<Reference>,
}

pub(super) struct ContainerImage {
    pub names: ImageNames,
    /// From the lowest layer up. A broken image is an error only for whoever chooses it.
    pub layers: Result<Vec<LayerReference>, Broken>,
    /// Whether this is a platform that was not saved with the others of its index.
    pub is_left_out: bool,
}

/// An entry of the `manifest.json` of `docker save`.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Saved {
    config: String,
    repo_tags: Option<Vec<String>>,
    layers: Option<Vec<String>>,
}

/// An index or a manifest. Go writes an empty list as `null`.
#[derive(Deserialize)]
struct Document {
    manifests: Option<Vec<Descriptor>>,
    config: Option<Descriptor>,
    layers: Option<Vec<Descriptor>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Descriptor {
    media_type: Option<String>,
    digest: String,
    size: Option<u64>,
    platform: Option<Platform>,
    annotations: Option<BTreeMap<String, String>>,
}

#[derive(Deserialize)]
struct Platform {
    os: Option<String>,
    architecture: Option<String>,
    variant: Option<String>,
}

#[derive(Deserialize)]
struct Configuration {
    #[serde(flatten)]
    platform: Platform,
    rootfs: Option<Rootfs>,
}

#[derive(Deserialize)]
struct Rootfs {
    diff_ids: Option<Vec<String>>,
}

impl Platform {
    fn name(&self) -> Option<String> {
        let name = format!("{}/{}", self.os.as_ref()?, self.architecture.as_ref()?);
        Some(match self.variant.as_deref() {
            None | Some("") => name,
            Some(variant) => format!("{name}/{variant}"),
        })
    }
}

impl Descriptor {
    /// Whether the media type has one of `words`, or is not given.
    fn may_be(&self, words: &[&str]) -> bool {
        let media_type = self.media_type.as_ref();
        media_type.is_none_or(|it| words.iter().any(|word| it.contains(word)))
    }
}

/// The images of `manifest.json`, and then any others of the index. Docker writes both files.
pub(super) fn images(tree: &Tree) -> Result<Vec<ContainerImage>, Broken> {
    let has = |path| tree.blob_at(path).is_ok();
    let has_index = has(OCI_MARKER)
        || has(OCI_INDEX)
        || !has(DOCKER_MANIFEST) && tree.child(Tree::ROOT, b"blobs").is_some();
    let mut catalogue = Catalogue {
        tree,
        is_flat: (has(SKOPEO_MARKER) || tree.has_flat_blobs()) && !has_index,
        allowance: Allowance::new(DOCUMENT_BYTES),
        images: Vec::new(),
    };
    if catalogue.is_flat {
        catalogue.add_index(DOCKER_MANIFEST)?;
    } else if has(DOCKER_MANIFEST) || !has_index {
        for saved in by_name(DOCKER_MANIFEST).document::<Vec<Saved>>(tree, &catalogue.allowance)? {
            let names = ImageNames {
                tags: saved.repo_tags.unwrap_or_default(),
                ..ImageNames::default()
            };
            let layers = saved.layers.iter().flatten().map(|path| by_name(path));
            catalogue.add_image(names, by_name(&saved.config), layers.collect());
        }
    }
    if has_index {
        catalogue.add_index(OCI_INDEX)?;
    }
    Ok(catalogue.images)
}

/// `manifest.json` gives only paths. Those of blobs and of configurations spell out a digest.
fn by_name(path: &str) -> Reference {
    let digest = match path.strip_prefix("blobs/") {
        Some(digest) => digest.replacen('/', ":", 1),
        None => path
            .strip_suffix(".json")
            .map_or(path.to_owned(), |it| format!("sha256:{it}")),
    };
    let is_digest = digest.split_once(':').is_some_and(|(_, digits)| {
        matches!(digits.len(), 64 | 128) && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
    });
    Reference {
        path: path.to_owned(),
        digest: is_digest.then_some(digest),
        size: None,
    }
}

struct Catalogue<'a> {
    tree: &'a Tree,
    /// Whether the blobs lie beside the manifest, as in skopeo's `dir:` transport.
    is_flat: bool,
    allowance: Allowance,
    images: Vec<ContainerImage>,
}

impl Catalogue<'_> {
    /// In a flat folder, the name of the file has `flat_ending` after the digest.
    fn reference(&self, descriptor: &Descriptor, flat_ending: &str) -> Reference {
        let digest = &descriptor.digest;
        Reference {
            path: match self.is_flat {
                true => format!("{}{flat_ending}", digest.trim_start_matches("sha256:")),
                false => format!("blobs/{}", digest.replacen(':', "/", 1)),
            },
            digest: Some(digest.clone()),
            size: descriptor.size,
        }
    }

    fn add_index(&mut self, path: &str) -> Result<(), Broken> {
        /// So many files lead to a manifest at most. Each image keeps a copy of them.
        const DEPTH: usize = 8;
        let top = by_name(path);
        let mut pending = self.add_document(
            &ImageNames::default(),
            top.document(self.tree, &self.allowance)?,
        );
        for _ in 0..MOST_MANIFESTS {
            let Some((mut names, file)) = pending.pop() else {
                return Ok(());
            };
            let is_nested = !names.files.is_empty() || self.is_flat;
            names.files.push(file.clone());
            match file.document(self.tree, &self.allowance) {
                Ok(_) if names.files.len() > DEPTH || pending.len() > MOST_MANIFESTS => break,
                Ok(document) => pending.extend(self.add_document(&names, document)),
                Err(broken) => self.images.push(ContainerImage {
                    is_left_out: is_nested
                        && names.platform.is_some()
                        && matches!(broken.fault, Fault::MissingPart),
                    names,
                    layers: Err(broken),
                }),
            }
        }
        let why = format!(
            "it leads to more than {MOST_MANIFESTS} manifests, or through more than {DEPTH}"
        );
        Err(top.broken(Fault::BadDocument(why)))
    }

    /// Adds the image of a manifest, or returns the entries of an index from the last to the first.
    /// Signatures, attestations and other artifacts are no images.
    fn add_document(
        &mut self,
        outer: &ImageNames,
        document: Document,
    ) -> Vec<(ImageNames, Reference)> {
        let layers = document.layers.unwrap_or_default();
        if let Some(config) = &document.config
            && config.may_be(&[".image."])
            && layers.iter().all(|it| it.may_be(&[".image."]))
        {
            let layers = layers.iter().map(|it| self.reference(it, "")).collect();
            self.add_image(outer.clone(), self.reference(config, ""), layers);
        }
        let entry = |descriptor: &Descriptor| {
            let mut names = ImageNames {
                tags: outer.tags.clone(),
                platform: descriptor.platform.as_ref().and_then(Platform::name),
                files: outer.files.clone(),
            };
            let tags = NAME_ANNOTATIONS
                .iter()
                .filter_map(|&key| descriptor.annotations.as_ref()?.get(key));
            names
                .tags
                .extend(tags.filter(|tag| tag.len() <= LONGEST_TAG).cloned());
            let is_attestation = names.platform.as_deref() == Some("unknown/unknown");
            (descriptor.may_be(&["manifest", "index"]) && !is_attestation)
                .then(|| (names, self.reference(descriptor, ".manifest.json")))
        };
        let entries = document.manifests.iter().flatten().rev();
        entries.filter_map(entry).take(MOST_MANIFESTS).collect()
    }

    fn add_image(&mut self, mut names: ImageNames, config: Reference, layers: Vec<Reference>) {
        let configuration = config.document(self.tree, &self.allowance);
        let layers = configuration.and_then(|Configuration { platform, rootfs }| {
            names.platform = names.platform.take().or(platform.name());
            let diff_ids = rootfs.and_then(|it| it.diff_ids).unwrap_or_default();
            let (listed, wanted) = (diff_ids.len(), layers.len());
            if listed != 0 && listed != wanted {
                let why = format!("it lists {listed} layers, and the manifest {wanted}");
                return Err(config.broken(Fault::BadDocument(why)));
            }
            let mut diff_ids = diff_ids.into_iter();
            let layer = |packed| LayerReference {
                packed,
                diff_id: diff_ids.next(),
            };
            Ok(layers.into_iter().map(layer).collect())
        });
        names.files.push(config);
        self.images.push(ContainerImage {
            names,
            layers,
            is_left_out: false,
        });
    }
}
