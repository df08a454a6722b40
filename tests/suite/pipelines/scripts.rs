//! `fsaudit edit`

use crate::support::{Sandbox, noise};

/// Runs each line on the folder `tree`, and keeps in `script` those that the shell's commands take.
const ON_A_FOLDER: &str = r#"
    put() { [ ! -L "$2" ] && [ ! -p "$2" ] && cp "../$1" "$2"; }
    umask 022; cd tree; : > ../script
    while read -r line; do
        if eval "$line" 2> /dev/null; then echo "$line" >> ../script; fi
    done < ../tries"#;

fn random_line(random: &mut fastrand::Rng) -> String {
    let mut path = || {
        let folder = random
            .choice(["", "a/", "many/", "x/", "x/y/", "y/"])
            .unwrap();
        format!(
            "{folder}{}",
            random
                .choice(["x", "y", "z", "big", "small", "many", "b"])
                .unwrap()
        )
    };
    let (one, other) = (path(), path());
    match random.u8(..14) {
        0 | 1 => format!("mkdir -p {one}"),
        2..5 => format!("put host{} {one}", random.u8(..3)),
        5 => format!("rm -r {one}"),
        6..9 => format!("mv {one} {other}"),
        9 => format!("ln {one} {other}"),
        10 => format!("ln -s nowhere/{} {one}", "l".repeat(random.usize(1..99))),
        11 => format!(
            "chmod {} {one}",
            random.choice(["750", "u+x,o-r", "1777", "go=rX"]).unwrap()
        ),
        12 => format!("touch {one}"),
        _ => format!("mknod {one} p"),
    }
}

#[test]
fn random_scripts_do_what_the_shell_does_to_a_folder() {
    let sets = [
        "-t ext2 -I 128 -O ^filetype",
        "-t ext4 -O quota",
        "-t ext4 -O inline_data",
        "-t ext4 -O ^metadata_csum,uninit_bg",
    ];
    for (seed, options) in (0..12).zip(sets.iter().cycle()) {
        let sandbox = Sandbox::new();
        let mut random = fastrand::Rng::with_seed(seed);
        sandbox.mke2fs(&format!("-b 1024 -N 900 {options}"), "16M");
        sandbox.run("e2fsck -fyD a.img");
        for (number, length) in [0, 50, 30_000].into_iter().enumerate() {
            sandbox.write(&format!("host{number}"), noise(seed, length));
        }
        let lines: Vec<_> = (0..150).map(|_| random_line(&mut random) + "\n").collect();
        sandbox.write("tries", lines.concat());
        sandbox.ok(&format!("chmod 644 host?; {ON_A_FOLDER}"));
        assert!(sandbox.ok("cat script").lines().count() > 30);
        sandbox.ok("fsaudit edit a.img script || { cat -n script; false; }");
        sandbox.assert_sound("a.img");
        sandbox.ok("fsaudit diff tree a.img --ignore owner");
    }
}

#[test]
fn a_line_that_fails_is_named_and_nothing_changes() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4", "8M");
    sandbox.ok("cp a.img before.img");
    for (line, cause) in [
        ("chmod 600 /absent", "'absent' was not found"),
        ("mv /a /a/inside", "cannot be moved into itself"),
        ("mv /a /big", "only one of the two is a directory"),
        ("ln /a /again", "can have only one name"),
        ("rm /a", "is a directory"),
        ("chattr +F /a", "cannot have these flags"),
        (
            "setxattr /big colour red",
            "/big': Linux would refuse its attribute 'colour'",
        ),
        ("setxattr /big user. red", "it is no name in"),
        ("setxattr /big system.richacl red", "it is no name in"),
        (
            "setxattr /fifo user.a red",
            "only regular files and directories",
        ),
        ("setxattr /big user.a 0xabc", "pairs of hexadecimal digits"),
        (
            "setxattr /big security.capability ''",
            "no set of capabilities",
        ),
        (
            "setxattr /big system.posix_acl_access 0x0200000001000600ffffffff",
            "no valid access list",
        ),
        ("removexattr /big user.a", "has no attribute 'user.a'"),
        ("setcap +ep /big", "cap_net_raw+ep"),
        ("setcap cap_kill+p /link", "is a symbolic link"),
        ("rm -rf /b && chmod 755 /a", "'&&' is an operator"),
        ("rm -rf \"/a/$NAME\"", "would expand '$'"),
        ("# comment\rmkdir /opt", "carriage return"),
        ("chmod 600 ''", "a path is empty"),
        ("mv /small ''", "a path is empty"),
        ("chmod 600 /big/", "last slash"),
        ("mv /small/ /big", "last slash"),
        ("touch /absent/", "last slash"),
        ("ln /small /absent/", "last slash"),
        ("ln -sf /small /small", "are the same file"),
        ("ln -sf deep /a/sub/deep", "are the same file"),
        ("ln -f /small /a/../small", "are the same file"),
        ("mv /link /small", "are the same file"),
        ("mv /file /a/hard", "are the same file"),
        ("mv /small /big /file", "no directory to put them in"),
        ("put tree/small /?", "several destinations"),
        ("put tree/a /b", "with -r"),
        ("mv /small -f", "a source and a destination"),
        ("rm -i /small", "'-i'"),
        ("/bin/rm /small", "'/bin/rm'"),
        ("setcap cap_fly+ep /big", "cap_net_raw+ep"),
        ("chown root /big", "nor a name in the image's /etc/passwd"),
        ("mknod /tty c", "required"),
        ("copy a b", "'copy'"),
        ("put 'open", "a quote is not closed"),
    ] {
        sandbox.write(
            "script",
            format!("# It starts well.\r\nmkdir /new\r\n{line}\r\n"),
        );
        let said = sandbox.exits(1, "fsaudit edit a.img script").err;
        assert!(
            said.contains("script, line 3") && said.contains(cause),
            "{said}"
        );
    }
    sandbox.ok("cmp a.img before.img");
}

#[test]
fn fields_change_and_the_rest_stays() {
    for options in [
        "-t ext4 -O inline_data",
        "-t ext4 -O ^metadata_csum,uninit_bg",
        "-t ext2 -I 128",
    ] {
        let sandbox = Sandbox::new();
        sandbox.mke2fs(options, "20M");
        sandbox.write("script", format!(
            "ln /small /twin\nsetxattr /small user.long {}\nchown 7:8 /small\nchmod 640 /small\n\
             setcap cap_net_raw+ep /small\nchattr +i /big\nsetxattr /a user.hex 0x00ff\n\
             label 'new one'\nuuid 11111111-2222-3333-4444-555555555555",
            "v".repeat(300)
        ));
        sandbox.ok("fsaudit edit a.img script; fsaudit cat a.img /twin | cmp - tree/small");
        sandbox.ok("fsaudit edit a.img -c 'put tree/big /small' -c 'touch -d @86400 /small'");
        sandbox.assert_sound("a.img");
        sandbox.ok("fsaudit cat a.img /twin | cmp - tree/big");
        let said = sandbox
            .ok("printf 'stat /twin\nstat /big\nstat /a\nstats -h\n' | TZ=UTC debugfs -f - a.img");
        for wanted in [
            "0640",
            "User:     7   Group:     8",
            "user.long (300)",
            "= 01 00 00 02 00 20",
            "Jan  2 00:00:00 1970",
            "user.hex (2) = 00 ff",
            "new one",
            "11111111-2222",
        ] {
            assert!(said.contains(wanted), "{wanted}: {said}");
        }
        assert!(sandbox.ok("fsaudit stat a.img /big").contains("immutable"));
    }
}

#[test]
fn inline_data_gets_no_hash_that_linux_would_leave_wrong() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/f", noise(1, 70));
    sandbox.mke2fs("-t ext4 -O inline_data", "8M");
    edit(&sandbox, "setxattr /f user.a b");
    sandbox.ok("fsaudit dump a.img | grep \"^XATTR,.*,'data',[0-9]*,10,0,0,0x0,\"");
}

#[test]
fn new_files_inherit_flags_and_the_project() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs ext4 a.img --size 16M -O project,casefold; fsaudit edit a.img -c 'mkdir /p' -c 'chattr +PFA /p'");
    sandbox.debugfs("sif /p projid 42");
    sandbox.ok("fsaudit edit a.img -c 'mkdir -p /p/Sub/deep' -c 'touch /p/SUB/file'");
    sandbox.assert_sound("a.img");
    for (path, flags) in [
        ("/p/Sub/deep", "Flags: 0x60080080"),
        ("/p/Sub/file", "Flags: 0x80080"),
    ] {
        let said = sandbox.ok(&format!("debugfs -R 'stat {path}' a.img"));
        assert!(
            said.contains(flags) && said.contains("Project:    42"),
            "{said}"
        );
    }
}

/// What debugfs says of an inode in `a.img` must have each of `wanted`.
#[track_caller]
fn assert_stat(sandbox: &Sandbox, path: &str, wanted: &[&str]) {
    let said = sandbox.ok(&format!("TZ=UTC debugfs -R 'stat {path}' a.img"));
    let said = said.split_whitespace().collect::<Vec<_>>().join(" ");
    for wanted in wanted {
        assert!(said.contains(wanted), "{path} lacks {wanted}: {said}");
    }
}

#[track_caller]
fn edit(sandbox: &Sandbox, script: &str) {
    sandbox.write("script", script.replace("; ", "\n"));
    sandbox.ok("fsaudit edit a.img script");
    sandbox.assert_sound("a.img");
}

#[test]
fn globs_match_names_in_the_image_and_for_put_on_the_host() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir host; touch host/{x.conf,y.conf,z.txt}; fsaudit mkfs ext2 a.img --size 1M");
    edit(
        &sandbox,
        "mkdir /etc /old; touch /etc/key_a /etc/key_b /etc/.key '/etc/key_*' /etc/kept /-rf; \
         rm /etc/key_'*'; mv /e?c/*y_[b-z] /old; rm -f /*/key_a /none* /etc/*key; put host/*.conf /e*",
    );
    let names = |path| {
        sandbox.ok(&format!(
            "fsaudit ls a.img {path} | awk '{{print $3}}' | xargs"
        ))
    };
    assert_eq!(names("/etc"), ".key kept x.conf y.conf\n");
    assert_eq!(names("/old"), "key_b\n");
    sandbox.refuses("fsaudit edit a.img -c 'rm *'", "taken for an option");
}

#[test]
fn new_files_inherit_the_group_and_the_default_list() {
    // user::rwx, user:5:rwx, group::r-x, mask::rwx, other::---
    const LIST: &str = "0x0200000001000700ffffffff020007000500000004000500ffffffff10000700ffffffff20000000ffffffff";
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p host/d; echo a > host/d/f; chmod -R u=rwX,go=rX host; fsaudit mkfs ext4 a.img --size 4M");
    edit(
        &sandbox,
        &format!(
            "mkdir /p; chown :50 /p; chmod g+s /p; chmod 750 /p; setxattr /p system.posix_acl_default {LIST}; \
         mkdir -p /p/a/b; touch /p/a/f; mknod /p/fifo p; ln -s a /p/link; put -r host /p"
        ),
    );
    sandbox.ok(
        "fsaudit add a.img -rp host /p/new/added; fsaudit add a.img --owner 0:0 host/d/f /p/own",
    );
    let [access, default] = ["posix_acl_access", "posix_acl_default"];
    assert_stat(
        &sandbox,
        "/p/a/b",
        &["Mode: 02770", "Group: 50 ", access, default],
    );
    assert_stat(&sandbox, "/p/a/f", &["Mode: 0660", "Group: 50 ", access]);
    assert_stat(&sandbox, "/p/fifo", &["Mode: 0660", "Group: 50 ", access]);
    assert_stat(&sandbox, "/p/link", &["Mode: 0777", "Group: 50 "]);
    assert_stat(
        &sandbox,
        "/p/host/d/f",
        &["Mode: 0640", "Group: 50 ", access],
    );
    assert_stat(&sandbox, "/p/new", &["Mode: 02770", "Group: 50 ", default]);
    assert_stat(
        &sandbox,
        "/p/new/added/d",
        &["Mode: 02750", access, default],
    );
    assert_stat(&sandbox, "/p/own", &["Mode: 0640", "Group: 0 ", access]);
    sandbox.assert_sound("a.img");
}

#[test]
fn owners_come_from_the_image_as_the_script_has_left_it() {
    let sandbox = Sandbox::new();
    sandbox.tree();
    sandbox.write("tree/etc/passwd", "root:x:0:0::/:\napp:x:1200:1300::/:\n");
    sandbox.write("tree/etc/group", "staff:x:50:app\n");
    sandbox.write("passwd", "app:x:77:78::/:\n");
    sandbox.mke2fs("-t ext4 -O inline_data", "8M");
    edit(
        &sandbox,
        "ln -s /big /a/out; chown -R app: /a; chmod -R g=u,o= /a; put passwd /etc; chown app:staff /small",
    );
    assert_stat(
        &sandbox,
        "/a/sub/deep",
        &["Mode: 0660", "User: 1200 Group: 1300 "],
    );
    assert_stat(&sandbox, "/a/out", &["Mode: 0777", "User: 1200 "]);
    assert_stat(&sandbox, "/small", &["User: 77 Group: 50 "]);
    assert!(
        !sandbox
            .ok("debugfs -R 'stat /big' a.img")
            .contains(" 1200 ")
    );
}

#[test]
fn what_moves_into_a_project_is_copied_and_takes_that_project() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -O quota,project", "8M");
    sandbox.debugfs("sif /b projid 7");
    sandbox.run("e2fsck -fy a.img");
    edit(
        &sandbox,
        "chattr +P /b; chmod g+s /b; ln /small /twin; chown 7:8 /a/sub; setxattr /a/sub user.a b; touch -d @86400 /a/sub",
    );
    sandbox.refuses("fsaudit edit a.img -c 'ln /big /b'", "another project");
    edit(
        &sandbox,
        "put tree/big /new; mv /a /small /twin /new /link /fifo /b; put tree/big /filler",
    );
    assert_stat(
        &sandbox,
        "/b/a/sub",
        &[
            "User: 7 Group: 8 Project: 7",
            "Mode: 02755 Flags: 0x20080000",
            "user.a",
            "mtime: 0x00015180",
        ],
    );
    assert_stat(&sandbox, "/b/a/hard", &["Project: 7", "Links: 1"]);
    assert_stat(&sandbox, "/file", &["Project: 0", "Links: 1"]);
    assert_stat(&sandbox, "/b/twin", &["Project: 7", "Links: 2"]);
    sandbox.ok("cd tree; cp big filler; cp big b/new; ln small twin; mv a small twin link fifo b; cp file copy; mv copy file");
    sandbox.ok("fsaudit diff tree a.img --ignore owner,mode,attributes");
}

#[test]
fn a_new_uuid_has_all_checksums_written_again_and_adds_no_feature() {
    for features in [
        "^metadata_csum_seed,orphan_file,ea_inode,quota,mmp",
        "^metadata_csum_seed,inline_data,meta_bg,^resize_inode",
        "^metadata_csum,uninit_bg,ea_inode",
        "metadata_csum_seed,ea_inode",
    ] {
        let sandbox = Sandbox::new();
        sandbox.tree();
        sandbox.ok(&format!(
            "mke2fs -qF -t ext4 -b 1024 -O {features} a.img 20M; fsaudit add -r a.img tree /t"
        ));
        let value = "v".repeat(if features.contains("ea_inode") {
            3000
        } else {
            300
        });
        let long_name = "n".repeat(200);
        let identity = || sandbox.ok("dumpe2fs -h a.img | grep -E 'm (UUID|features)'");
        let before = identity();
        edit(
            &sandbox,
            &format!(
                "rm /t/small; setxattr /t/big user.a {value}; setxattr /t/a user.{long_name} {value}"
            ),
        );
        edit(
            &sandbox,
            &format!("uuid random; setxattr /t/file user.a {value}w"),
        );
        let after = identity();
        assert_ne!(before.lines().next(), after.lines().next());
        assert_eq!(before.lines().nth(1), after.lines().nth(1));
    }
}

#[test]
fn large_values_go_to_inodes_that_are_freed_with_their_last_user() {
    let sandbox = Sandbox::new();
    let value = "v".repeat(9000);
    sandbox.ok(&format!(
        "mkdir t; touch t/{{1..60}}; ln -s 1 t/link; \
         tar --format=pax --pax-option=SCHILY.xattr.trusted.big:={value} -cf a.tar t"
    ));
    sandbox.refuses("fsaudit mkfs ext4 a.img --from a.tar", "ea_inode");
    sandbox.ok("fsaudit mkfs ext4 a.img --from a.tar -O ea_inode,quota --extra-space 1M");
    sandbox.assert_sound("a.img");
    assert_stat(&sandbox, "/t/link", &["trusted.big (9000)"]);
    edit(
        &sandbox,
        &format!(
            "setxattr /t/1 user.a {value}w; put a.tar /t/2; removexattr /t/3 trusted.big; rm /t/4"
        ),
    );
    sandbox.ok("fsaudit resize a.img minimum");
    sandbox.ok("debugfs -R 'ea_get -f got /t/1 user.a' a.img");
    assert!(sandbox.read("got") == format!("{value}w").as_bytes());
    edit(&sandbox, "rm -r /t");
    assert!(!sandbox.ok("fsaudit dump a.img").contains("\nEA_INODE"));
    sandbox.refuses(
        &format!(
            "fsaudit edit a.img -c 'setxattr / user.a {}'",
            "v".repeat(65537)
        ),
        "65536",
    );
}

#[test]
fn a_script_that_is_cut_short_in_its_write_is_finished_by_the_next() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024 -g 1024", "8M");
    sandbox.ok("fsaudit add a.img tree/big /copy; fsaudit add -r a.img tree /again");
    let edit = "fsaudit edit a.img -c 'mv /again/a /moved' -c 'rm -r /again'";
    sandbox.refuses(&format!("trap '' XFSZ; ulimit -f 200; {edit}"), "recover");
    sandbox.ok("fsaudit edit a.img -c 'rm -r /moved /copy'; fsaudit diff tree a.img");
    sandbox.assert_sound("a.img");
}

#[test]
fn put_reads_a_file_of_proc_and_gives_the_group_no_more_than_its_acl() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "fsaudit mkfs ext4 a.img --size 2M; echo k > key; chmod 600 key; setfacl -m u:7:rw key",
    );
    sandbox.ok("fsaudit edit a.img -c 'put /proc/version key /' -c 'chattr +d +A /key' -c 'chattr +i -d /key'");
    sandbox.ok("fsaudit cat a.img /version | cmp - <(cat /proc/version)");
    let shown = sandbox.ok("debugfs -R 'stat /key' a.img");
    assert!(shown.contains("Mode:  0600   Flags: 0x80090"), "{shown}");
}
