//! Decodes one stream of xz. Blocks that state their sizes are decoded on all cores.

use std::io::{self, BufRead, Read};

use fsaudit_base::convert::Convert;
use liblzma::bufread::XzDecoder;
use liblzma::stream::{Error, MtStreamBuilder};

use super::packed::Packed;

/// What any input may use. The dictionary of `xz -9` is half of it.
const LEAST_MEMORY: u64 = 128 << 20;
/// The widest window that xz or zstd can write.
const MOST_MEMORY: u64 = 2 << 30;
const MEMORY_PER_PACKED_BYTE: u64 = 8;
/// What a decoder needs beside its dictionary.
const OVERHEAD: u64 = 1 << 20;

/// The largest dictionary that an input of `size` bytes may have. As many blocks are decoded at
/// once as fit the same memory, since liblzma has no higher limit for them.
pub(super) fn memory_for(size: u64) -> u64 {
    size.saturating_mul(MEMORY_PER_PACKED_BYTE)
        .clamp(LEAST_MEMORY, MOST_MEMORY)
}

pub(super) fn decoder(packed: Packed<'_>) -> io::Result<impl Read + '_> {
    let memory = memory_for(packed.input_size()) + OVERHEAD;
    let stream = MtStreamBuilder::new()
        .threads(rayon::current_num_threads().to_u32())
        .memlimit_threading(memory)
        .memlimit_stop(memory)
        .decoder()?;
    Ok(XzDecoder::new_stream(packed, stream))
}

pub(super) fn is_about_memory(error: &io::Error) -> bool {
    let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
    matches!(cause, Some(Error::MemLimit))
}

/// The format allows zeros between streams.
pub(super) fn skip_padding(mut packed: Packed<'_>) -> io::Result<()> {
    loop {
        let bytes = packed.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(()),
            zeros => packed.consume(zeros),
        }
    }
}
