//! `rm`, `mv`, `ln` and `put`, as coreutils has them. `put` is `cp` from the host.

use std::path::Path;
use std::sync::Arc;

use fsaudit_builder::error::BadPath;
use fsaudit_builder::{AddOptions, Clock, Copies, Edit, Links};
use fsaudit_formats::ext::acl::Acl;
use fsaudit_formats::host::name_from_bytes;
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{FileTime, join, split};
use fsaudit_tree::{Body, Node, Owner, Tree};

use super::command::Ln;
use super::paths::{Result, behind_links, find, is_directory, is_same_entry};

pub fn rm(edit: &mut Edit<'_>, path: &[u8], recursive: bool, force: bool) -> Result {
    let (folder, name) = split(path);
    let entry = [folder, name].concat();
    if force && entry != path && edit.kind_at(&entry, Links::Keep)? == Some(FileKind::Symlink) {
        return rm_behind_link(edit, &entry, recursive);
    }
    match edit.kind_at(path, Links::Keep)? {
        None if force => Ok(()),
        Some(FileKind::Directory) if !recursive => Err(BadPath::IsDirectory(path.into()).into()),
        _ => remove(edit, path),
    }
}

/// `rm -rf LINK/` empties the directory that the link leads to, if any, and leaves it and the link.
fn rm_behind_link(edit: &mut Edit<'_>, link: &[u8], recursive: bool) -> Result {
    let root = find(edit, b"/", Links::Keep)?.map(|it| it.inode());
    match find(edit, link, Links::Follow)?.filter(|it| it.kind() == FileKind::Directory) {
        None => Ok(()),
        Some(_) if !recursive => Err(BadPath::IsDirectory(link.into()).into()),
        Some(directory) if Some(directory.inode()) == root => Err(BadPath::RootOrDot.into()),
        Some(_) => {
            let directory = behind_links(edit, link)?;
            let paths = Vec::from_iter(edit.names_in(link)?.map(|name| join(&directory, name)));
            paths.iter().try_for_each(|path| remove(edit, path))
        }
    }
}

fn remove(edit: &mut Edit<'_>, path: &[u8]) -> Result {
    // On ext2s, a path such as `12/name` would otherwise start from inode 12.
    let is_numeric = matches!(path, [b'0'..=b'9' | b'+', ..]);
    let prefix = if is_numeric { &b"/"[..] } else { b"" };
    edit.remove(&[prefix, path].concat(), true).map(drop)
}

pub fn mv(edit: &mut Edit<'_>, from: &[u8], to: &[u8], copies: &mut Copies) -> Result {
    if edit.kind_at(from, Links::Keep)? == Some(FileKind::Symlink) {
        require_other_file(edit, from, to)?;
    }
    edit.rename_among(from, to, copies)
}

/// Refuses to replace `path` if that is what `source` leads to, since the file would be lost.
fn require_other_file(edit: &mut Edit<'_>, source: &[u8], path: &[u8]) -> Result {
    if find(edit, source, Links::Follow)?.is_some() {
        let file = behind_links(edit, source)?;
        if is_same_entry(edit, &file, path)? {
            return Err(BadPath::SameFile(source.into(), path.into()).into());
        }
    }
    Ok(())
}

/// Makes one link. A symbolic one gets the time `now`.
pub fn ln(edit: &mut Edit<'_>, target: &[u8], path: &[u8], how: &Ln, now: FileTime) -> Result {
    let replace = how.force && edit.kind_at(path, Links::Keep)?.is_some();
    if replace && is_directory(edit, path, Links::Keep)? {
        return Err(BadPath::OtherKind(path.into()).into());
    }
    let same_file = || Err(BadPath::SameFile(target.into(), path.into()).into());
    let led_somewhere = replace && find(edit, path, Links::Follow)?.is_some();
    if how.symbolic {
        if replace {
            require_other_file(edit, target, path)?;
        }
        let link = Tree::of(Node::symlink(now, target.to_vec()));
        add(edit, &link, path, replace)?;
    } else if replace && is_same_entry(edit, target, path)? {
        return same_file();
    } else {
        edit.link_or_replace(target, path, replace)?;
    }
    // coreutils reads a target from the working directory, and so misses `ln -sf sh /bin/sh`.
    match led_somewhere && edit.kind_at(path, Links::Follow).is_err() {
        true => same_file(),
        false => Ok(()),
    }
}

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
            let value = node.attributes.get(Acl::ACCESS);
            let acl = value.and_then(|value| Acl::from_value(value));
            tree[Tree::ROOT].mode.0 &= !acl.map_or(0, |acl| acl.denied_to_group());
            add(edit, &tree, path, old.is_some())
        }
    }
}

fn add(edit: &mut Edit<'_>, tree: &Tree, path: &[u8], replace: bool) -> Result {
    let options = AddOptions {
        replace,
        ..AddOptions::default()
    };
    edit.add(tree, path, &options).map(drop)
}
