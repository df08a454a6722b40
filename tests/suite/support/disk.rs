//! Makes partitioned disks, and says what the audit makes of their parts.

use super::Sandbox;

pub const MIB: u64 = 1 << 20;

impl Sandbox {
    /// Makes `disk`, with partitions of 1 MiB at 1 and at 3 MiB. The first holds a healthy sample,
    /// and the second is blank and of the type `second`.
    pub fn disk(&self, label: &str, second: &str) {
        let table = format!(
            "label: {label}\\nstart=2048,size=2048\\nstart=6144,size=2048,type={second}\\n"
        );
        self.ok(&format!(
            "rm -f disk; truncate -s 5M disk; printf '{table}' | sfdisk -q disk"
        ));
        self.patch("disk", MIB, &self.read("samples/healthy/ext4.img"));
    }

    /// Each finding as its source and its code.
    #[track_caller]
    pub fn sources_and_codes(&self, status: i32, arguments: &str) -> Vec<String> {
        let report = self
            .exits(status, &format!("fsaudit audit --format jsonl {arguments}"))
            .out;
        let describe = |line| {
            let finding: serde_json::Value = serde_json::from_str(line).unwrap();
            format!(
                "{} {}",
                finding["source"].as_str().unwrap(),
                finding["code"].as_str().unwrap()
            )
        };
        report.lines().map(describe).collect()
    }
}
