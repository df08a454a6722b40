//! Follows a path to its inode, as Linux does.

use fsaudit_formats::InodeNo;

/// Linux's `MAXSYMLINKS`.
const LINK_LIMIT: usize = 40;

/// The directories and symbolic links that a path leads through.
pub trait Namespace {
    type Error;

    fn root(&self) -> InodeNo;

    /// What `name` opens in `parent`. It is an error if that is no directory, or lacks the name.
    fn child(&mut self, parent: InodeNo, name: &[u8]) -> Result<InodeNo, Self::Error>;

    /// Where `inode`, which was reached by `name`, points if it is a symbolic link.
    fn link_target(&mut self, inode: InodeNo, name: &[u8]) -> Result<Option<Vec<u8>>, Self::Error>;

    fn too_many_links(&self) -> Self::Error;
}

/// The names of a path, the last first.
fn names_reversed(path: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let names = path.rsplit(|&byte| byte == b'/');
    names.filter(|name| !name.is_empty()).map(<[u8]>::to_vec)
}

/// Follows every link on the way. `follow_last` says whether one at the end is followed too.
pub fn resolve<N: Namespace>(
    names: &mut N,
    path: &[u8],
    follow_last: bool,
) -> Result<InodeNo, N::Error> {
    let mut current = names.root();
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

    /// The root is 1, and has `usr` (2) with `lib` (3). The links are 4 to 6.
    struct Sample;

    impl Namespace for Sample {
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
        assert_eq!(resolve(&mut Sample, b"/usr/near", true), Ok(InodeNo(3)));
        assert_eq!(
            resolve(&mut Sample, b"//usr/far/lib/", false),
            Ok(InodeNo(3))
        );
        assert_eq!(resolve(&mut Sample, b"/usr/near", false), Ok(InodeNo(4)));
        assert_eq!(
            resolve(&mut Sample, b"/usr/far/none", false),
            Err("not found")
        );
        assert_eq!(resolve(&mut Sample, b"/loop", true), Err("a circle"));
    }
}
