//! Container images as umoci and skopeo write them, whole and broken.

use crate::support::Sandbox;

/// `blob FILE` stores a file in the layout `oci`, and prints the fields of its descriptor. `image
/// VARIANT` stores an image for that kind of ARM, and prints its descriptor.
const TOOLS: &str = r#"
    blob() { sum=$(sha512sum < $1 | cut -c1-128); cp $1 oci/blobs/sha512/$sum; echo "\"digest\":\"sha512:$sum\",\"size\":$(wc -c < $1)"; }
    image() {
        echo $1 > which; tar -c --mtime @0 which | zstd -q > layer; echo {} > config
        echo "{\"config\":{$(blob config)},\"layers\":[{$(blob layer)}]}" > manifest
        echo "{$(blob manifest),\"platform\":{\"os\":\"linux\",\"architecture\":\"arm\",\"variant\":\"$1\"}}"
    }
    mkdir -p oci/blobs/sha512; echo {} > oci/oci-layout"#;

/// The layout `oci`, with the tags `base` and `app`, and in `two/rootfs` the files of the second. Its
/// layers have whiteouts under a file and under a link, and the last has no end mark.
fn made_by_umoci() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("umoci init --layout oci; umoci new --image oci:base; umoci unpack --rootless --image oci:base one
        (cd one/rootfs; mkdir -p etc var/log data/sub; echo box > etc/hostname; touch {etc,var/log,data/sub}/old)
        umoci repack --image oci:base one; umoci unpack --rootless --image oci:base two
        (cd two/rootfs; rm -r var/log data; ln -s /etc var/log; echo file > data)
        umoci repack --image oci:app two; echo hello > note; umoci insert --rootless --image oci:app note /etc/note
        umoci gc --layout oci; cp note two/rootfs/etc");
    sandbox
}

#[test]
fn every_format_gives_the_root_that_was_packed() {
    let sandbox = made_by_umoci();
    sandbox.ok(
        "for to in docker-archive:saved.tar:app:1 oci-archive:oci.tar:app dir:flat; do
            skopeo --insecure-policy copy -q oci:oci:app $to
        done; gzip -k saved.tar; cp -R flat bare; rm bare/version; cp -Rs $PWD/flat farm",
    );
    sandbox.refuses(
        "fsaudit mkfs ext4 a.img --from farm",
        "a link that leads out",
    );
    for source in [
        "bare",
        "oci --container-image app",
        "oci.tar",
        "flat",
        "saved.tar.gz --container-image app:1",
        "- < saved.tar",
    ] {
        let script = format!(
            "fsaudit mkfs ext4 a.img --force --from {source}
             fsaudit diff two/rootfs a.img --ignore owner; fsaudit diff a.img {source}"
        );
        assert_eq!(sandbox.exits(0, &script).err, "", "{source}");
    }
    let both = "fsaudit diff oci oci --container-image base --container-image app";
    assert!(
        sandbox
            .exits(2, both)
            .out
            .contains("/etc/note: is a regular file")
    );
    sandbox.refuses("fsaudit diff oci a.img", "choose from: app,linux/");
    sandbox.refuses(
        "fsaudit diff a.img a.img --container-image app",
        "more often",
    );
    sandbox.refuses(
        "fsaudit mkfs ext4 b.img --from one/rootfs --from saved.tar",
        "only be the first source",
    );
}

#[test]
fn no_part_can_be_changed_cut_or_lost() {
    let sandbox = made_by_umoci();
    sandbox.ok("umoci rm --image oci:base; umoci gc --layout oci; mkdir saved
        for to in docker-archive:saved.tar:app:1 dir:flat; do skopeo --insecure-policy copy -q oci:oci:app $to; done
        tar -xf saved.tar -C saved; chmod -R u+w saved");
    let parts =
        sandbox.ok("ls oci/index.json oci/blobs/*/* saved/*.{json,tar} flat/*[^n] flat/*.json");
    assert_eq!(parts.lines().count(), 6 + 5 + 5);
    for part in parts.lines() {
        let (source, name) = part.split_once('/').unwrap();
        let whole = sandbox.read(part);
        let refused = |cause: &str| {
            sandbox.refuses(&format!("fsaudit mkfs ext4 a.img --from {source}"), cause)
        };
        sandbox.write(part, &whole[..whole.len() / 2]);
        refused(name);
        if !matches!(name, "index.json" | "manifest.json") {
            let mut changed = whole.clone();
            // In a layer with a file at its start, this is a byte of content.
            changed[512.min(whole.len() - 1)] ^= 1;
            sandbox.write(part, changed);
            refused("does not have the digest");
        }
        sandbox.ok(&format!("rm {part}"));
        refused(&format!(
            "{name}: this part of the container image is missing"
        ));
        sandbox.write(part, whole);
    }
}

#[test]
fn a_nested_index_gives_the_platform_that_is_meant() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!(
        r#"{TOOLS}
        absent() {{ echo "{{\"digest\":\"sha256:00\",\"platform\":{{\"os\":\"$1\",\"architecture\":\"$2\"}}}}"; }}
        index() {{ echo "{{\"manifests\":[$2,$(absent unknown unknown),$(absent linux s390x)]}}" > list
            echo "{{$(blob list),\"annotations\":{{\"io.containerd.image.name\":\"docker.io/library/$1\"}}}}"; }}
        echo "{{\"manifests\":[$(index app:1 "$(image v6),$(image v7)"),$(index app:latest "$(image v5)")]}}" > oci/index.json"#
    ));
    let build = |name| {
        format!("fsaudit mkfs ext4 a.img --force --from oci --container-image {name} > /dev/null")
    };
    for (name, variant) in [
        ("linux/arm/v7", "v7\n"),
        ("app:1,arm/v6", "v6\n"),
        ("app", "v5\n"),
    ] {
        assert_eq!(
            sandbox.ok(&format!("{}; fsaudit cat a.img /which", build(name))),
            variant
        );
    }
    for name in ["app:1", "linux/arm", "app:2", "linux/arm64"] {
        sandbox.refuses(&build(name), "docker.io/library/app:1,linux/arm/v6; ");
    }
    sandbox.refuses(&build("linux/s390x"), "is missing");
}

#[test]
fn a_root_may_have_a_manifest_of_its_own() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        r#"mkdir -p site/blobs; echo '{"name":"x"}' > site/manifest.json; echo [] > site/index.json
        fsaudit mkfs ext4 a.img --from site; fsaudit cat a.img /manifest.json"#,
    );
}
