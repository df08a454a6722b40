//! Paths within an image. They are bytes, since a name may hold any but a slash and zero.
//!
//! Paths are joined and split here, built up during walks, and followed through symbolic links.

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
/// A path starts with a slash, but that of the root is empty.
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

/// Linux's `MAXSYMLINKS`.
const LINK_LIMIT: usize = 40;

/// The directories and symbolic links that a path leads through.
pub trait Namespace {
    type Error;
    /// What stands for a file.
    type Node: Copy;

    fn root(&self) -> Self::Node;

    /// What `name` opens in `parent`. It is an error if that is no directory, or lacks the name.
    fn child(&mut self, parent: Self::Node, name: &[u8]) -> Result<Self::Node, Self::Error>;

    /// Where `inode`, which was reached by `name`, points if it is a symbolic link.
    fn link_target(
        &mut self,
        inode: Self::Node,
        name: &[u8],
    ) -> Result<Option<Vec<u8>>, Self::Error>;

    fn too_many_links(&self) -> Self::Error;
}

/// The names of a path, the last first.
fn names_reversed(path: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let names = path.rsplit(|&byte| byte == b'/');
    names.filter(|name| !name.is_empty()).map(<[u8]>::to_vec)
}

/// Follows `path` from the directory `current`, and every link on the way.
/// `follow_last` says whether one at the end is followed too.
pub fn resolve<N: Namespace>(
    names: &mut N,
    mut current: N::Node,
    path: &[u8],
    follow_last: bool,
) -> Result<N::Node, N::Error> {
    let mut pending: Vec<_> = names_reversed(path).collect();
    let mut links = 0;
    while let Some(name) = pending.pop() {
        let child = names.child(current, &name)?;
        let target = match follow_last || !pending.is_empty() {
            true => names.link_target(child, &name)?,
            false => None,
        };
        let Some(target) = target else {
            current = child;
            continue;
        };
        links += 1;
        if links > LINK_LIMIT {
            return Err(names.too_many_links());
        }
        pending.extend(names_reversed(&target));
        if target.starts_with(b"/") {
            current = names.root();
        }
    }
    Ok(current)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::InodeNo;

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

    /// The root is 1, and has `usr` (2) with `lib` (3). The links are 4 to 6.
    struct Sample;

    impl Namespace for Sample {
        type Node = InodeNo;
        type Error = &'static str;

        fn root(&self) -> InodeNo {
            InodeNo(1)
        }

        fn child(&mut self, parent: InodeNo, name: &[u8]) -> Result<InodeNo, Self::Error> {
            Ok(InodeNo(match (parent.0, name) {
                (1, b"usr") => 2,
                (2, b"lib") => 3,
                (2, b"near") => 4,
                (2, b"far") => 5,
                (1, b"loop") => 6,
                _ => return Err("not found"),
            }))
        }

        fn link_target(
            &mut self,
            inode: InodeNo,
            _: &[u8],
        ) -> Result<Option<Vec<u8>>, Self::Error> {
            let targets = [(4, "lib"), (5, "/usr"), (6, "loop")];
            let target = targets.into_iter().find(|&(link, _)| link == inode.0);
            Ok(target.map(|(_, target)| target.into()))
        }

        fn too_many_links(&self) -> Self::Error {
            "a circle"
        }
    }

    #[test]
    fn a_link_leads_on_from_its_directory_or_from_the_root() {
        assert_eq!(
            resolve(&mut Sample, Sample.root(), b"/usr/near", true),
            Ok(InodeNo(3))
        );
        assert_eq!(
            resolve(&mut Sample, Sample.root(), b"//usr/far/lib/", false),
            Ok(InodeNo(3))
        );
        assert_eq!(
            resolve(&mut Sample, Sample.root(), b"/usr/near", false),
            Ok(InodeNo(4))
        );
        assert_eq!(
            resolve(&mut Sample, Sample.root(), b"/usr/far/none", false),
            Err("not found")
        );
        assert_eq!(
            resolve(&mut Sample, Sample.root(), b"/loop", true),
            Err("a circle")
        );
    }
}
