//! A resize that is killed, or runs out of room, at each of its system calls.

use crate::support::Sandbox;

/// How many times it makes `call` is not known in advance, so `check` runs until a try is undisturbed.
fn disturb(sandbox: &Sandbox, size: &str, call: &str, fault: &str, mut check: impl FnMut(bool)) {
    let mut when = 1;
    loop {
        let done = sandbox.run(&format!(
            "cp --sparse=always old-disk disk
            RAYON_NUM_THREADS=1 strace -fo trace -e trace={call} -e inject={call}:{fault}:when={when} fsaudit resize disk {size}"
        ));
        if sandbox.run("grep -qE 'INJECTED|SIGKILL' trace").status != 0 {
            return assert_eq!(done.status, 0, "{}", done.err);
        }
        check(done.status == 0);
        when += 1 + when / 2;
    }
}

#[test]
fn the_disk_is_the_old_one_or_the_new_one() {
    let sandbox = Sandbox::new();
    sandbox.top_heavy("-t ext4 -b 1024");
    sandbox.disk_of("gpt", "start=8192,size=40M\n", "45M");
    let state = || {
        (
            sandbox.read_disk("disk"),
            sandbox.length("disk"),
            sandbox.field("a.img", "Block count"),
        )
    };
    let old = state();
    for size in ["minimum", "100M"] {
        sandbox.ok(&format!("cp old-disk disk; fsaudit resize disk {size}"));
        let new = state();
        let mut seen = [false; 2];
        for (call, fault) in [
            ("pwrite64", "signal=KILL"),
            ("pwrite64", "error=ENOSPC"),
            ("fsync", "signal=KILL"),
            ("ftruncate", "signal=KILL"),
            ("ftruncate", "error=EFBIG"),
            ("fallocate", "signal=KILL"),
        ] {
            disturb(&sandbox, size, call, fault, |has_succeeded| {
                assert!(!has_succeeded, "{call} {fault}");
                sandbox.ok("fsaudit diff before.img disk#1 --times; fsaudit recover disk; [ ! -e disk.fsaudit-log ]");
                let found = state();
                assert!(
                    found == old || found == new,
                    "{size} {call} {fault}: {found:?}"
                );
                seen[usize::from(found == new)] = true;
                sandbox.assert_conserved();
            });
        }
        assert_eq!(seen, [true; 2], "{size}");
    }
}

#[test]
fn content_does_not_pass_through_the_log() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/zz", crate::support::noise(1, 8 << 20));
    sandbox.top_heavy("-t ext4 -b 4096");
    sandbox.run("strace -fo trace -e inject=ftruncate:signal=KILL fsaudit resize a.img 20M");
    assert!(sandbox.length("a.img.fsaudit-log") < 1 << 20);
    sandbox.ok("fsaudit recover a.img");
    assert_eq!(sandbox.length("a.img"), 20 << 20);
    sandbox.assert_conserved();
}

#[test]
fn the_log_of_a_shrink_does_not_fit_a_backup_that_is_put_back() {
    let sandbox = Sandbox::new();
    sandbox.top_heavy("-t ext4 -b 4096");
    sandbox.run("strace -fo trace -e inject=ftruncate:signal=KILL fsaudit resize a.img 10M");
    sandbox.ok("cp before.img a.img; fsaudit recover a.img; cmp a.img before.img; rm a.img.fsaudit-log.stale");
}
