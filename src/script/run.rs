//! Does one command of a script, as the shell's command of that name would.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use fsaudit_base::host::name_bytes;
use fsaudit_base::path::{join, split};
use fsaudit_builder::error::{BadPath, Error};
use fsaudit_builder::{AddOptions, Amendment, Edit, Links, Owner};
use fsaudit_editor::clock::Clock;
use fsaudit_formats::DeviceNumber;
use fsaudit_formats::rows::{FileKind, Mode};
use fsaudit_tree::{Body, CAPABILITY_ATTRIBUTE, Node, Tree};

use super::Command;
use super::operands::attribute_value;

type Result<T = ()> = std::result::Result<T, Error>;

/// What the usual umask leaves of a new file's.
const PLAIN_PERMISSIONS: u16 = 0o644;

impl Command {
    pub(super) fn run(&self, edit: &mut Edit<'_>) -> Result {
        let now = Clock::read()?.now;
        match self {
            Self::Mkdir { parents, paths } => each(paths, |path| {
                let mut options = AddOptions::default();
                options.parents = *parents;
                if !(*parents && is_directory(edit, path)?) {
                    let end = path.iter().rposition(|&byte| byte != b'/');
                    let path = end.map_or(path, |last| &path[..=last]);
                    edit.add(&Tree::empty(now), path, &options)?;
                }
                Ok(())
            }),
            Self::Put { host, path } => put(edit, host, name_bytes(path)),
            Self::Rm {
                recursive,
                force,
                paths,
            } => each(paths, |path| match edit.kind_at(path, Links::Keep)? {
                None if *force => Ok(()),
                Some(FileKind::Directory) if !recursive => {
                    Err(BadPath::IsDirectory(path.into()).into())
                }
                _ => edit.remove(path, *recursive).map(drop),
            }),
            Self::Mv { from, to } => {
                let to = destination(edit, name_bytes(from), name_bytes(to))?;
                edit.rename(name_bytes(from), &to)
            }
            Self::Ln {
                symbolic,
                force,
                target,
                path,
            } => {
                let target = name_bytes(target);
                let path = destination(edit, target, name_bytes(path))?;
                if *force
                    && edit
                        .kind_at(&path, Links::Keep)?
                        .is_some_and(|it| it != FileKind::Directory)
                {
                    edit.remove(&path, false)?;
                }
                match symbolic {
                    true => create(edit, &path, Node::symlink(now, target.to_vec())),
                    false => edit.link(target, &path),
                }
            }
            &Self::Mknod {
                ref path,
                kind,
                major,
                minor,
            } => {
                let mode = Mode::new(kind.into(), PLAIN_PERMISSIONS);
                let number = major.zip(minor).filter(|_| mode.kind() != FileKind::Fifo);
                let device = number.map(|(major, minor)| DeviceNumber { major, minor });
                create(
                    edit,
                    name_bytes(path),
                    Node::special(mode, now, device.unwrap_or_default()),
                )
            }
            Self::Chmod { mode, paths } => amend(edit, paths, Links::Follow, |file| {
                let is_directory = file.kind() == FileKind::Directory;
                file.set_permissions(mode.apply(file.permissions(), is_directory));
            }),
            Self::Chown {
                of_link,
                owner,
                paths,
            } => {
                let links = if *of_link { Links::Keep } else { Links::Follow };
                amend(edit, paths, links, |file| {
                    file.owner.uid = owner.uid.unwrap_or(file.owner.uid);
                    file.owner.gid = owner.gid.unwrap_or(file.owner.gid);
                })
            }
            Self::Touch { time, paths } => each(paths, |path| {
                if edit.kind_at(path, Links::Follow)?.is_none() {
                    create(edit, path, Node::file(PLAIN_PERMISSIONS, now, Vec::new()))?;
                }
                edit.amend(path, Links::Follow, |file| file.time = time.or(Some(now)))
            }),
            Self::Setxattr { path, name, value } => {
                let value = attribute_value(name_bytes(value));
                set_attribute(edit, name_bytes(path), name_bytes(name), value)
            }
            Self::Setcap { capabilities, path } => {
                let path = name_bytes(path);
                if edit
                    .kind_at(path, Links::Follow)?
                    .is_some_and(|it| it != FileKind::File)
                {
                    return Err(BadPath::NotRegular(path.into()).into());
                }
                set_attribute(edit, path, CAPABILITY_ATTRIBUTE, capabilities.0.clone())
            }
            Self::Chattr { flags, paths } => amend(edit, paths, Links::Keep, |file| {
                file.flags = flags.apply(file.flags)
            }),
            Self::Label { label } => edit.set_label(name_bytes(label)),
            &Self::Uuid { uuid } => edit.set_uuid(uuid),
        }
    }
}

fn each(paths: &[OsString], mut act: impl FnMut(&[u8]) -> Result) -> Result {
    paths.iter().try_for_each(|path| act(name_bytes(path)))
}

fn amend(
    edit: &mut Edit<'_>,
    paths: &[OsString],
    links: Links,
    change: impl Fn(&mut Amendment),
) -> Result {
    each(paths, |path| edit.amend(path, links, &change))
}

fn set_attribute(edit: &mut Edit<'_>, path: &[u8], name: &[u8], value: Vec<u8>) -> Result {
    edit.amend(path, Links::Follow, |file| {
        _ = file.attributes.insert(name.to_vec(), value)
    })
}

fn create(edit: &mut Edit<'_>, path: &[u8], node: Node) -> Result {
    edit.add(&Tree::of(node), path, &AddOptions::default())
        .map(drop)
}

fn is_directory(edit: &mut Edit<'_>, path: &[u8]) -> Result<bool> {
    Ok(edit.kind_at(path, Links::Follow)? == Some(FileKind::Directory))
}

/// Into `path` under the last name of `source`, if that is a directory or must be one.
fn destination(edit: &mut Edit<'_>, source: &[u8], path: &[u8]) -> Result<Vec<u8>> {
    Ok(match path.ends_with(b"/") || is_directory(edit, path)? {
        true => join(path, split(source).1),
        false => path.to_vec(),
    })
}

/// A new file gets the mode of `host`, and belongs to root. An old one gets only the content.
fn put(edit: &mut Edit<'_>, host: &Path, path: &[u8]) -> Result {
    if host.is_dir() {
        return Err(BadPath::NotRegular(name_bytes(host).into()).into());
    }
    let clock = Clock::read()?;
    let mut node = Tree::from_bytes_of(host, clock.now)?.root().clone();
    let path = destination(edit, name_bytes(host), path)?;
    if let (Some(_), Body::File(content)) = (edit.kind_at(&path, Links::Follow)?, node.body()) {
        return edit.amend(&path, Links::Follow, |file| {
            file.content = Some(Arc::clone(content));
            file.time = Some(clock.mtime_for(node.modified));
        });
    }
    node.owner = Owner::default();
    node.attributes.clear();
    create(edit, &path, node)
}
