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
        ("setxattr /big colour red", "'colour' is malformed"),
        ("setcap cap_fly+ep /big", "cap_net_raw+ep"),
        ("chown root /big", "write numbers"),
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
