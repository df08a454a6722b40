//! The dumper's calls to the operating system, beyond what `std` offers everywhere.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;

/// Standard input as a file, which can be read in place if it is redirected from one.
pub fn stdin() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// Whether `file` is a regular file or a block device, and nothing of it has been taken yet.
pub fn is_readable_in_place(file: &mut File) -> io::Result<bool> {
    let kind = file.metadata()?.file_type();
    Ok((kind.is_file() || kind.is_block_device()) && file.stream_position()? == 0)
}

/// Reads a pipe so that its two ends wait for each other as little as possible. Anything else is
/// read as it is.
pub fn stream_reader(stream: File) -> Box<dyn Read> {
    #[cfg(target_os = "linux")]
    if let Some(pipe) = relay::widen(&stream) {
        return Box::new(relay::Relay { stream, pipe });
    }
    Box::new(stream)
}

/// Linux locks a pipe while it copies from it, which holds up the writer. Moving the pages to a
/// pipe of our own takes no copy.
#[cfg(target_os = "linux")]
mod relay {
    use std::fs::File;
    use std::io::{self, PipeReader, PipeWriter, Read};

    use rustix::pipe::{SpliceFlags, fcntl_setpipe_size, splice};

    const CAPACITY: usize = 1 << 20;

    /// The outlet and the inlet of a pipe.
    type Pipe = (PipeReader, PipeWriter);

    /// Gives `stream` more room if it is a pipe, and makes another pipe as large.
    pub(super) fn widen(stream: &File) -> Option<Pipe> {
        fcntl_setpipe_size(stream, CAPACITY).ok()?;
        let (outlet, inlet) = io::pipe().ok()?;
        fcntl_setpipe_size(&inlet, CAPACITY).ok()?;
        Some((outlet, inlet))
    }

    pub(super) struct Relay {
        pub stream: File,
        pub pipe: Pipe,
    }

    impl Read for Relay {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let (outlet, inlet) = &mut self.pipe;
            let (length, flags) = (buffer.len(), SpliceFlags::empty());
            let Ok(moved) = splice(&self.stream, None, inlet, None, length, flags) else {
                // Some sandboxes lack the call. A fault of the stream itself shows again.
                return self.stream.read(buffer);
            };
            outlet.read_exact(&mut buffer[..moved])?;
            Ok(moved)
        }
    }
}
