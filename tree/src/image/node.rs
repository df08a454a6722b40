//! Turns one inode into a node, and says what the node's place in a tree depends on.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::{File, Memory, Metadata};
use fsaudit_formats::rows::{FileKind, Mode, RowSource};
use fsaudit_formats::{Cause, Convert, Device, FileErrorKind, InodeNo, Run, Segment};

use crate::content::Origin;
use crate::error::Result;
use crate::{Body, Children, Content, Fields, Node};

/// What a file of MiniVSFS, which has no permissions, gets.
const PLAIN_PERMISSIONS: u16 = 0o644;

pub(super) fn read(
    image: &Image<'_>,
    bytes: &Arc<dyn Device>,
    metadata: &Metadata,
) -> Result<Node> {
    if metadata.doubt() == Some(Cause::Noise) {
        return Ok(Node::lost(Cause::Noise));
    }
    let mut node = Node::new(metadata.mode(), metadata.mtime(), Body::Lost);
    let memory = metadata.memory();
    match metadata.kind() {
        FileKind::Unknown => {
            let why = format!("its inode has the mode {}, of no known type", node.mode);
            return Ok(Node::lost(why));
        }
        FileKind::Directory => node.body = Body::Directory(Children::new()),
        FileKind::File => {
            let file = image.open_inode(metadata)?;
            node.body_doubt = describe_doubts(&file);
            if metadata.is_deleted() && memory.is_none() && is_used_again(image, &file) {
                node.body_doubt = Some("some of its blocks have been used again".to_owned());
            }
            node.body = Body::File(Arc::new(content(&file, bytes)));
        }
        FileKind::Symlink => match metadata.link_target() {
            Some(target) if !target.is_empty() && !metadata.is_encrypted() => {
                node.body = Body::Symlink(target.to_vec())
            }
            _ => return Ok(Node::lost("its target cannot be read")),
        },
        _ => node.body = Body::Special(metadata.device().unwrap_or_default()),
    }
    if let Some(doubt) = memory.and_then(|memory| memory.doubt) {
        node.body_doubt = Some(doubt.to_owned());
    }
    if node.is_directory() && metadata.is_encrypted() {
        node.body_doubt = Some("it is encrypted, so the names in it are ciphertext".to_owned());
    }
    let fields = Fields::of_file(image, metadata)?;
    if image.volume().mini.is_some() {
        let permissions = if node.is_directory() {
            Node::USUAL_PERMISSIONS
        } else {
            PLAIN_PERMISSIONS
        };
        node.mode = Mode::new(metadata.kind(), permissions);
    } else {
        node.flags = fields.flags;
    }
    (node.owner, node.attributes) = (fields.owner, fields.attributes.into_owned());
    for internal in metadata.attributes().filter(|it| it.is_internal) {
        node.attributes.remove(&internal.name);
    }
    node.inode = Some(metadata.inode());
    node.accessed = metadata.atime();
    node.changed = Some(metadata.ctime());
    let doubt = metadata.doubt().filter(|_| memory.is_none());
    node.field_doubt = match fields.unreadable.into_iter().last() {
        Some(name) => Some(FileErrorKind::UnreadableAttribute(name).to_string()),
        None => doubt.map(|cause| format!("its fields or attributes may be wrong, since {cause}")),
    };
    Ok(node)
}

fn is_used_again(image: &Image<'_>, file: &File<'_>) -> bool {
    let volume = image.volume();
    let block_size = volume
        .superblock
        .as_ref()
        .map_or(1, |it| it.block_size.into());
    file.segments().any(|(bytes, offset)| {
        let end = (offset + (bytes.end - bytes.start)).div_ceil(block_size);
        let blocks = Run::between(offset / block_size, end);
        volume.free_blocks.gaps(blocks).next().is_some()
    })
}

fn describe_doubts(file: &File<'_>) -> Option<String> {
    // Whoever asks for a deleted file expects no more than its remains.
    let mut doubts = file
        .doubts()
        .iter()
        .filter(|doubt| doubt.cause != Cause::Deleted);
    let first = doubts.next()?;
    Some(match doubts.count() {
        0 => first.to_string(),
        more => format!("{first}, and so for {more} more ranges"),
    })
}

fn content(file: &File<'_>, bytes: &Arc<dyn Device>) -> Content {
    let inline = file.inline_bytes();
    if !inline.is_empty() {
        let stored = &inline[..inline.len().min(file.size().to_usize())];
        return Content {
            size: file.size(),
            ..stored.to_vec().into()
        };
    }
    let segments = file.segments().map(|(bytes, at)| Segment { bytes, at });
    Content {
        origin: Origin::Device(Arc::clone(bytes)),
        size: file.size(),
        segments: segments.collect(),
    }
}

/// What the place of a file in the tree depends on.
#[derive(Clone, Copy, Default)]
pub(super) struct Identity {
    pub inode: InodeNo,
    pub is_deleted: bool,
    /// Where the file comes from, if its inode's slot no longer describes it.
    pub origin: Option<&'static str>,
}

impl From<&Metadata> for Identity {
    fn from(metadata: &Metadata) -> Self {
        Self {
            inode: metadata.inode(),
            is_deleted: metadata.is_deleted(),
            origin: metadata.memory().map(Memory::origin),
        }
    }
}

impl Identity {
    /// Whether anything still says where the file's content is. Linux erases that in a deleted
    /// inode.
    pub fn has_remains(self, node: &Node) -> bool {
        match node.body() {
            _ if !self.is_deleted => true,
            Body::Lost => false,
            _ if self.origin.is_some() => true,
            Body::File(content) => content.stored_bytes() > 0,
            Body::Directory(_) | Body::Symlink(_) => true,
            Body::Special(_) => false,
        }
    }
}

/// The bytes of an image, after any replay.
pub(super) struct ImageBytes(pub Arc<Image<'static>>);

impl Device for ImageBytes {
    fn size(&self) -> u64 {
        self.0.bytes().size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.bytes().read_at(offset, buffer)
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.0.bytes().is_hole(bytes)
    }
}
