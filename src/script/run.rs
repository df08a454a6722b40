//! Does one command of a script, as the shell's command of that name would.

use std::ffi::OsString;

use fsaudit_builder::{Amendment, Clock, Copies, Edit, Links};
use fsaudit_formats::host::name_bytes;
use fsaudit_formats::rows::{FileKind, Mode};
use fsaudit_formats::{DeviceNumber, Escaped, FileTime};
use fsaudit_tree::{CAPABILITY_ATTRIBUTE, Node};

use super::command::{Command, Mknod};
use super::letters::FlagChange;
use super::names::{ln, mv, put, rm};
use super::operands::{NodeKind, attribute_value};
use super::owners::Owners;
use super::paths::{Result, behind_links, create, refusal};

/// What programs ask for when they make a file or a directory, before the umask.
const FILE_PERMISSIONS: u16 = 0o666;
const DIRECTORY_PERMISSIONS: u16 = 0o777;

impl Command {
    pub(super) fn run(self, edit: &mut Edit<'_>, owners: &mut Owners) -> Result {
        let clock = Clock::read()?;
        let now = clock.now;
        match self {
            Self::Mkdir { parents, paths } => each(&paths, |path| match parents {
                true => edit.make_directories(path, None),
                false => create(edit, path, Node::directory(DIRECTORY_PERMISSIONS, now)),
            }),
            Self::Put { recursive, files } => {
                files.each(edit, Links::Follow, false, |edit, host, path| {
                    put(edit, host, path, recursive, clock)
                })
            }
            Self::Rm {
                recursive,
                force,
                paths,
            } => each(&paths, |path| rm(edit, path, recursive, force)),
            Self::Mv { files, .. } => {
                let mut copies = Copies::default();
                files.each(edit, Links::Follow, false, |edit, from, to| {
                    mv(edit, from, to, &mut copies)
                })
            }
            Self::Ln(options) => {
                let links = links(options.no_dereference);
                let link =
                    |edit: &mut Edit<'_>, to: &[u8], path: &[u8]| ln(edit, to, path, &options, now);
                options.files.each(edit, links, options.symbolic, link)
            }
            Self::Mknod(node) => mknod(edit, &node, now),
            Self::Chmod {
                recursive,
                mode,
                paths,
            } => each(&paths, |path| {
                let change = |file: &mut Amendment| {
                    let is_directory = file.kind() == FileKind::Directory;
                    file.set_permissions(mode.apply(file.permissions(), is_directory));
                };
                match recursive {
                    true => {
                        edit.amend_all(path, Links::Follow, |it| it != FileKind::Symlink, change)
                    }
                    false => edit.amend(path, Links::Follow, change),
                }
            }),
            Self::Chown {
                recursive,
                of_link,
                owner,
                paths,
            } => {
                let [uid, gid] = owners.resolve(edit, name_bytes(&owner))?;
                let change = |file: &mut Amendment| {
                    file.owner.uid = uid.unwrap_or(file.owner.uid);
                    file.owner.gid = gid.unwrap_or(file.owner.gid);
                };
                each(&paths, |path| match recursive {
                    true => edit.amend_all(path, Links::Keep, |_| true, change),
                    false => edit.amend(path, links(of_link), change),
                })
            }
            Self::Touch { time, paths } => {
                each(&paths, |path| touch(edit, path, time.unwrap_or(now), now))
            }
            Self::Setxattr { path, name, value } => {
                let value = attribute_value(name_bytes(&value)).map_err(refusal)?;
                edit.set_attribute(name_bytes(&path), name_bytes(&name), Some(value))
            }
            Self::Removexattr { path, name } => {
                edit.set_attribute(name_bytes(&path), name_bytes(&name), None)
            }
            Self::Setcap { capabilities, path } => {
                let path = name_bytes(&path);
                require_kind(edit, path, &[FileKind::File])?;
                edit.set_attribute(path, CAPABILITY_ATTRIBUTE, capabilities.0)
            }
            Self::Chattr { flags, paths } => {
                let parse = |word: &OsString| FlagChange::parse(word.to_str()?).ok();
                let further = paths.iter().map_while(parse);
                let changes: Vec<_> = [flags].into_iter().chain(further).collect();
                let paths = &paths[changes.len() - 1..];
                if paths.is_empty() {
                    return Err(refusal("chattr needs a path after its flags"));
                }
                let apply = |old| changes.iter().fold(old, |flags, it| it.apply(flags));
                each(paths, |path| {
                    require_kind(edit, path, &[FileKind::File, FileKind::Directory])?;
                    edit.amend(path, Links::Keep, |it| it.flags = apply(it.flags))
                })
            }
            Self::Label { label } => edit.set_label(name_bytes(&label)),
            Self::Uuid { uuid } => edit.set_uuid(uuid),
            Self::Trim => edit.trim(),
        }
    }
}

fn each(paths: &[OsString], mut act: impl FnMut(&[u8]) -> Result) -> Result {
    paths.iter().try_for_each(|path| act(name_bytes(path)))
}

fn links(are_kept: bool) -> Links {
    if are_kept { Links::Keep } else { Links::Follow }
}

/// Neither setcap nor chattr follows a link at the end of a path.
fn require_kind(edit: &mut Edit<'_>, path: &[u8], kinds: &[FileKind]) -> Result {
    match edit.kind_at(path, Links::Keep)? {
        Some(kind) if !kinds.contains(&kind) => Err(refusal(format_args!(
            "{} is {}, which this command cannot change",
            Escaped(path),
            kind.noun()
        ))),
        _ => Ok(()),
    }
}

fn mknod(edit: &mut Edit<'_>, node: &Mknod, now: FileTime) -> Result {
    let why = "a major and a minor number are required for c and b, and none for p";
    let (kind, device) = match (node.kind, &node.numbers[..]) {
        (NodeKind::P, []) => (FileKind::Fifo, DeviceNumber::default()),
        (NodeKind::C, &[major, minor]) => (FileKind::CharDevice, DeviceNumber { major, minor }),
        (NodeKind::B, &[major, minor]) => (FileKind::BlockDevice, DeviceNumber { major, minor }),
        _ => return Err(refusal(why)),
    };
    let special = Node::special(Mode::new(kind, FILE_PERMISSIONS), now, device);
    create(edit, name_bytes(&node.path), special)
}

/// A link that leads nowhere gets its file made.
fn touch(edit: &mut Edit<'_>, path: &[u8], time: FileTime, now: FileTime) -> Result {
    if path == b"-" {
        let why = "for touch, - is standard output; write ./- for a file";
        return Err(refusal(why));
    }
    if edit.kind_at(path, Links::Follow)?.is_none() {
        let path = behind_links(edit, path)?;
        create(edit, &path, Node::file(FILE_PERMISSIONS, now, Vec::new()))?;
    }
    edit.amend(path, Links::Follow, |file| file.time = Some(time))
}
