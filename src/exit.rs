//! Runs a program: parses its arguments, reports its failure, and picks its exit status.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use crate::advice;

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
}

pub fn run<P: Program>() -> ExitCode {
    let mut out = BufWriter::with_capacity(1 << 16, Stdout);
    let result = match P::try_parse() {
        Ok(program) => program.run(&mut out),
        Err(error) if error.use_stderr() => {
            error.print().map(|()| Status::Failed).map_err(Into::into)
        }
        Err(help) => help.print().map(|()| Status::Clean).map_err(Into::into),
    };
    let flushed = out.flush();
    ExitCode::from(
        match result.and_then(|status| Ok(flushed.map(|()| status)?)) {
            Ok(Status::Clean) => 0,
            Ok(Status::Inconsistent) => 2,
            Ok(Status::Failed) => P::FAILURE,
            Err(error) if is_closed_pipe(&error) => 0,
            Err(error) => {
                say(format_args!(
                    "{}: {}",
                    P::command().get_name(),
                    advice::explain(&error)
                ));
                P::FAILURE
            }
        },
    )
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that fails.
pub fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    advice::io_cause(error).is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Says which stream an error is about.
struct Stdout;

fn blame(error: io::Error) -> io::Error {
    io::Error::new(
        error.kind(),
        format!("cannot write to standard output: {error}"),
    )
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).map_err(blame)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().map_err(blame)
    }
}
