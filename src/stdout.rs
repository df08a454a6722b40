//! Standard output. Once its reader has gone, it takes bytes and drops them, so that a job still
//! comes to its verdict.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

static IS_CLOSED: AtomicBool = AtomicBool::new(false);

pub fn is_closed() -> bool {
    IS_CLOSED.load(Ordering::Relaxed)
}

pub struct Stdout;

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
