//! A loop mount that ends when it is dropped.

use std::path::PathBuf;

use crate::support::Sandbox;

pub struct Mount<'a> {
    sandbox: &'a Sandbox,
    folder: String,
    /// The loop device of an external journal.
    journal: Option<String>,
}

impl<'a> Mount<'a> {
    /// Mounts `NAME.img` on `NAME`, with `NAME.journal` if there is one. None if Linux refuses.
    pub fn new(sandbox: &'a Sandbox, name: &str, options: &str) -> Option<Self> {
        let has_journal = sandbox.path(&format!("{name}.journal")).exists();
        let journal = has_journal.then(|| attach(sandbox, &format!("{name}.journal")));
        let journal_path = journal
            .as_ref()
            .map(|device| format!(",journal_path={device}"))
            .unwrap_or_default();
        let mount = Self {
            sandbox,
            folder: name.to_owned(),
            journal,
        };
        let script = format!(
            "mkdir -p {name}; mount -t ext4 -o loop,{options}{journal_path} {name}.img {name}"
        );
        (sandbox.run(&script).status == 0).then_some(mount)
    }

    pub fn root(&self) -> PathBuf {
        self.sandbox.path(&self.folder)
    }
}

pub fn attach(sandbox: &Sandbox, file: &str) -> String {
    sandbox
        .ok(&format!("losetup --find --show {file}"))
        .trim()
        .to_owned()
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        self.sandbox.run(&format!("umount {}", self.folder));
        if let Some(device) = &self.journal {
            self.sandbox.run(&format!("losetup -d {device}"));
        }
    }
}
