//! `put`, which is `cp` from the host.

use std::path::Path;
use std::sync::Arc;

use fsaudit_base::host::name_from_bytes;
use fsaudit_builder::error::BadPath;
use fsaudit_builder::{AddOptions, Edit, Links, Owner};
use fsaudit_editor::clock::Clock;
use fsaudit_formats::rows::FileKind;
use fsaudit_tree::{Acl, Body, Node, Tree};

use super::paths::Result;

/// With `recursive`, links and special files are copied as they are. Hard links become copies.
pub fn put(edit: &mut Edit<'_>, host: &[u8], path: &[u8], recursive: bool, clock: Clock) -> Result {
    let host = name_from_bytes(host.to_vec());
    let host = Path::new(&host);
    let tree = if recursive && host != "-" {
        Tree::from_host(host)?
    } else if host.is_dir() {
        return Err(BadPath::SourceIsDirectory(host.to_owned()).into());
    } else {
        Tree::from_bytes_of(host, clock.now)?
    };
    tree.each_path(|below, node| put_one(edit, &tree[node], &[path, below].concat(), clock))
}

/// A new file gets the mode of `node`, and belongs to root. An old one gets only the content.
fn put_one(edit: &mut Edit<'_>, node: &Node, path: &[u8], clock: Clock) -> Result {
    let old = edit.kind_at(path, Links::Keep)?;
    match (old, node.body()) {
        (Some(FileKind::Directory), Body::Directory(_)) => Ok(()),
        (Some(FileKind::Directory), _) | (Some(_), Body::Directory(_)) => {
            Err(BadPath::OtherKind(path.into()).into())
        }
        (Some(_), Body::File(content)) => edit.amend(path, Links::Follow, |file| {
            file.content = Some(Arc::clone(content));
            file.time = Some(clock.mtime_for(node.modified));
        }),
        _ => {
            let mut tree = Tree::of(node.clone());
            tree.give_to(Owner::default());
            tree.remove_attributes();
            // The mode shows the mask of an ACL, which may allow more than the group may do.
            let acl = node
                .attributes
                .get(Acl::ACCESS)
                .and_then(|it| Acl::from_value(it));
            tree[Tree::ROOT].mode.0 &= !acl.map_or(0, |acl| acl.denied_to_group());
            let options = AddOptions {
                replace: old.is_some(),
                ..AddOptions::default()
            };
            edit.add(&tree, path, &options).map(drop)
        }
    }
}
