//! Runs one command within limits, and leaves none of its processes behind.

mod ending;
mod usage;

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use fsaudit_formats::{Convert, Escaped};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::error::Failure;

pub use ending::{Ending, ExitStatus, Limits};

/// How often the processes and files are counted.
const CHECK_INTERVAL: Duration = Duration::from_millis(40);
/// How long to wait for output. A command usually ends right after it has closed both streams.
const WAIT_FOR_OUTPUT: Duration = Duration::from_millis(10);
const WAIT_FOR_EXIT: Duration = Duration::from_micros(200);
const PIPE_BYTES: usize = 64 << 10;
const SHOWN_LINES: usize = 30;
const SHOWN_LINE_BYTES: usize = 300;

pub struct Ran {
    pub ending: Ending,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

impl Ran {
    /// The start of the command's standard error, as indented lines that each begin with a line feed.
    pub fn complaints(&self) -> String {
        let text = self.stderr.trim_ascii_end();
        let lines = text.split(|&byte| byte == b'\n');
        let mut lines = lines.filter(|_| !text.is_empty());
        let show =
            |line: &[u8]| format!("\n  {}", Escaped(&line[..line.len().min(SHOWN_LINE_BYTES)]));
        let shown: String = lines.by_ref().take(SHOWN_LINES).map(show).collect();
        shown + lines.next().map_or("", |_| "\n  ...")
    }

    /// Tells the student how the command ended, and what it said. `subject` is such as "the build".
    pub fn failure(&self, subject: &str) -> Failure {
        Failure::Student(format!("{subject} {}{}", self.ending, self.complaints()))
    }
}

struct Capture {
    /// None once the stream has ended.
    pipe: Option<File>,
    bytes: Vec<u8>,
}

impl Capture {
    fn of(pipe: Option<impl Into<OwnedFd>>) -> Self {
        Self {
            pipe: pipe.map(|pipe| File::from(pipe.into())),
            bytes: Vec::new(),
        }
    }

    fn read(&mut self) -> io::Result<()> {
        let mut buffer = [0; PIPE_BYTES];
        let read = self.pipe.as_mut().map(|pipe| pipe.read(&mut buffer));
        match read.unwrap_or(Ok(0))? {
            0 => self.pipe = None,
            length => self.bytes.extend(&buffer[..length]),
        }
        Ok(())
    }
}

/// Reads from each stream that has something within `wait`, and says whether any had.
fn read_some(streams: &mut [Capture; 2], wait: Duration) -> io::Result<bool> {
    let pipes = streams.iter().filter_map(|stream| stream.pipe.as_ref());
    let mut polled: Vec<_> = pipes.map(|pipe| PollFd::new(pipe, PollFlags::IN)).collect();
    let wait = match polled.is_empty() {
        true => wait.min(WAIT_FOR_EXIT),
        false => wait,
    };
    let wait = Timespec::try_from(wait).map_err(io::Error::other)?;
    match poll(&mut polled, Some(&wait)) {
        Ok(_) | Err(Errno::INTR) => {}
        Err(error) => return Err(error.into()),
    }
    let ready = Vec::from_iter(polled.iter().map(|pipe| !pipe.revents().is_empty()));
    let open = streams.iter_mut().filter(|stream| stream.pipe.is_some());
    for (stream, _) in open.zip(&ready).filter(|&(_, &is_ready)| is_ready) {
        stream.read()?;
    }
    Ok(ready.contains(&true))
}

/// `folder` holds all that the command may write.
pub fn watch(mut command: Command, folder: &Path, limits: &Limits) -> io::Result<Ran> {
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.stdin(Stdio::null()).process_group(0).spawn()?;
    let mut streams = [
        Capture::of(child.stdout.take()),
        Capture::of(child.stderr.take()),
    ];
    let ending = wait(&mut child, &mut streams, folder, limits);
    stop(&mut child)?;
    let mut ending = ending?;
    while !is_flooded(&streams, limits) && read_some(&mut streams, Duration::ZERO)? {}
    if is_flooded(&streams, limits) {
        ending = Ending::Flooded(limits.output);
    }
    let [stdout, stderr] = streams.map(|stream| stream.bytes);
    Ok(Ran {
        ending,
        stdout,
        stderr,
    })
}

fn is_flooded(streams: &[Capture; 2], limits: &Limits) -> bool {
    let is_too_long = |stream: &Capture| stream.bytes.len().to_u64() > limits.output;
    streams.iter().any(is_too_long)
}

fn wait(
    child: &mut Child,
    streams: &mut [Capture; 2],
    folder: &Path,
    limits: &Limits,
) -> io::Result<Ending> {
    let start = Instant::now();
    let mut last_check = start;
    loop {
        read_some(streams, WAIT_FOR_OUTPUT)?;
        if let Some(status) = child.try_wait()? {
            let of_signal = ExitStatus::of_signal(status.signal().unwrap_or_default());
            return Ok(Ending::Exited(status.code().map_or(of_signal, ExitStatus)));
        }
        if is_flooded(streams, limits) {
            return Ok(Ending::Flooded(limits.output));
        }
        if start.elapsed() > limits.time {
            return Ok(Ending::OutOfTime(limits.time));
        }
        if last_check.elapsed() > CHECK_INTERVAL {
            if let Some(ending) = usage::excess(Pid::from_child(child), folder, limits) {
                return Ok(ending);
            }
            last_check = Instant::now();
        }
    }
}

/// In a sandbox, all processes end with the first. Without a sandbox, those that have left both their
/// parent and their group are out of reach.
fn stop(child: &mut Child) -> io::Result<()> {
    let top = Pid::from_child(child);
    if child.try_wait()?.is_none() {
        for descendant in usage::processes(top).into_iter().skip(1) {
            _ = kill_process(descendant, Signal::KILL);
        }
    }
    _ = kill_process_group(top, Signal::KILL);
    child.wait().map(drop)
}
