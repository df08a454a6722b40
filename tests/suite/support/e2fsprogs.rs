//! Makes, changes and judges images with e2fsprogs.

use super::Sandbox;

impl Sandbox {
    /// Makes `a.img` from the usual tree, with hash trees and the same identity every time.
    pub fn mke2fs(&self, options: &str, size: &str) {
        const ID: &str = "0b5e55ed-0000-4000-8000-00000000f00d";
        self.tree();
        self.ok(&format!(
            "rm -f a.img; mke2fs -qF -N 256 -U {ID} -E hash_seed={ID} -d tree {options} a.img {size}"
        ));
        assert!(self.run("e2fsck -fyD a.img").status <= 1);
    }

    /// Runs commands, separated by semicolons, on `a.img`.
    #[track_caller]
    pub fn debugfs(&self, commands: &str) {
        self.write("commands", commands.replace("; ", "\n") + "\n");
        let said = self.exits(0, "debugfs -w -f commands a.img").err;
        // debugfs exits 0 whatever happens, but says nothing except its version when all is well.
        assert_eq!(said.lines().count(), 1, "{commands}: {said}");
    }

    /// What e2fsck objects to. Its exit status misses some faults, and it loops on some images.
    pub fn complaints(&self, image: &str) -> Option<String> {
        let done = self.run(&format!("timeout 10 e2fsck -fn {image} 2>&1"));
        let is_advice =
            |line: &str| line.contains("could be narrower") || line.contains("could be shorter");
        let objects = done
            .out
            .lines()
            .any(|line| (line.contains("? no") || line.contains("IGNORED")) && !is_advice(line));
        (done.status != 0 || objects).then_some(done.out)
    }

    /// Neither e2fsck nor the audit has anything to say.
    #[track_caller]
    pub fn assert_sound(&self, image: &str) {
        assert_eq!(self.complaints(image), None);
        assert_eq!(
            self.findings(image),
            [(); 0].map(|()| serde_json::Value::Null)
        );
    }
}
