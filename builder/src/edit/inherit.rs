//! The group, mode and access lists that a new file gets from its directory, as on Linux.

use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::acl::Acl;
use fsaudit_formats::ext::{RawInode, xattr};
use fsaudit_formats::rows::FileKind;
use fsaudit_tree::{Node, NodeId, Tree};

use super::session::{Edit, Engine};
use crate::error::Result;
use crate::ext::Numbered;

const S_ISGID: u16 = 0o2000;
const S_IRWXUGO: u16 = 0o777;
/// Among the default mount options: new files always get the group of their directory.
const EXT4_DEFM_BSDGROUPS: u32 = 0x2;

/// What a directory passes on.
#[derive(Clone, Default)]
pub(super) struct Defaults {
    group: Option<u32>,
    /// The set-group-ID bit, if new directories get it.
    pub setgid: u16,
    /// The default access list.
    list: Option<Acl>,
    /// The bits that new files lose if there is no such list.
    umask: u16,
    /// Whether a file keeps its group in any case.
    keeps_group: bool,
}

impl Edit<'_> {
    pub(super) fn defaults_in(
        &mut self,
        directory: InodeNo,
        umask: u16,
        keeps_group: bool,
    ) -> Result<Defaults> {
        let Engine::Ext(editor) = &self.engine else {
            return Ok(Defaults::default());
        };
        let has_grpid = editor.disk.superblock.s_default_mount_opts & EXT4_DEFM_BSDGROUPS != 0;
        let slot = editor.disk.read_slot(directory)?;
        let raw = RawInode::from_slot(&slot);
        let mut list = None;
        // Most directories have no attributes, and are spared a closer look.
        if raw.i_file_acl_lo != 0 || raw.i_file_acl_high != 0 || xattr::inode_area(&slot).is_some()
        {
            let file = self.metadata(directory)?;
            list = self.now().attribute_value(&file, Acl::DEFAULT)?;
        }
        let setgid = raw.mode().0 & S_ISGID;
        Ok(Defaults {
            group: (has_grpid || setgid != 0).then_some(raw.owners().gid),
            setgid: if has_grpid { 0 } else { setgid },
            list: list.and_then(|it| Acl::from_value(&it).filter(Acl::is_valid)),
            umask,
            keeps_group,
        })
    }
}

impl Defaults {
    /// Gives the defaults to `top` and all under it, but for the nodes that have been written.
    pub fn pass_down(self, tree: &mut Tree, top: NodeId, numbered: &Numbered<'_>) {
        if self.group.is_none() && self.list.is_none() && self.umask == 0 {
            return;
        }
        let mut pending = vec![(top, self)];
        while let Some((id, mut defaults)) = pending.pop() {
            if !numbered.is_written(id) {
                defaults.give_to(&mut tree[id]);
            }
            let children = tree[id].children().into_iter().flatten();
            pending.extend(children.map(|(_, &child)| (child, defaults.clone())));
        }
    }

    /// A node keeps a group other than root's, and the lists that it brings. Afterwards these
    /// defaults are what is left to pass on under the node.
    fn give_to(&mut self, node: &mut Node) {
        if let Some(group) = self.group {
            if node.owner.gid == 0 && !self.keeps_group {
                node.owner.gid = group;
            }
            if node.is_directory() {
                node.mode.0 |= self.setgid;
            }
            self.group = self.group.filter(|_| node.owner.gid == group);
        }
        let Some(list) = &self.list else {
            if node.mode.kind() != FileKind::Symlink {
                node.mode.0 &= !self.umask;
            }
            return;
        };
        if node.mode.kind() != FileKind::Symlink && !node.attributes.contains_key(Acl::ACCESS) {
            node.mode.0 &= list.permissions() | !S_IRWXUGO;
            list.clone().store(&mut node.attributes, node.mode.0);
        }
        if node.attributes.contains_key(Acl::DEFAULT) {
            self.list = None;
        } else if node.is_directory() {
            (node.attributes).insert(Acl::DEFAULT.to_vec(), list.to_value());
        }
    }
}
