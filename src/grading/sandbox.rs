//! The command line that confines a submission with bubblewrap.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use super::error::{Error, Result};
use super::process::Limits;

/// Programs, libraries, and those settings that they cannot do without.
const SYSTEM: [&str; 7] = [
    "/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32",
];
const SETTINGS: [&str; 5] = ["alternatives", "ld.so.", "java", "python", "clang"];
const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/// Where a submission finds itself.
const WORK: &str = "/submission";
/// The unit of `ulimit -f` in `sh`.
const FILE_UNIT: u64 = 512;

pub enum Confinement {
    /// Even where they lie in a folder that it shows, the sandbox hides these.
    Sandbox {
        /// Submissions and results.
        secrets: Vec<PathBuf>,
        /// Programs that would do the exercise. They show only in a folder that is `visible`.
        solvers: Vec<PathBuf>,
    },
    None,
}

pub(crate) struct Sandbox {
    /// Bubblewrap and its arguments, or nothing.
    prefix: Vec<OsString>,
    search_path: OsString,
}

/// The two folders that a command may write to.
pub(crate) struct Room {
    pub work: PathBuf,
    pub temporary: PathBuf,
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
        let program = candidates
            .find(|path| path.is_file())
            .ok_or(Error::NoSandbox("bwrap is not installed".to_owned()))?;

        let programs = visible
            .iter()
            .flat_map(|folder| [folder.join("bin"), folder.clone()]);
        let search_path = env::join_paths(programs.chain(env::split_paths(SYSTEM_PATH)));
        let mut sandbox = Self {
            prefix: vec![program.into()],
            search_path: search_path.unwrap_or(SYSTEM_PATH.into()),
        };
        // As process 1, the shell is reaped only once every other process is gone.
        sandbox.add([
            "--unshare-all",
            "--as-pid-1",
            "--die-with-parent",
            "--new-session",
            "--cap-drop",
            "ALL",
        ]);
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
        let is_covered = |secret: &&PathBuf| {
            inside
                .clone()
                .any(|other| other != *secret && secret.starts_with(other))
        };
        for secret in inside.clone().filter(|secret| !is_covered(secret)) {
            if secret.is_dir() {
                self.add([
                    Path::new("--tmpfs"),
                    secret,
                    Path::new("--remount-ro"),
                    secret,
                ]);
            } else {
                self.add([Path::new("--ro-bind"), Path::new("/dev/null"), secret]);
            }
        }
    }

    pub fn command(&self, script: &str, room: &Room, limits: &Limits) -> Command {
        let (mut command, home, temporary) = match self.prefix.split_first() {
            Some((bubblewrap, arguments)) => {
                let mut command = Command::new(bubblewrap);
                // A visible folder may lie under /tmp, and so is mounted after it.
                command
                    .arg("--bind")
                    .arg(&room.temporary)
                    .arg("/tmp")
                    .args(arguments);
                command.arg("--bind").arg(&room.temporary).arg("/dev/shm");
                command.arg("--bind").arg(&room.work).arg(WORK);
                command.args([
                    "--remount-ro",
                    "/dev",
                    "--remount-ro",
                    "/",
                    "--chdir",
                    WORK,
                    "/bin/sh",
                ]);
                (command, Path::new(WORK), Path::new("/tmp"))
            }
            None => (Command::new("/bin/sh"), &*room.work, &*room.temporary),
        };
        // Twice the memory, since a program may reserve more than it ever touches. The last `exit`
        // keeps the script from becoming process 1, which no signal of its own would kill.
        let limited = format!(
            "ulimit -c 0; ulimit -f {} 2>/dev/null; ulimit -d {} 2>/dev/null; /bin/sh -c \"$1\"; exit $?",
            limits.files / FILE_UNIT,
            (2 * limits.memory) >> 10,
        );
        command
            .args(["-c", &limited, "sh", script])
            .current_dir(&room.work);
        command
            .env_clear()
            .env("PATH", &self.search_path)
            .env("HOME", home)
            .env("TMPDIR", temporary);
        command.env("LC_ALL", "C.UTF-8").env("TZ", "UTC");
        command
    }
}

fn system_paths() -> impl Iterator<Item = PathBuf> {
    let is_needed = |entry: &fs::DirEntry| {
        let name = entry.file_name();
        SETTINGS
            .iter()
            .any(|start| name.to_string_lossy().starts_with(start))
    };
    let settings = fs::read_dir("/etc")
        .into_iter()
        .flatten()
        .flatten()
        .filter(is_needed);
    let folders = SYSTEM
        .into_iter()
        .map(PathBuf::from)
        .filter(|folder| folder.exists());
    folders.chain(settings.map(|entry| entry.path()))
}
