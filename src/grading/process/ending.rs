//! The limits of a command, and how it ends.

use std::fmt;
use std::time::Duration;

pub(super) const PROCESS_LIMIT: usize = 512;
/// A shell adds this to the number of the signal that killed a program.
const KILLED: i32 = 128;
const SIGNALS: [(i32, &str); 8] = [
    (4, "SIGILL, an illegal instruction"),
    (6, "SIGABRT, as from a failed assertion or a corrupt heap"),
    (7, "SIGBUS, a bad memory access"),
    (8, "SIGFPE, as from a division by zero"),
    (9, "SIGKILL"),
    (11, "SIGSEGV, a bad memory access"),
    (15, "SIGTERM"),
    (25, "SIGXFSZ, since a file passed the limit on its size"),
];

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub time: Duration,
    /// The bytes of all the command's processes together.
    pub memory: u64,
    /// The bytes of one file, and of all together.
    pub files: u64,
    /// The bytes of standard output, and of standard error.
    pub output: u64,
}

/// An exit status as a shell gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExitStatus(pub i32);

impl ExitStatus {
    pub const SUCCESS: Self = Self(0);

    pub fn of_signal(signal: i32) -> Self {
        Self(KILLED + signal)
    }

    fn signal(self) -> Option<&'static str> {
        let known = SIGNALS.iter().find(|(number, _)| KILLED + number == self.0);
        known.map(|(_, words)| *words)
    }

    /// Whether the program was killed, or the shell could not start it.
    pub fn is_abnormal(self) -> bool {
        const NOT_RUN: [i32; 2] = [126, 127];
        self.signal().is_some() || NOT_RUN.contains(&self.0)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Exited(ExitStatus),
    OutOfTime(Duration),
    OutOfMemory(u64),
    OutOfRoom(u64),
    Flooded(u64),
    TooManyProcesses,
}

/// The words follow a subject, such as "the build".
impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limit = match *self {
            Self::Exited(status) => {
                return match status.signal() {
                    Some(signal) => write!(f, "crashed with {signal}"),
                    None => write!(f, "exited with status {}", status.0),
                };
            }
            Self::OutOfTime(time) => format!("time limit of {} s", time.as_secs_f64()),
            Self::OutOfMemory(bytes) => format!("memory limit of {} MiB", bytes >> 20),
            Self::OutOfRoom(bytes) => format!("limit of {} MiB of files", bytes >> 20),
            Self::Flooded(bytes) => format!("output limit of {} MiB", bytes >> 20),
            Self::TooManyProcesses => format!("limit of {PROCESS_LIMIT} processes"),
        };
        write!(f, "passed the {limit}, and was stopped")
    }
}
