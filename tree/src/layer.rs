//! Lays the files of one source over a tree, as the OCI image specification lays one layer over
//! those below it.

use std::path::Path;

use foldhash::{HashMap, HashSet};
use fsaudit_formats::{Device, Escaped, FileTime};

use crate::{Body, Error, Fault, Node, NodeId, Note, Owner, Tree};

const WHITEOUT: &[u8] = b".wh.";
/// After the prefix of a whiteout, this name hides all that lower layers have in its directory.
const OPAQUE: &[u8] = b".wh..opq";

pub(crate) struct Layer<'a> {
    pub tree: &'a mut Tree,
    /// The time of the directories that a path implies.
    pub time: FileTime,
    /// The entries that this layer has made or gone through, which its whiteouts spare. None if
    /// names that look like whiteouts are ordinary ones.
    own: Option<HashSet<(NodeId, Vec<u8>)>>,
    /// The nodes from this one on are the layer's own.
    first_node: NodeId,
    /// The paths of whiteouts whose way does not lead through plain directories. They wait for the
    /// end of the layer, which may still replace a link on that way.
    waiting: Vec<Vec<u8>>,
}

impl Tree {
    /// Puts `node` at `path`, in place of what is there, and makes the directories on the way. A
    /// directory that replaces another keeps its entries.
    pub fn insert(&mut self, path: &[u8], node: Node) -> Result<NodeId, Error> {
        let time = node.modified;
        let placed = Layer::plain(self, time).put(path, node.detached());
        placed.map_err(|fault| fault.of_path(path))
    }

    /// Gives the file at `existing` another name.
    pub fn hard_link(&mut self, path: &[u8], existing: &[u8]) -> Result<(), Error> {
        let time = self.root().modified;
        let linked = Layer::plain(self, time).link(path, existing);
        linked.map_err(|fault| fault.of_path(path))
    }

    /// Reads a folder, or a tar archive in any compression. `-` is standard input. Directories that
    /// an archive only implies get the time `now`.
    pub fn read(source: &Path, now: FileTime) -> Result<Self, Error> {
        if source.is_dir() {
            return Self::from_host(&source.join("."));
        }
        let mut tree = Self::empty(now);
        Layer::plain(&mut tree, now).read_file(source)?;
        Ok(tree)
    }

    /// Like [`Tree::read`], for a tar archive that is open. Errors call it `name`.
    pub fn from_archive(
        name: &Path,
        archive: Box<dyn Device>,
        now: FileTime,
    ) -> Result<Self, Error> {
        let mut tree = Self::empty(now);
        Layer::plain(&mut tree, now).read_device(name, archive, None)?;
        Ok(tree)
    }

    /// Like [`Tree::read`], but lays the source over this tree. Its files win, and its OCI whiteouts
    /// remove files. A container image is refused.
    pub fn overlay(&mut self, source: &Path, now: FileTime) -> Result<(), Error> {
        let first_node = self.next_node();
        let layer = Layer::upper(self, now);
        if source.is_dir() {
            layer.copy(&Self::read(source, now)?, source)?;
        } else {
            layer.read_file(source)?;
        }
        if self.has_container_parts(first_node) {
            return Err(Fault::LaterContainer.of(source));
        }
        Ok(())
    }

    /// Lays a plain folder over this tree, with all its files given to root. A directory that is
    /// there already, or a link to one, stays as it is and gets the folder's entries.
    pub fn merge_folder(&mut self, folder: &Path, now: FileTime) -> Result<(), Error> {
        let mut upper = Self::from_host(&folder.join("."))?;
        upper.give_to(Owner::default());
        Layer::plain(self, now).copy(&upper, folder)
    }

    /// Removes the whiteouts of a lowest layer, which have nothing to hide.
    pub fn remove_whiteouts(&mut self) {
        let mut pending = vec![Self::ROOT];
        while let Some(directory) = pending.pop() {
            if let Some(children) = self.children_mut(directory) {
                children.retain(|name, _| !name.starts_with(WHITEOUT));
                pending.extend(children.values());
            }
        }
    }
}

/// The names on the way from the root. A leading slash is dropped, as tar does.
fn components(path: &[u8]) -> Result<Vec<&[u8]>, Fault> {
    if path.contains(&0) {
        return Err(Fault::ZeroByte);
    }
    let mut names = Vec::new();
    for name in path.split(|&byte| byte == b'/') {
        match name {
            b"" | b"." => {}
            b".." => _ = names.pop().ok_or(Fault::LeavesRoot)?,
            _ => names.push(name),
        }
    }
    Ok(names)
}

impl<'a> Layer<'a> {
    pub fn plain(tree: &'a mut Tree, time: FileTime) -> Self {
        Self {
            first_node: tree.next_node(),
            tree,
            time,
            own: None,
            waiting: Vec::new(),
        }
    }

    /// A layer whose whiteouts count.
    pub fn upper(tree: &'a mut Tree, time: FileTime) -> Self {
        let own = Some(HashSet::default());
        Self {
            own,
            ..Self::plain(tree, time)
        }
    }

    /// A layer of OCI replaces a directory's fields, and a link to one. A plain folder does neither.
    fn put_from_folder(&mut self, path: &[u8], node: &Node) -> Result<(), Fault> {
        let is_directory = |id: NodeId| self.tree[id].is_directory();
        let leads_to_directory = self.tree.resolve(path).is_some_and(is_directory);
        match (self.own.is_some(), leads_to_directory, node.is_directory()) {
            (false, true, true) => return Ok(()),
            (false, true, false) if self.find(path)?.is_some_and(is_directory) => {
                return Err(Fault::OtherKind);
            }
            (true, true, true) if !self.find(path)?.is_some_and(is_directory) => {
                let what =
                    "a directory of a later layer replaces this link, and hides what it led to";
                self.tree.notes.push(Note::remark(path, what));
            }
            _ => {}
        }
        self.put(path, node.detached()).map(drop)
    }

    fn copy(mut self, upper: &Tree, file: &Path) -> Result<(), Error> {
        let mut first_paths: HashMap<NodeId, Vec<u8>> = HashMap::default();
        let names = upper.count_names();
        upper.each_path(|path, id| {
            let placed = match first_paths.get(&id) {
                Some(first) => self.link(path, first),
                None => self.put_from_folder(path, &upper[id]),
            };
            if names[id.0] > 1 && !self.is_whiteout(path) {
                first_paths.entry(id).or_insert_with(|| path.to_vec());
            }
            placed.map_err(|fault| fault.at(file, Escaped(path).to_string()))
        })?;
        self.finish();
        Ok(())
    }

    /// Applies the whiteouts that have waited. A link of a lower layer is followed. A link or file of
    /// this layer has replaced a directory, whose entries are gone with it, so whiteouts for them
    /// must not reach into what the link leads to.
    pub fn finish(mut self) {
        for path in std::mem::take(&mut self.waiting) {
            let mut names = components(&path).unwrap_or_default();
            let whiteout = names.pop().unwrap_or_default();
            let mut way = vec![Tree::ROOT];
            let parent = names.iter().try_fold(Tree::ROOT, |parent, name| {
                let is_way =
                    |&node: &NodeId| node < self.first_node || self.tree[node].is_directory();
                self.tree.child(parent, name).filter(is_way)?;
                self.tree.follow(&mut way, name)
            });
            if let Some(parent) = parent {
                self.white_out(parent, whiteout);
            }
        }
    }

    fn is_whiteout(&self, path: &[u8]) -> bool {
        let name = path
            .rsplit(|&byte| byte == b'/')
            .find(|name| !name.is_empty());
        self.own.is_some() && name.is_some_and(|name| name.starts_with(WHITEOUT))
    }

    /// For a whiteout, this returns the root.
    pub fn put(&mut self, path: &[u8], node: Node) -> Result<NodeId, Fault> {
        let mut names = components(path)?;
        let Some(name) = names.pop() else {
            let root = node.is_directory().then(|| self.merge(Tree::ROOT, node));
            return root.ok_or(Fault::RootIsFile);
        };
        if self.is_whiteout(name) {
            let step = |parent, name: &&[u8]| self.tree.child(parent, name);
            match names.iter().try_fold(Tree::ROOT, step) {
                Some(parent) if self.tree[parent].is_directory() => self.white_out(parent, name),
                _ => self.waiting.push(path.to_vec()),
            }
            return Ok(Tree::ROOT);
        }
        let parent = self.make_directories(&names)?;
        self.claim(parent, name);
        Ok(match self.tree.child(parent, name) {
            Some(earlier) if self.tree[earlier].is_directory() && node.is_directory() => {
                self.merge(earlier, node)
            }
            _ => self.tree.add(parent, name, node),
        })
    }

    pub fn link(&mut self, path: &[u8], existing: &[u8]) -> Result<(), Fault> {
        // Some tools make all the whiteouts of a layer links to one.
        if self.is_whiteout(path) {
            return self
                .put(path, Node::file(0, self.time, Vec::new()))
                .map(drop);
        }
        let first = self
            .find(existing)?
            .filter(|&node| !self.tree[node].is_directory());
        let first = first.ok_or(Fault::NoLinkTarget)?;
        let mut names = components(path)?;
        let name = names.pop().ok_or(Fault::RootIsFile)?;
        let parent = self.make_directories(&names)?;
        self.claim(parent, name);
        self.tree.link(parent, name, first);
        Ok(())
    }

    /// A symbolic link at the end of `path` is not followed.
    pub fn find(&self, path: &[u8]) -> Result<Option<NodeId>, Fault> {
        let mut names = components(path)?;
        let Some(last) = names.pop() else {
            return Ok(Some(Tree::ROOT));
        };
        let mut way = vec![Tree::ROOT];
        let step = |_, name: &&[u8]| self.tree.follow(&mut way, name);
        let parent = names.iter().try_fold(Tree::ROOT, step);
        Ok(parent.and_then(|parent| self.tree.child(parent, last)))
    }

    fn merge(&mut self, directory: NodeId, node: Node) -> NodeId {
        let body = std::mem::replace(&mut self.tree[directory].body, Body::Lost);
        self.tree[directory] = Node { body, ..node };
        directory
    }

    fn claim(&mut self, parent: NodeId, name: &[u8]) {
        if let Some(own) = &mut self.own {
            own.insert((parent, name.to_vec()));
        }
    }

    fn make_directories(&mut self, names: &[&[u8]]) -> Result<NodeId, Fault> {
        let mut way = vec![Tree::ROOT];
        let mut parent = Tree::ROOT;
        for &name in names {
            if self.tree.child(parent, name).is_none() {
                self.tree
                    .add(parent, name, Node::usual_directory(self.time));
            }
            self.claim(parent, name);
            parent = self
                .tree
                .follow(&mut way, name)
                .ok_or_else(|| Fault::NoDirectory(name.to_vec()))?;
        }
        Ok(parent)
    }

    /// A whiteout hides only what lower layers have, wherever it stands in its own.
    fn white_out(&mut self, directory: NodeId, whiteout: &[u8]) {
        let name = whiteout.strip_prefix(WHITEOUT).unwrap_or_default();
        let entries_of = |tree: &Tree, parent: NodeId| -> Vec<_> {
            let entries = tree[parent].entries();
            entries.map(|(name, _)| (parent, name.to_vec())).collect()
        };
        let mut pending = if name == OPAQUE {
            entries_of(self.tree, directory)
        } else {
            vec![(directory, name.to_vec())]
        };
        while let Some(entry) = pending.pop() {
            let (parent, name) = &entry;
            if !self.own.as_ref().is_some_and(|own| own.contains(&entry)) {
                self.tree.unlink(*parent, name);
            } else if let Some(child) = self.tree.child(*parent, name) {
                pending.extend(entries_of(self.tree, child));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `a -> b` is a symbolic link, and anything else an empty file.
    fn lay(tree: &mut Tree, members: &[&str]) -> Result<(), Fault> {
        let time = FileTime::default();
        let mut layer = Layer::upper(tree, time);
        for member in members {
            match member.split_once(" -> ") {
                Some((path, target)) => {
                    layer.put(path.as_bytes(), Node::symlink(time, target.into()))?
                }
                None => layer.put(member.as_bytes(), Node::file(0o644, time, Vec::new()))?,
            };
        }
        layer.finish();
        Ok(())
    }

    fn paths_after(layers: &[&[&str]]) -> Result<String, Fault> {
        let mut tree = Tree::empty(FileTime::default());
        layers
            .iter()
            .try_for_each(|members| lay(&mut tree, members))?;
        let mut paths = Vec::new();
        tree.each_path(|path, _| {
            paths.push(Escaped(path).to_string());
            Ok::<_, Fault>(())
        })?;
        Ok(paths[1..].join(" "))
    }

    #[test]
    fn a_whiteout_spares_its_own_layer_wherever_it_stands() {
        let lower: &[&str] = &["d/old", "d/sub/old", "gone/x"];
        for upper in [
            ["d/sub/new", "d/.wh..wh..opq", ".wh.gone"],
            [".wh.gone", "d/.wh..wh..opq", "d/sub/new"],
        ] {
            assert_eq!(
                paths_after(&[lower, &upper]).unwrap(),
                "/d /d/sub /d/sub/new"
            );
        }
    }

    #[test]
    fn whiteouts_under_a_replaced_directory_reach_nothing_else() {
        let lower: &[&str] = &["d/old", "kept/old"];
        for (upper, expected) in [
            (["d -> kept", "d/.wh.old"], "/d /kept /kept/old"),
            (["d -> kept", "d/.wh..wh..opq"], "/d /kept /kept/old"),
            (["d/.wh.old", "d -> kept"], "/d /kept /kept/old"),
            (["d -> /nowhere", "d/sub/.wh.old"], "/d /kept /kept/old"),
            (["d", "d/.wh.old"], "/d /kept /kept/old"),
            ([".wh.d", "d/.wh.old"], "/kept /kept/old"),
        ] {
            assert_eq!(
                paths_after(&[lower, &upper]).unwrap(),
                expected,
                "{upper:?}"
            );
        }
    }

    #[test]
    fn a_whiteout_follows_a_lower_link_unless_its_layer_replaces_that() {
        let lower: &[&str] = &["usr/old", "lib -> usr"];
        let paths = |upper: &[&str]| paths_after(&[lower, upper]).unwrap();
        assert_eq!(paths(&["lib/new", "lib/.wh.old"]), "/lib /usr /usr/new");
        assert_eq!(paths(&["lib/.wh..wh..opq", "lib"]), "/lib /usr /usr/old");
    }

    #[test]
    fn links_inside_the_root_are_followed() {
        let lower: &[&str] = &[
            "usr/lib/a",
            "lib -> usr/lib",
            "usr/up -> ../lib",
            "absolute -> /usr/up",
        ];
        let paths = paths_after(&[lower, &["absolute/b"]]).unwrap();
        assert!(paths.contains("/usr/lib/a /usr/lib/b"), "{paths}");
    }

    #[test]
    fn links_that_lead_out_or_nowhere_are_refused() {
        for link in ["a -> ..", "a -> /etc", "a -> a", "a"] {
            assert!(
                matches!(paths_after(&[&[link, "a/x"]]), Err(Fault::NoDirectory(_))),
                "{link}"
            );
        }
        assert!(matches!(
            paths_after(&[&["a/../../x"]]),
            Err(Fault::LeavesRoot)
        ));
    }
}
