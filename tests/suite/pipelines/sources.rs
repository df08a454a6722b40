//! Archives, layers, overlays, pipes, device tables and fakeroot.

use crate::support::Sandbox;

#[test]
fn whiteouts_count_in_further_sources() {
    let sandbox = Sandbox::new();
    let names = sandbox.ok("mkdir -p low/etc high/etc; touch low/etc/{motd,kept,.wh..wh..opq} high/etc/{.wh.motd,new}
        fsaudit mkfs ext4 a.img --from low --from high > /dev/null; fsaudit ls a.img /etc | awk '{print $3}' | xargs");
    assert_eq!(names, "kept new\n");
}

#[test]
fn an_archive_is_whole_or_refused_by_every_command() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; echo a > tree/a; echo b > tree/b; tar -cf t.tar -C tree a b; mkdir in");
    let commands = [
        "fsaudit mkfs ext4 a.img --force --from in/w",
        "cat in/w | fsaudit mkfs ext4 a.img --force --from tree --from -",
        "fsaudit mke2fs -qF -d in/w a.img 4M",
        "cat in/w | fsaudit diff tree -",
        "fsaudit audit --strict a.img in",
    ];
    for pack in ["cat", "gzip"] {
        for whole in [
            "cat t.tar; head -c 2M /dev/zero",
            "head -c 2K t.tar; head -c 1K /dev/zero",
        ] {
            sandbox.ok(&format!(
                "({whole}) | {pack} > in/w; {}",
                commands.join("; ")
            ));
        }
        sandbox.ok(&format!("head -c 1K t.tar | {pack} > in/w"));
        for command in commands {
            sandbox.refuses(&format!("{command} >&2"), "append 1024 zero bytes");
        }
        sandbox.ok(&format!("cat t.tar t.tar | {pack} > in/w"));
        sandbox.refuses("fsaudit extract a.img --tar in/w", "--force");
        for command in &commands[..4] {
            sandbox.refuses(command, "after member 'b': data follows");
        }
        assert!(
            sandbox
                .exits(2, commands[4])
                .out
                .contains("[archive-trailer]")
        );
    }
    sandbox.ok("tar -czf empty.tgz -T /dev/null; fsaudit mkfs ext4 b.img --from empty.tgz; fsaudit diff empty.tgz b.img");
    sandbox.refuses(
        "(head -c 2M /dev/zero; echo x) | zstd | fsaudit mkfs ext4 c.img --from -",
        "no tar archive",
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
fn a_pipe_gives_its_bytes() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs ext4 a.img --size 8M; echo hi | fsaudit add a.img /dev/stdin /x/motd --parents --owner 3:4");
    assert_eq!(
        sandbox.ok("fsaudit cat a.img /x/motd; fsaudit files a.img | grep ,/x, | cut -d, -f6,7"),
        "hi\n3,4\n"
    );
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
