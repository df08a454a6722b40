//! Container images: what `docker save` writes, and the layout of the Open Container Initiative.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use fsaudit_base::convert::Convert;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::{Device, FileTime};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Fault};
use crate::layer::Layer;
use crate::{Body, Content, Tree};

const LARGEST_MANIFEST: u64 = 16 << 20;
/// An index may list others. Real ones nest twice, and list some dozens.
const MOST_MANIFESTS: usize = 1024;
const NAME_ANNOTATIONS: [&str; 2] = [
    "io.containerd.image.name",
    "org.opencontainers.image.ref.name",
];

/// An entry of `manifest.json`.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Saved {
    config: String,
    repo_tags: Option<Vec<String>>,
    layers: Vec<String>,
}

/// An index or a manifest.
#[derive(Deserialize)]
struct Document {
    #[serde(default)]
    manifests: Vec<Descriptor>,
    layers: Option<Vec<Descriptor>>,
}

#[derive(Deserialize)]
struct Descriptor {
    digest: String,
    platform: Option<Platform>,
    #[serde(default)]
    annotations: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct Platform {
    os: String,
    architecture: String,
}

impl Descriptor {
    fn path(&self) -> String {
        format!("blobs/{}", self.digest.replace(':', "/"))
    }

    fn names(&self) -> impl Iterator<Item = String> {
        let names = NAME_ANNOTATIONS
            .iter()
            .filter_map(|&key| self.annotations.get(key));
        let platform = self.platform.as_ref();
        let platform = platform.map(|it| format!("{}/{}", it.os, it.architecture));
        names.cloned().chain(platform)
    }
}

struct ContainerImage {
    /// Any of these chooses it.
    names: Vec<String>,
    /// Paths, from the lowest layer up.
    layers: Vec<String>,
}

impl Tree {
    /// Whether it is a saved container image, and not the files of one.
    pub fn holds_container_images(&self) -> bool {
        !self.container_images().is_empty()
    }

    /// The root of the container image that it holds, or else itself. Of several images, `name`
    /// chooses by tag, platform or digest. Errors call this tree `file`.
    pub fn into_container_root(
        self,
        file: &Path,
        name: Option<&str>,
        now: FileTime,
    ) -> Result<Self, Error> {
        let fail = |place: Option<&String>, fault| Error::Source {
            file: file.to_owned(),
            place: place.map(|it| Escaped(it.as_bytes()).to_string()),
            fault,
        };
        let images = self.container_images();
        if images.is_empty() && name.is_none() {
            return Ok(self);
        }
        let is_meant = |image: &&ContainerImage| {
            name.is_none_or(|name| image.names.iter().any(|it| it == name))
        };
        let [image] = images.iter().filter(is_meant).collect::<Vec<_>>()[..] else {
            let choices = images.iter().map(|image| image.names.join(" or "));
            let choices = Escaped(choices.collect::<Vec<_>>().join("; ").as_bytes()).to_string();
            return Err(fail(None, Fault::WhichImage(choices)));
        };
        let mut root = Self::empty(now);
        for path in &image.layers {
            let blob = self
                .content_at(path)
                .ok_or_else(|| fail(Some(path), Fault::MissingLayer))?;
            let name = file.join(path);
            Layer::upper(&mut root, now).read_device(&name, Box::new(Blob(blob)))?;
        }
        Ok(root)
    }

    fn container_images(&self) -> Vec<ContainerImage> {
        let saved: Vec<Saved> = self.json_at("manifest.json").unwrap_or_default();
        let saved = saved
            .into_iter()
            .filter(|it| self.content_at(&it.config).is_some());
        let images: Vec<_> = saved
            .map(|it| ContainerImage {
                names: it
                    .repo_tags
                    .into_iter()
                    .flatten()
                    .chain([it.config])
                    .collect(),
                layers: it.layers,
            })
            .collect();
        match images.is_empty() && self.content_at("oci-layout").is_some() {
            true => self.images_of_index(),
            false => images,
        }
    }

    /// An index may list platforms whose blobs were not saved, and attestations of no platform.
    fn images_of_index(&self) -> Vec<ContainerImage> {
        let mut images = Vec::new();
        let mut pending = vec![("index.json".to_owned(), Vec::new())];
        for _ in 0..MOST_MANIFESTS {
            let Some((path, mut names)) = pending.pop() else {
                break;
            };
            let Some(Document { manifests, layers }) = self.json_at(&path) else {
                continue;
            };
            for manifest in manifests.iter().rev() {
                if manifest
                    .platform
                    .as_ref()
                    .is_none_or(|it| it.os != "unknown")
                {
                    let names = names.iter().cloned().chain(manifest.names());
                    pending.push((manifest.path(), names.collect()));
                }
            }
            if let Some(layers) = layers {
                names.push(path);
                let layers = layers.iter().map(Descriptor::path).collect();
                images.push(ContainerImage { names, layers });
            }
        }
        images
    }

    fn content_at(&self, path: &str) -> Option<Arc<Content>> {
        match self[self.resolve(path.as_bytes())?].body() {
            Body::File(content) => Some(Arc::clone(content)),
            _ => None,
        }
    }

    fn json_at<T: DeserializeOwned>(&self, path: &str) -> Option<T> {
        let blob = Blob(self.content_at(path)?);
        serde_json::from_slice(&blob.read_up_to(0, LARGEST_MANIFEST.to_usize()).ok()?).ok()
    }
}

struct Blob(Arc<Content>);

impl Device for Blob {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(buffer.len().to_u64()) > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        buffer.fill(0);
        self.0.read_over_zeros(offset, buffer)
    }
}
