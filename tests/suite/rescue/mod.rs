//! Getting files back: from the journal, from under another format, and from a failing disk.

mod history;
mod media;

use crate::support::Sandbox;

pub use media::provoke_by_accidents;

/// Makes `a.img` from `tree`, which has a hashed directory, a deep file and a link.
fn filled(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!(
        "mkdir -p tree/home/ann tree/mail; seq 90000 > tree/home/ann/thesis; ln -s ann tree/home/link
         for i in $(seq 120); do echo letter $i > tree/mail/letter-with-a-long-name-$i; done
         mke2fs -q -b 1024 -I 256 {options} -d tree a.img 20M; e2fsck -fyD a.img > /dev/null 2>&1 || true"
    ));
    sandbox
}

impl Sandbox {
    fn first_number(&self, script: &str) -> u64 {
        self.ok(script)
            .split_whitespace()
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    fn block_of_inode(&self, path: &str) -> u64 {
        self.first_number(&format!(
            "debugfs -R 'imap {path}' a.img | sed -n 's/.*at block \\([0-9]*\\), .*/\\1/p'"
        ))
    }

    fn block_of_file(&self, path: &str, logical: u64) -> u64 {
        self.first_number(&format!("debugfs -R 'bmap {path} {logical}' a.img"))
    }

    /// The image must hold exactly `tree`, but for `lost+found`.
    #[track_caller]
    fn assert_holds_tree(&self, image: &str) {
        self.ok(&format!(
            "e2fsck -fn {image}; rm -rf out; fsaudit extract {image} --to out
             rmdir out/lost+found; diff -r --no-dereference tree out"
        ));
    }
}
