//! Reads a pipe so that its two ends wait for each other as little as possible.

use std::fs::File;
use std::io::Read;

#[cfg(not(target_os = "linux"))]
pub fn reader(stream: File) -> Box<dyn Read> {
    Box::new(stream)
}

/// Anything but a pipe is read as it is.
#[cfg(target_os = "linux")]
pub fn reader(stream: File) -> Box<dyn Read> {
    use rustix::pipe::fcntl_setpipe_size;
    const CAPACITY: usize = 1 << 20;
    match fcntl_setpipe_size(&stream, CAPACITY)
        .ok()
        .and_then(|_| std::io::pipe().ok())
    {
        Some((outlet, inlet)) if fcntl_setpipe_size(&inlet, CAPACITY).is_ok() => Box::new(Relay {
            stream,
            inlet,
            outlet,
        }),
        _ => Box::new(stream),
    }
}

/// Linux locks a pipe while it copies from it, which holds up the writer. Moving the pages to a pipe of
/// our own takes no copy.
#[cfg(target_os = "linux")]
struct Relay {
    stream: File,
    inlet: std::io::PipeWriter,
    outlet: std::io::PipeReader,
}

#[cfg(target_os = "linux")]
impl Read for Relay {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        use rustix::pipe::{SpliceFlags, splice};
        match splice(
            &self.stream,
            None,
            &self.inlet,
            None,
            buffer.len(),
            SpliceFlags::empty(),
        ) {
            Ok(moved) => self.outlet.read_exact(&mut buffer[..moved]).map(|()| moved),
            // Some sandboxes lack the call. A fault of the stream itself shows again.
            Err(_) => self.stream.read(buffer),
        }
    }
}
