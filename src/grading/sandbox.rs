//! The command line that confines a submission with bubblewrap.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use super::error::{Error, Result};
use super::process::Limits;
use super::students::name_of;

/// Programs, libraries, and those settings that they cannot do without.
const SYSTEM: [&str; 7] = [
    "/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32",
];
const SETTINGS: [&str; 5] = ["alternatives", "ld.so.", "java", "python", "clang"];
const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/// Where a submission finds itself.
const WORK: &str = "/submission";
/// As process 1, the shell is reaped only once every other process is gone.
const ISOLATION: &str = "--unshare-all --as-pid-1 --die-with-parent --new-session --cap-drop ALL";
/// The unit of `ulimit -f` in `sh`.
const FILE_UNIT: u64 = 512;

/// What the sandbox hides, even where it lies in a folder that the sandbox shows.
pub struct Confinement {
    /// Submissions and results.
    pub secrets: Vec<PathBuf>,
    /// Programs that would do the exercise. They show only in a folder that is `visible`.
    pub solvers: Vec<PathBuf>,
}

pub struct Sandbox {
    /// Bubblewrap and its arguments, or nothing.
    prefix: Vec<OsString>,
    search_path: OsString,
}

impl Sandbox {
    pub fn none() -> Self {
        Self {
            prefix: Vec::new(),
            search_path: env::var_os("PATH").unwrap_or(SYSTEM_PATH.into()),
        }
    }

    /// All paths must be absolute, and free of links.
    pub fn bubblewrap(
        visible: &[PathBuf],
        secrets: &[PathBuf],
        solvers: &[PathBuf],
    ) -> Result<Self> {
        let search_path = env::var_os("PATH").unwrap_or_default();
        let mut candidates = env::split_paths(&search_path).map(|folder| folder.join("bwrap"));
        let missing = Error::NoSandbox("bwrap is not installed".to_owned());
        let program = candidates.find(|path| path.is_file()).ok_or(missing)?;

        let programs = visible.iter().flat_map(|it| [it.join("bin"), it.clone()]);
        let search_path = env::join_paths(programs.chain(env::split_paths(SYSTEM_PATH)));
        let mut sandbox = Self {
            prefix: vec![program.into()],
            search_path: search_path.unwrap_or(SYSTEM_PATH.into()),
        };
        sandbox.add(ISOLATION.split(' '));
        sandbox.add(["--proc", "/proc", "--dev", "/dev"]);
        for folder in system_paths() {
            sandbox.show(&folder, secrets.iter().chain(solvers));
        }
        for folder in visible {
            sandbox.show(folder, secrets.iter());
        }
        Ok(sandbox)
    }

    fn add(&mut self, words: impl IntoIterator<Item = impl Into<OsString>>) {
        self.prefix.extend(words.into_iter().map(Into::into));
    }

    fn show<'a>(&mut self, path: &Path, hidden: impl Iterator<Item = &'a PathBuf> + Clone) {
        // A link such as /bin must not be a second way past what is hidden in /usr.
        if let Ok(target) = fs::read_link(path) {
            return self.add([Path::new("--symlink"), &target, path]);
        }
        self.add([Path::new("--ro-bind"), path, path]);
        let inside = hidden.filter(|secret| secret.starts_with(path));
        for secret in inside.clone() {
            let covers = |other: &PathBuf| other != secret && secret.starts_with(other);
            if inside.clone().any(covers) {
                continue;
            }
            if secret.is_dir() {
                self.add([Path::new("--tmpfs"), secret]);
                self.add([Path::new("--remount-ro"), secret]);
            } else {
                self.add([Path::new("--ro-bind"), Path::new("/dev/null"), secret]);
            }
        }
    }

    /// `work` and `temporary` are the two folders that the command may write to.
    pub fn command(&self, script: &str, work: &Path, temporary: &Path, limits: &Limits) -> Command {
        let (mut command, home, temporary) = match self.prefix.split_first() {
            Some((bubblewrap, arguments)) => {
                let mut command = Command::new(bubblewrap);
                // A visible folder may lie under /tmp, and so is mounted after it.
                command.arg("--bind").arg(temporary).arg("/tmp");
                command.args(arguments);
                command.arg("--bind").arg(temporary).arg("/dev/shm");
                command.arg("--bind").arg(work).arg(WORK);
                command.args(["--remount-ro", "/dev", "--remount-ro", "/"]);
                command.args(["--chdir", WORK, "/bin/sh"]);
                (command, Path::new(WORK), Path::new("/tmp"))
            }
            None => (Command::new("/bin/sh"), work, temporary),
        };
        // Twice the memory, since a program may reserve more than it ever touches. The last `exit`
        // keeps the script from becoming process 1, which no signal of its own would kill.
        let limited = format!(
            "ulimit -c 0; ulimit -f {} 2>/dev/null; ulimit -d {} 2>/dev/null; /bin/sh -c \"$1\"; exit $?",
            limits.files / FILE_UNIT,
            (2 * limits.memory) >> 10,
        );
        command.args(["-c", &limited, "sh", script]);
        command.current_dir(work).env_clear();
        command.env("PATH", &self.search_path);
        command.env("HOME", home).env("TMPDIR", temporary);
        command.env("LC_ALL", "C.UTF-8").env("TZ", "UTC");
        command
    }
}

fn system_paths() -> impl Iterator<Item = PathBuf> {
    let is_needed = |path: &PathBuf| {
        let starts_with = |start: &&str| name_of(path).starts_with(start.as_bytes());
        SETTINGS.iter().any(starts_with)
    };
    let settings = fs::read_dir("/etc").into_iter().flatten().flatten();
    let folders = SYSTEM
        .map(PathBuf::from)
        .into_iter()
        .filter(|it| it.exists());
    folders.chain(settings.map(|entry| entry.path()).filter(is_needed))
}
