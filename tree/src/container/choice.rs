//! Finds the container image that a user means by a tag, a platform or a digest.

use std::collections::BTreeSet;

use fsaudit_formats::Escaped;

use super::catalogue::{ContainerImage, ImageNames};
use crate::Fault;

/// Docker shows so many digits of an image's ID.
const SHORT_ID: usize = 12;
/// Docker and Podman add these to a short name.
const IMPLIED_PREFIXES: [&str; 4] = ["index.docker.io/", "docker.io/", "localhost/", "library/"];

/// How well a word of the user fits an image. Only the images that fit best are candidates.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    /// The word lacks the registry of the tag, or the variant of the platform.
    Partial,
    Full,
}

/// The one image that `name` means, and a remark if others could not have been chosen.
pub(super) fn choose(
    mut images: Vec<ContainerImage>,
    name: Option<&str>,
) -> Result<(ContainerImage, Option<String>), Fault> {
    if images.is_empty() {
        return Err(Fault::NoContainerImage);
    }
    let saved = images.iter().filter(|it| !it.is_left_out);
    let choices: BTreeSet<_> = saved.map(|it| it.names.describe()).collect();
    for word in name.into_iter().flat_map(|name| name.split(',')) {
        let best = images.iter().filter_map(|it| it.names.fit(word)).max();
        images.retain(|it| best.is_some() && it.names.fit(word) == best);
    }
    let mut remark = None;
    if let Some(saved) = images.iter().find(|it| !it.is_left_out) {
        remark = images.iter().any(|it| it.is_left_out).then(|| {
            let taken = saved.names.describe();
            format!("the container image is {taken}; its other platforms were not saved")
        });
        images.retain(|it| !it.is_left_out);
    }
    // An image is listed once for each tag, and by Docker in two files. Any of them may be broken.
    if let Some(broken) = images.iter().position(|it| it.layers.is_err()) {
        return Ok((images.swap_remove(broken), None));
    }
    images.dedup_by(|one, other| is_same(one, other));
    match (images.pop(), images.is_empty()) {
        (Some(image), true) => Ok((image, remark)),
        _ => Err(Fault::WhichImage(Vec::from_iter(choices).join("; "))),
    }
}

/// Whether both images have the same layers, as far as the digests of their content tell.
fn is_same(one: &ContainerImage, other: &ContainerImage) -> bool {
    let [one, other] = [one, other].map(|image| {
        let layers = image.layers.iter().flatten();
        Vec::from_iter(layers.map(|it| it.diff_id.as_ref().unwrap_or(&it.packed.path)))
    });
    one == other
}

impl ImageNames {
    fn fit(&self, word: &str) -> Option<Fit> {
        let digest = word.rsplit('@').next().unwrap_or(word);
        let is_named_by = |stated: &str| {
            let digits = stated.split_once(':').map_or(stated, |(_, digits)| digits);
            digest.len() >= SHORT_ID && (stated.starts_with(digest) || digits.starts_with(digest))
        };
        let mut files = self.files.iter();
        let by_file =
            files.any(|it| it.path == word || it.digest.as_deref().is_some_and(is_named_by));
        let by_tag = self.tags.iter().map(|tag| fit_of_tag(tag, word));
        let by_platform = self.platform.iter().map(|it| fit_of_platform(it, word));
        by_tag
            .chain(by_platform)
            .chain([by_file.then_some(Fit::Full)])
            .max()?
    }

    /// The image in words, such as `app:1,linux/arm64`, which as a name chooses the image.
    fn describe(&self) -> String {
        let last_file = self
            .files
            .last()
            .map(|it| it.digest.as_ref().unwrap_or(&it.path));
        let words = [self.tags.first().or(last_file), self.platform.as_ref()];
        let words: Vec<_> = words.into_iter().flatten().cloned().collect();
        Escaped(words.join(",").as_bytes()).to_string()
    }
}

fn fit_of_tag(tag: &str, word: &str) -> Option<Fit> {
    let [tag, word] = [tag, word].map(|name| {
        let strip = |name, prefix| str::strip_prefix(name, prefix).unwrap_or(name);
        let name = IMPLIED_PREFIXES.into_iter().fold(name, strip);
        // A colon before a slash belongs to the port of a registry.
        let has_tag = name.rsplit('/').next().is_some_and(|it| it.contains(':'));
        format!("/{name}{}", if has_tag { "" } else { ":latest" })
    });
    let fit = if tag == word { Fit::Full } else { Fit::Partial };
    tag.ends_with(&word).then_some(fit)
}

fn fit_of_platform(platform: &str, word: &str) -> Option<Fit> {
    let [platform, word] = [platform, word].map(|name| {
        let parts = name.trim_start_matches("linux/").split('/');
        let parts = parts.map(|part| match part {
            "x86_64" | "x86-64" => "amd64",
            "aarch64" => "arm64",
            "i386" => "386",
            part => part,
        });
        match parts.collect::<Vec<_>>()[..] {
            [first @ "amd64", "v1"] | [first @ "arm64", "v8"] => vec![first],
            ref parts => parts.to_vec(),
        }
    });
    let fit = if platform == word {
        Fit::Full
    } else {
        Fit::Partial
    };
    platform.starts_with(&word).then_some(fit)
}

#[cfg(test)]
mod tests {
    use super::Fit::{Full, Partial};
    use super::*;

    #[test]
    fn a_tag_may_be_as_short_as_for_docker() {
        for (tag, word, fit) in [
            ("docker.io/library/app:1", "app:1", Some(Full)),
            ("app:1", "docker.io/library/app:1", Some(Full)),
            ("localhost/app:latest", "app", Some(Full)),
            ("v2", "v2", Some(Full)),
            (
                "example.org:5000/team/app:latest",
                "example.org:5000/team/app",
                Some(Full),
            ),
            ("example.org/team/app:1", "app:1", Some(Partial)),
            ("myapp:1", "app:1", None),
            ("app:10", "app:1", None),
            ("app:1", "app", None),
        ] {
            assert!(fit_of_tag(tag, word) == fit, "{word} for {tag}");
        }
    }

    #[test]
    fn a_platform_may_leave_out_its_variant() {
        for (platform, word, fit) in [
            ("linux/arm64/v8", "linux/arm64", Some(Full)),
            ("linux/arm64", "linux/aarch64/v8", Some(Full)),
            ("linux/amd64", "x86_64", Some(Full)),
            ("linux/amd64/v3", "linux/amd64", Some(Partial)),
            ("linux/arm/v6", "linux/arm/v7", None),
            ("linux/arm64", "linux/arm", None),
            ("windows/amd64", "linux/amd64", None),
        ] {
            assert!(
                fit_of_platform(platform, word) == fit,
                "{word} for {platform}"
            );
        }
    }
}
