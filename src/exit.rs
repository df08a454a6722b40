//! Runs a program: parses its arguments, gives it standard output and standard error, reports its
//! failure, and picks its exit status.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::{advice, terminal};

const OUTPUT_BUFFER: usize = 64 << 10;

/// How a job ended. A later one wins over an earlier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    #[default]
    Clean,
    Inconsistent,
    Failed,
}

impl Status {
    pub fn inconsistent_if(condition: bool) -> Self {
        if condition {
            Self::Inconsistent
        } else {
            Self::Clean
        }
    }
}

/// Standard output, where results go.
pub type Output<'a> = &'a mut (dyn Write + Send);

pub trait Program: clap::Parser {
    const FAILURE: u8 = 1;

    fn run(self, out: Output<'_>) -> anyhow::Result<Status>;

    /// What clap derives, with any changes that it cannot.
    fn interface() -> clap::Command {
        Self::command()
    }

    /// Adds to clap's words about arguments that it refused.
    fn advise(error: clap::Error) -> clap::Error {
        error
    }
}

pub fn run<P: Program>() -> ExitCode {
    let status = parse_and_run::<P>().unwrap_or_else(|error| {
        say_about(P::command().get_name(), advice::explain(&error));
        Status::Failed
    });
    ExitCode::from(match status {
        Status::Clean => 0,
        Status::Inconsistent => 2,
        Status::Failed => P::FAILURE,
    })
}

fn parse_and_run<P: Program>() -> anyhow::Result<Status> {
    let matches = P::interface().try_get_matches();
    let program = match matches.and_then(|it| P::from_arg_matches(&it)) {
        Ok(program) => program,
        Err(error) => return print_usage(&P::advise(error)),
    };
    let mut out = BufWriter::with_capacity(OUTPUT_BUFFER, Stdout);
    let result = program.run(&mut out);
    // What was written before a failure is still wanted.
    let flushed = out.flush();
    let status = result?;
    flushed?;
    Ok(status)
}

/// clap gives help and the version as errors too, which go to standard output.
fn print_usage(usage: &clap::Error) -> anyhow::Result<Status> {
    match usage.print() {
        _ if usage.use_stderr() => Ok(Status::Failed),
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(Status::Clean),
    }
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that fails.
pub fn say(message: impl Display) {
    let line = message.to_string();
    let _ = writeln!(io::stderr(), "{}", terminal::for_stderr(&line));
}

/// Writes a line to standard error, after the name of what the line is about.
pub fn say_about(subject: impl Display, message: impl Display) {
    say(format_args!("{subject}: {message}"));
}

/// Writes a line for a person. On a terminal, the line is wrapped.
pub fn write_wrapped(out: &mut dyn Write, line: &str) -> io::Result<()> {
    writeln!(out, "{}", terminal::for_stdout(line))
}

static IS_CLOSED: AtomicBool = AtomicBool::new(false);

pub fn is_closed() -> bool {
    IS_CLOSED.load(Ordering::Relaxed)
}

/// Standard output. Once its reader has gone, it takes bytes and drops them, so that a job still
/// comes to its verdict.
struct Stdout;

fn unless_closed(write: impl FnOnce(&mut io::Stdout) -> io::Result<()>) -> io::Result<()> {
    if is_closed() {
        return Ok(());
    }
    match write(&mut io::stdout()) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            IS_CLOSED.store(true, Ordering::Relaxed);
            Ok(())
        }
        Err(error) => {
            let message = format!("cannot write to standard output: {error}");
            Err(io::Error::new(error.kind(), message))
        }
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        unless_closed(|out| out.write_all(bytes))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        unless_closed(Write::flush)
    }
}

/// Fails once the reader has gone. It is for long output whose verdict can be had without it.
pub struct UntilClosed<W>(pub W);

impl<W: Write> Write for UntilClosed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if is_closed() {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
