//! Paths within an image. They are bytes, since a name may hold any but a slash and zero.

use std::sync::Arc;

/// `name` in the directory at `parent`, which for the root is empty or a slash.
pub fn join(parent: &[u8], name: &[u8]) -> Vec<u8> {
    [parent.strip_suffix(b"/").unwrap_or(parent), name].join(&b'/')
}

/// All before the last name, and that name. Slashes at the end do not count.
pub fn split(mut path: &[u8]) -> (&[u8], &[u8]) {
    while let Some(shorter) = path.strip_suffix(b"/") {
        path = shorter;
    }
    let last_slash = path.iter().rposition(|&byte| byte == b'/');
    path.split_at(last_slash.map_or(0, |slash| slash + 1))
}

/// A path that is gathered from its last name up. It has a limit, so that deep nesting cannot
/// multiply the work.
pub struct UpwardPath<'a> {
    names: Vec<&'a [u8]>,
    room: usize,
}

impl<'a> UpwardPath<'a> {
    pub fn within(bytes: usize) -> Self {
        Self {
            names: Vec::new(),
            room: bytes,
        }
    }

    pub fn prepend(&mut self, name: &'a [u8]) {
        self.names.push(name);
        self.room = self.room.saturating_sub(name.len() + 1);
    }

    pub fn has_room(&self) -> bool {
        self.room > 0
    }

    /// The whole path. `top` stands for the directory of its first name, and is empty for the root.
    pub fn under(self, top: &[u8]) -> Vec<u8> {
        let mut path = top.to_vec();
        path.extend(self.names.is_empty().then_some(b'/'));
        for name in self.names.into_iter().rev() {
            path.push(b'/');
            path.extend_from_slice(name);
        }
        path
    }
}

/// The path of a directory, which all its entries share. A deep tree thus takes no more memory
/// than a wide one.
#[derive(Debug)]
pub struct Folder {
    pub parent: Option<Arc<Folder>>,
    /// Without a parent, the path that the walk started from.
    pub name: Vec<u8>,
}

impl Folder {
    pub fn path(&self) -> Vec<u8> {
        let chain = std::iter::successors(Some(self), |folder| folder.parent.as_deref());
        let mut names: Vec<_> = chain.map(|folder| &folder.name[..]).collect();
        names.reverse();
        names.join(&b'/')
    }
}

/// The default would drop a long chain by recursion.
impl Drop for Folder {
    fn drop(&mut self) {
        let mut next = self.parent.take();
        while let Some(mut folder) = next.and_then(Arc::into_inner) {
            next = folder.parent.take();
        }
    }
}

/// The path of the latest entry of a depth-first walk.
/// It starts with a slash, but that of the root is empty.
#[derive(Default)]
pub struct CurrentPath {
    bytes: Vec<u8>,
    /// For each depth, where its name ends.
    ends: Vec<usize>,
}

impl CurrentPath {
    pub fn move_to(&mut self, depth: usize, name: &[u8]) -> &[u8] {
        self.ends.truncate(depth);
        self.bytes.truncate(self.ends.last().copied().unwrap_or(0));
        if depth > 0 {
            self.bytes.push(b'/');
            self.bytes.extend_from_slice(name);
        }
        self.ends.push(self.bytes.len());
        &self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_follows_the_depth_of_each_entry() {
        let mut path = CurrentPath::default();
        assert_eq!(path.move_to(0, b""), b"");
        assert_eq!(path.move_to(1, b"a"), b"/a");
        assert_eq!(path.move_to(2, b"b"), b"/a/b");
        assert_eq!(path.move_to(1, b"c"), b"/c");
    }

    #[test]
    fn a_path_is_split_before_its_last_name_and_joined_again() {
        assert_eq!(split(b"/a/b//"), (&b"/a/"[..], &b"b"[..]));
        assert_eq!(split(b"/"), (&b""[..], &b""[..]));
        assert_eq!(
            [join(b"/a/", b"b"), join(b"/", b"b"), join(b"", b"b")],
            [&b"/a/b"[..], b"/b", b"/b"]
        );
    }

    #[test]
    fn an_upward_path_ends_at_its_limit() {
        assert_eq!(UpwardPath::within(9).under(b""), b"/");
        let mut path = UpwardPath::within(9);
        path.prepend(b"file");
        assert!(path.has_room());
        path.prepend(b"dir");
        assert!(!path.has_room());
        assert_eq!(path.under(b"<12>"), b"<12>/dir/file");
    }
}
