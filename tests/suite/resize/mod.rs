//! `fsaudit resize`, and `trim` in `fsaudit edit`.

mod bare;
mod disks;
mod interrupted;
#[cfg(target_os = "linux")]
mod linux;
mod seeded;
mod trim;

use crate::support::Sandbox;

impl Sandbox {
    /// Makes `a.img` from the usual tree, with its inodes and blocks far from the start.
    fn top_heavy(&self, options: &str) {
        self.tree();
        self.ok(
            "mkdir -p tree/0; (cd tree/0; seq 700 | xargs touch; yes | head -c 14M > big || true)",
        );
        self.mke2fs(&format!("-N 1536 {options}"), "40M");
        self.ok("fsaudit rm -r a.img /0; cp a.img before.img");
    }

    fn length(&self, name: &str) -> u64 {
        self.path(name).metadata().unwrap().len()
    }

    /// The value of one line of `dumpe2fs -h`.
    fn field(&self, image: &str, name: &str) -> String {
        let script = format!("dumpe2fs -h {image} 2> /dev/null | sed -n 's/^{name}: *//p'");
        self.ok(&script).trim().to_owned()
    }

    /// `a.img` is sound, and has the files of `before.img`.
    #[track_caller]
    fn assert_conserved(&self) {
        self.assert_sound("a.img");
        self.ok("fsaudit diff before.img a.img --times");
    }
}
