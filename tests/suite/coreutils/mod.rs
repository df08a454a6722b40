//! Runs seeded scripts through `fsaudit edit`, and through bash and coreutils on a mounted copy. Both
//! must take the same lines, and leave the same files. It needs root, so `make mount-test` runs it.

mod files;
mod lines;

use std::collections::BTreeSet;
use std::time::{Duration, UNIX_EPOCH};

use crate::crash::Mount;
use crate::support::{Sandbox, noise};
use files::Files;
use lines::Lines;

const LINES: usize = 150;

/// Options for mke2fs.
const FEATURE_SETS: [&str; 6] = [
    "-t ext4 -b 4096 -O ^metadata_csum_seed",
    "-t ext2 -b 4096 -I 128 -O ^filetype",
    "-t ext4 -b 1024 -O ea_inode,orphan_file,^metadata_csum_seed",
    "-t ext4 -b 4096 -O inline_data",
    "-t ext4 -b 2048 -O ea_inode,^metadata_csum,uninit_bg",
    "-t ext3 -b 4096",
];

/// Scripts work under `w`, far enough down that `..` stays there.
const FIRST_FILES: &str = r#"
    mkdir -p etc w/w/w/w/{a/sub,b,group/d,list/d,many}
    printf 'root:x:0:0::/:\napp:x:1200:1300::/:\napp:x:9:9::/:\n' > etc/passwd
    printf 'root:x:0:\nstaff:x:70000:app\n' > etc/group
    cd w/w/w/w
    for name in f .hidden 'a/f 1' a/sub/é group/g list/x many/a-long-name-{1..99}; do echo "$name" > "$name"; done
    ln f b/twin; ln -s a to-a; ln -s f to-f; ln -s none dangling; ln -s loop loop
    chown 0:50 group; chmod 2775 group; chmod 4755 f; setcap cap_net_raw+ep f
    setfacl -dm u:5:rwx,o::--- list; setfacl -m g:6:rw list/x
    find . -exec touch -hd @1000000000 {} +"#;

const HOST_FILES: &str = "cd host; chmod 755 . 1; chmod 600 2; chmod 750 tree; chown -R 7:8 .
    ln -s f tree/link; ln tree/f tree/twin; ln -s 1 link; setfattr -n user.host -v 1 1";

/// The commands that coreutils does not have under these names. No umask applies to `put` and `chmod`.
const COMMANDS: &str = r#"
    put() { umask 0; timeout 2 cp "$@"; }
    chmod() { umask 0; command chmod "$@"; }
    setxattr() { [ $# = 3 ] && setfattr -n "$2" -v "$3" -- "$1"; }
    removexattr() { [ $# = 2 ] && setfattr -x "$2" -- "$1"; }
    umask 022; cd /"#;

/// A root in which only the image's `w` can be written, and whose `/etc` is the image's.
const ENTER: &str = "LC_ALL=C.UTF-8 bwrap --ro-bind /usr /usr --ro-bind-try /bin /bin \
    --ro-bind-try /sbin /sbin --ro-bind-try /lib /lib --ro-bind-try /lib64 /lib64 --proc /proc \
    --ro-bind host /host --ro-bind line /line --ro-bind linux/etc /etc --bind linux/w /w \
    --remount-ro / --cap-add ALL bash /line";

struct Judge {
    sandbox: Sandbox,
    /// The first files are older than this second, and all that a script does is newer.
    start: i64,
    has_value_inodes: bool,
}

impl Judge {
    fn new(options: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!("mke2fs -qF -N 1500 {options} first.img 24M"));
        let mount = Mount::new(&sandbox, "first", "rw").expect(options);
        sandbox.ok(&format!("cd first; {FIRST_FILES}"));
        let has_value_inodes = options.contains("ea_inode");
        if has_value_inodes {
            // Linux gives these files one attribute block, which names one value inode.
            let (name, value) = ("n".repeat(200), "v".repeat(5000));
            sandbox.ok(&format!(
                "cd first/w/w/w/w; setfattr -n user.{name} -v {value} a b .hidden group/g many/*-7"
            ));
        }
        drop(mount);
        let start = UNIX_EPOCH.elapsed().unwrap().as_secs().cast_signed() + 1;
        std::thread::sleep(Duration::from_millis(1100));
        for (name, length) in [("0", 0), ("1", 50), ("2", 30_000), ("tree/f", 9)] {
            sandbox.write(&format!("host/{name}"), noise(1, length));
        }
        sandbox.write("host/tree/a/.x", "x");
        sandbox.ok(HOST_FILES);
        Self {
            sandbox,
            start,
            has_value_inodes,
        }
    }

    fn files(&self, mount: &Mount<'_>) -> Files {
        Files::read(&mount.root(), self.start)
    }

    /// Mounts a copy of the first image, and runs `lines` on it. The copy is a new file, since another
    /// mount namespace may keep the last one mounted for a moment.
    fn replay(&self, lines: &[String]) -> Mount<'_> {
        self.sandbox
            .ok("cp --remove-destination first.img linux.img");
        let mount = Mount::new(&self.sandbox, "linux", "noatime").unwrap();
        for line in lines {
            self.on_linux(&mount, line).expect(line);
        }
        mount
    }

    /// Unlike Linux, `chown` and `put` leave set-ID bits and capabilities alone, so those are put back.
    fn on_linux(&self, mount: &Mount<'_>, line: &str) -> Result<(), String> {
        let keeps_privileges = line.starts_with("chown") || line.starts_with("put");
        let before = keeps_privileges.then(|| self.files(mount));
        self.sandbox.write("line", format!("{COMMANDS}\n{line}\n"));
        let done = self.sandbox.run(ENTER);
        if let Some(before) = before {
            before.restore_privileges(&mount.root());
        }
        (done.status == 0).then_some(()).ok_or(done.err)
    }

    fn through_edit(&self, image: &str, script: &str) -> Result<(), String> {
        self.sandbox.write("script", script);
        let done = self.sandbox.run(&format!("fsaudit edit {image} script"));
        assert!(
            !done.err.contains("please report"),
            "{script}\n{}",
            done.err
        );
        (done.status == 0).then_some(()).ok_or(done.err)
    }

    /// Returns the lines that both have taken, and the files that Linux has left.
    fn try_lines(&self, seed: u64) -> (Vec<String>, Files) {
        self.sandbox
            .ok("cp --remove-destination first.img each.img");
        let mut lines = Lines::new(seed, self.has_value_inodes);
        let mut taken = Vec::new();
        let mut mount = self.replay(&taken);
        let mut files = self.files(&mount);
        for _ in 0..LINES {
            let line = lines.next(&files);
            let (theirs, ours) = (
                self.on_linux(&mount, &line),
                self.through_edit("each.img", &line),
            );
            let after = self.files(&mount);
            match (theirs, ours) {
                (Ok(()), Ok(())) => {
                    taken.push(line);
                    files = after;
                    continue;
                }
                (Err(_), Err(_)) => {}
                // coreutils does not see every way to replace a file with a link to itself.
                (Ok(()), Err(said))
                    if said.contains("same file") && after.loops() > files.loops() => {}
                (theirs, ours) => panic!(
                    "seed {seed}:\n{}\n\n{line}\nLinux: {theirs:?}\nfsaudit: {ours:?}",
                    taken.join("\n")
                ),
            }
            // A command that fails may have done a part of its work.
            if after != files {
                drop(mount);
                mount = self.replay(&taken);
                files = self.files(&mount);
            }
        }
        (taken, files)
    }

    /// Returns how many lines were taken.
    fn run(&self, seed: u64) -> usize {
        let (taken, expected) = self.try_lines(seed);
        let script = taken.join("\n");
        self.sandbox
            .ok("cp --remove-destination first.img whole.img");
        self.through_edit("whole.img", &format!("uuid random\n{script}"))
            .expect(&script);
        self.through_edit("each.img", "uuid random").unwrap();
        for name in ["each", "whole"] {
            self.sandbox.assert_sound(&format!("{name}.img"));
            let mount = Mount::new(&self.sandbox, name, "noatime").unwrap();
            let [ours, theirs]: [BTreeSet<_>; 2] =
                [&self.files(&mount), &expected].map(Files::descriptions);
            assert!(
                ours == theirs,
                "seed {seed}, {name}.img:\n{script}\nLinux: {:#?}\nfsaudit: {:#?}",
                Vec::from_iter(theirs.difference(&ours)),
                Vec::from_iter(ours.difference(&theirs))
            );
            // Linux must also be able to change and to free what the edit has made.
            let work = match name {
                "each" => "find each/w -type f -exec shred -xn 1 {} +",
                _ => "rm -r whole/w",
            };
            self.sandbox.ok(work);
            drop(mount);
            self.sandbox.assert_sound(&format!("{name}.img"));
        }
        taken.len()
    }
}

#[test]
#[ignore = "it needs root"]
fn scripts_do_what_coreutils_does_on_linux() {
    let setting = |name, usual| std::env::var(name).map_or(usual, |it| it.parse().unwrap());
    let first: usize = setting("SCRIPT_FIRST_SEED", 0);
    let seeds = first..first + setting("SCRIPT_SEEDS", FEATURE_SETS.len());
    for (index, options) in FEATURE_SETS.iter().enumerate() {
        let mut judge = None;
        for seed in seeds.clone().filter(|it| it % FEATURE_SETS.len() == index) {
            let judge = judge.get_or_insert_with(|| Judge::new(options));
            let taken = judge.run(seed.try_into().unwrap());
            println!("seed {seed}, {options}: both took {taken} of {LINES} lines");
            assert!((LINES / 5..LINES).contains(&taken));
        }
    }
}
