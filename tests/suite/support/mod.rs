//! A scratch folder in which shell commands find this build's programs.

mod disk;
mod e2fsprogs;
mod tree;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub use disk::MIB;
pub use e2fsprogs::Problem;
pub use tree::noise;

pub struct Sandbox(tempfile::TempDir);

pub struct Done {
    pub status: i32,
    pub bytes: Vec<u8>,
    pub out: String,
    pub err: String,
}

pub fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With a copy of the project's sample images.
    pub fn with_samples() -> Self {
        let sandbox = Self::with_assignments();
        sandbox.ok("rm -r samples/{assignments,gradescope}");
        sandbox
    }

    /// With a copy of all the samples.
    pub fn with_assignments() -> Self {
        let sandbox = Self::new();
        sandbox.ok(&format!(
            "cp -R '{}' .",
            project().join("samples").display()
        ));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn patch(&self, name: &str, offset: u64, bytes: &[u8]) {
        use std::os::unix::fs::FileExt;
        fs::File::options()
            .write(true)
            .open(self.path(name))
            .unwrap()
            .write_all_at(bytes, offset)
            .unwrap();
    }

    pub fn run(&self, script: &str) -> Done {
        let programs = Path::new(env!("CARGO_BIN_EXE_fsaudit"))
            .parent()
            .unwrap()
            .display();
        let output = Command::new("bash")
            .args(["-o", "pipefail", "-ec", script])
            .current_dir(self.0.path())
            .env(
                "PATH",
                format!(
                    "{programs}:{}:/usr/sbin:/sbin",
                    std::env::var("PATH").unwrap()
                ),
            )
            .env("LC_ALL", "C")
            .env("NO_COLOR", "1")
            .env_remove("SOURCE_DATE_EPOCH")
            .stdin(Stdio::null())
            .output()
            .unwrap();
        let [out, err] = [&output.stdout, &output.stderr]
            .map(|bytes| String::from_utf8_lossy(bytes).into_owned());
        let status = output.status.code().unwrap_or(-1);
        assert!(
            status != 127,
            "{err}`make tools` installs the programs that the tests need"
        );
        assert!(!err.contains("panicked"), "`{script}`: {err}");
        Done {
            status,
            bytes: output.stdout,
            out,
            err,
        }
    }

    #[track_caller]
    pub fn exits(&self, status: i32, script: &str) -> Done {
        let done = self.run(script);
        assert_eq!(done.status, status, "`{script}`\n{}{}", done.out, done.err);
        done
    }

    #[track_caller]
    pub fn ok(&self, script: &str) -> String {
        self.exits(0, script).out
    }

    #[track_caller]
    pub fn refuses(&self, script: &str, cause: &str) {
        let said = self.exits(1, script).err;
        assert!(
            said.contains(cause),
            "`{script}` does not say `{cause}`: {said}"
        );
    }

    /// The findings of an audit, which must be the same from the image and from its dump.
    #[track_caller]
    pub fn findings(&self, image: &str) -> Vec<serde_json::Value> {
        let direct = self.run(&format!("fsaudit audit --format jsonl - < {image}"));
        // The dump exits 2 if it has UNREADABLE rows, which the audit then reports.
        assert!(direct.status != 1, "{image}: {}", direct.err);
        let through_text = self.run(&format!(
            "fsaudit dump {image} | fsaudit audit --format jsonl -"
        ));
        assert_eq!(
            (direct.status, &direct.out),
            (through_text.status, &through_text.out),
            "{}",
            through_text.err
        );
        direct
            .out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// Each code that the audit reports, once.
    #[track_caller]
    pub fn codes(&self, image: &str) -> Vec<String> {
        let mut codes: Vec<_> = self
            .findings(image)
            .iter()
            .map(|finding| finding["code"].as_str().unwrap().to_owned())
            .collect();
        codes.dedup();
        codes
    }
}
