//! Container images, overlays, pipes, device tables and fakeroot.

use crate::support::Sandbox;

fn with_layers() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p low/etc high/etc saved/blobs/sha256; touch low/etc/{motd,kept,.wh..wh..opq} high/etc/{.wh.motd,new}
                tar -cf saved/blobs/sha256/low -C low .; tar -czf saved/blobs/sha256/high -C high .");
    sandbox
}

fn names_from(sandbox: &Sandbox, options: &str) -> String {
    sandbox.ok(&format!(
        "fsaudit mkfs ext4 a.img --force {options} > /dev/null; fsaudit ls a.img /etc | awk '{{print $3}}' | xargs"
    ))
}

#[test]
fn a_saved_container_gives_its_root() {
    let sandbox = with_layers();
    sandbox.ok("ln -s blobs/sha256/low saved/layer.tar; echo {} > saved/c.json");
    sandbox.write(
        "saved/manifest.json",
        r#"[
        {"Config": "c.json", "RepoTags": ["app:1"], "Layers": ["layer.tar", "blobs/sha256/high"]},
        {"Config": "c.json", "RepoTags": ["base:1"], "Layers": ["layer.tar"]},
        {"Config": "c.json", "RepoTags": ["cut:1"], "Layers": ["absent"]}]"#,
    );
    sandbox.ok("tar -czf saved.tgz -C saved .");
    sandbox.refuses(
        "fsaudit mkfs ext4 a.img --from saved.tgz",
        "app:1 or c.json; base:1",
    );
    sandbox.refuses(
        "fsaudit mkfs ext4 a.img --from saved.tgz --container-image cut:1",
        "absent: this layer is missing",
    );
    assert_eq!(
        names_from(&sandbox, "--from saved.tgz --container-image app:1"),
        "kept new\n"
    );
    assert_eq!(
        names_from(&sandbox, "--from - --container-image base:1 < saved.tgz"),
        "kept motd\n"
    );
    assert_eq!(names_from(&sandbox, "--from low --from high"), "kept new\n");
}

#[test]
fn an_oci_layout_gives_the_root_of_the_platform_that_it_has() {
    let sandbox = with_layers();
    let of = |digest, os| {
        format!(
            r#"{{"digest": "sha256:{digest}", "platform": {{"os": "{os}", "architecture": "x"}}}}"#
        )
    };
    let platforms = [
        of("absent", "plan9"),
        of("image", "linux"),
        of("image", "unknown"),
    ];
    sandbox.write("saved/oci-layout", "{}");
    sandbox.write(
        "saved/index.json",
        r#"{"manifests": [{"digest": "sha256:list"}]}"#,
    );
    sandbox.write(
        "saved/blobs/sha256/list",
        format!(r#"{{"manifests": [{}]}}"#, platforms.join(",")),
    );
    sandbox.write(
        "saved/blobs/sha256/image",
        r#"{"layers": [{"digest": "sha256:low"}, {"digest": "sha256:high"}]}"#,
    );
    assert_eq!(names_from(&sandbox, "--from saved"), "kept new\n");
    sandbox.refuses(
        "fsaudit mkfs ext4 b.img --from low --from saved",
        "only be the first source",
    );
}

#[test]
fn an_overlay_goes_through_links_and_leaves_directories_alone() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p base/{usr/bin,tmp} over/{bin,tmp}; ln -s usr/bin base/bin; chmod 1777 base/tmp
                touch base/usr/bin/sh over/bin/app; chmod 644 base/usr/bin/sh over/bin/app
                tar -cf base.tar --owner 5 --group 5 -C base .; fsaudit mkfs ext4 a.img --from base.tar --overlay over");
    let rows = sandbox.ok("fsaudit files a.img | cut -d, -f2,4-6 | grep -E 'tmp|bin/'");
    assert_eq!(
        rows,
        "/tmp,d,1777,5\n/usr/bin/app,f,644,0\n/usr/bin/sh,f,644,5\n"
    );
    let said = sandbox
        .exits(0, "fsaudit mkfs ext4 b.img --from base.tar --from over")
        .err;
    assert!(
        said.contains("/bin: a directory of a later layer replaces this link"),
        "{said}"
    );
}

#[test]
fn a_pipe_gives_its_bytes_and_a_cut_archive_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs ext4 a.img --size 8M; echo hi | fsaudit add a.img /dev/stdin /x/motd --parents --owner 3:4");
    assert_eq!(
        sandbox.ok("fsaudit cat a.img /x/motd; fsaudit files a.img | grep ,/x, | cut -d, -f6,7"),
        "hi\n3,4\n"
    );
    let cut = "echo a > a; echo b > b; tar -cf t.tar a b; head -c 1024 t.tar | fsaudit mkfs ext4 b.img --from -";
    assert!(sandbox.exits(0, cut).err.contains("may be cut off"));
}

#[test]
fn a_device_table_means_what_it_does_to_makedevs() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p tree/dev; touch tree/busybox; ln -s busybox tree/ping");
    sandbox.write("table", "/dev/hda b 640 0 0 3 1 1 1 2\r/dev/rtc c 640 0 0 10 135 0 1 1\r/ping f 4755 0 0\r|xattr cap_net_raw+ep\r");
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree --device-table table");
    assert_eq!(
        sandbox.ok("fsaudit ls a.img /dev | awk '{print $3}' | xargs"),
        "hda1 hda2 rtc\n"
    );
    let said = sandbox.ok("debugfs -R 'stat /busybox' a.img");
    assert!(
        said.contains("04755") && said.contains("security.capability"),
        "{said}"
    );
}

#[test]
fn attributes_that_only_fakeroot_knows_reach_the_image() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; touch tree/ping
                fakeroot sh -ec 'setfattr -n security.selinux -v ping_t tree/ping; fsaudit mkfs ext4 a.img --from tree'");
    assert!(sandbox.ok("fsaudit stat a.img /ping").contains("ping_t"));
}
