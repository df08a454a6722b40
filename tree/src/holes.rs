//! Turns the blocks of zeros in a tree's files into holes.

use std::io;
use std::sync::Arc;

use fsaudit_formats::{ByteNo, Convert, Run, RunSet, Segment, is_zero};
use rayon::prelude::*;

use crate::content::PIECE;
use crate::{Body, Content, NodeId, Tree};

impl Tree {
    /// Reads all files, and makes a hole of each block that holds only zeros. `block_size` is a
    /// power of two of up to 64 KiB.
    pub fn make_holes(&mut self, block_size: u64) -> io::Result<()> {
        let names = self.count_names();
        let thin_out = |buffer: &mut Vec<u8>, node: usize| match self[NodeId(node)].body() {
            Body::File(content) if names[node] > 0 => {
                let thinned = content.without_zeros(block_size, buffer).transpose()?;
                Some(thinned.map(|content| (NodeId(node), content)))
            }
            _ => None,
        };
        let nodes = (0..names.len()).into_par_iter();
        let changed = nodes.map_init(Vec::new, thin_out).flatten_iter();
        for (node, content) in changed.collect::<io::Result<Vec<_>>>()? {
            self[node].body = Body::File(Arc::new(content));
        }
        Ok(())
    }
}

impl Content {
    /// The content with more holes; none if no stored block is all zeros.
    fn without_zeros(&self, block_size: u64, buffer: &mut Vec<u8>) -> io::Result<Option<Self>> {
        let whole_blocks = |Segment { bytes, .. }: &Segment| {
            let start = bytes.start - bytes.start % block_size;
            Run::between(start, bytes.end.next_multiple_of(block_size))
        };
        let blocks: RunSet<ByteNo> = self.segments.iter().map(whole_blocks).collect();
        let mut zeros: Vec<Run<ByteNo>> = Vec::new();
        for piece in blocks.runs().flat_map(|run| run.pieces(PIECE)) {
            let piece = piece.clip(Run::between(0, self.size));
            let bytes = self.load(piece, buffer)?.chunks(block_size.to_usize());
            for (block, bytes) in piece.pieces(block_size).zip(bytes) {
                if is_zero(bytes) {
                    block.append_to(&mut zeros);
                }
            }
        }
        if zeros.is_empty() {
            return Ok(None);
        }
        let kept = blocks.minus(&zeros.into_iter().collect());
        let segments = self.segments.iter().flat_map(|Segment { bytes, at }| {
            let parts = kept.within(Run::between(bytes.start, bytes.end));
            parts.map(move |part| Segment {
                bytes: part.start()..part.end(),
                at: at + (part.start() - bytes.start),
            })
        });
        Ok(Some(Self {
            origin: self.origin.clone(),
            size: self.size,
            segments: segments.collect(),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_blocks_of_zeros_become_holes() {
        let bytes = [
            vec![0; 2047],
            vec![1; 2],
            vec![0; 3071],
            vec![2],
            vec![0; 1100],
        ]
        .concat();
        let content = Content::from(bytes.clone());
        let thinned = content
            .without_zeros(1024, &mut Vec::new())
            .unwrap()
            .unwrap();
        let stored: Vec<_> = thinned.segments.iter().map(|it| it.bytes.clone()).collect();
        assert_eq!(stored, [1024..3072, 5120..6144]);
        let mut read = vec![0; bytes.len()];
        thinned.read_over_zeros(0, &mut read).unwrap();
        assert_eq!(read, bytes);
    }
}
