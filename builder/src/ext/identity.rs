//! A digest of a tree, so that reproducible images of different content get different UUIDs.

use std::io;

use fsaudit_formats::Convert;
use fsaudit_tree::{Body, Content, Owner, Tree};
use rayon::prelude::*;
use sha2::{Digest, Sha256};

use crate::Clock;

/// It depends only on what the image will hold, and not on the kind of source.
pub(super) fn digest(tree: &Tree, clock: Clock) -> io::Result<[u8; 32]> {
    let mut hasher = Sha256::new();
    let mut contents = Vec::new();
    let names = tree.count_names();
    let mut add = |bytes: &[u8]| {
        hasher.update(bytes.len().to_u64().to_le_bytes());
        hasher.update(bytes);
    };
    tree.each_path(|path, id| {
        let node = &tree[id];
        let Owner { uid, gid } = node.owner;
        let time = clock.mtime_for(node.modified).seconds;
        add(path);
        add(format!("{} {uid}:{gid} {} {time}", node.mode, names[id.0]).as_bytes());
        for (name, value) in &node.attributes {
            add(name);
            add(value);
        }
        match node.body() {
            Body::File(content) => contents.push(&**content),
            Body::Symlink(target) => add(target),
            Body::Special(device) => add(device.to_string().as_bytes()),
            Body::Directory(_) | Body::Lost => {}
        }
        Ok::<_, io::Error>(())
    })?;
    let digests: Vec<_> = contents
        .into_par_iter()
        .map_init(Vec::new, digest_content)
        .collect::<io::Result<_>>()?;
    hasher.update(digests.concat());
    Ok(hasher.finalize().into())
}

/// A UUID only has to differ by chance, so the fast checksum does for the bulk.
fn digest_content(buffer: &mut Vec<u8>, content: &Content) -> io::Result<[u8; 4]> {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&content.size().to_le_bytes());
    content.each_piece(buffer, |offset, piece| {
        hasher.update(&offset.to_le_bytes());
        hasher.update(piece);
        Ok(())
    })?;
    Ok(hasher.finalize().to_le_bytes())
}
