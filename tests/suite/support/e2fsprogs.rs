//! Makes, changes and judges images with e2fsprogs.

use super::Sandbox;

/// The number of something that e2fsck objects to, as its `problem.h` has it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem(pub String);

impl Problem {
    /// Whether it only says that an extent tree could be shorter or narrower.
    fn is_advice(&self) -> bool {
        matches!(self.0.as_str(), "0x014006" | "0x014007")
    }

    /// Whether it is about the superblock's count of free inodes or blocks.
    pub fn is_about_totals(&self) -> bool {
        matches!(self.0.as_str(), "0x05000d" | "0x05000f")
    }
}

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

    /// Each thing that e2fsck objects to, once. One that it only exits for is `exit`.
    pub fn problems(&self, image: &str) -> Vec<Problem> {
        let log = tempfile::NamedTempFile::new().unwrap();
        let log_path = log.path().display();
        let done = self.run(&format!(
            "timeout 10 e2fsck -fn -E problem_log={log_path} {image}"
        ));
        let text = String::from_utf8_lossy(&std::fs::read(&log).unwrap()).into_owned();
        // A question that it has answered with no. The others only announce a pass.
        let refused = text.lines().filter(|line| line.contains(r#" answer="0""#));
        let codes = refused.filter_map(|line| line.split('"').nth(1));
        let mut problems: Vec<_> = codes.map(|code| Problem(code.to_owned())).collect();
        problems.retain(|problem| !problem.is_advice());
        problems.sort();
        problems.dedup();
        if problems.is_empty() && done.status != 0 {
            problems.push(Problem("exit".to_owned()));
        }
        problems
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
