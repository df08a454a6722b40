//! Each step of an edit sees what the steps before it have done.

use std::sync::Arc;

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{FileDevice, FileTime};
use fsaudit_tree::{Node, Tree};

use super::{AddOptions, Copies, Edit, Links};
use crate::error::{BadPath, Error, Result};
use crate::warning::Listener;
use crate::{Format, ImageFile, MkfsOptions, Original};

pub fn file(content: &[u8]) -> Node {
    Node::file(0o644, FileTime::default(), content.to_vec())
}

pub fn tree() -> Tree {
    let mut tree = Tree::empty(FileTime::default());
    tree.insert(b"/etc/hostname", file(b"box\n")).unwrap();
    tree.insert(b"/etc/motd", file(b"hello\n")).unwrap();
    tree.hard_link(b"/greeting", b"/etc/motd").unwrap();
    tree
}

pub fn original() -> Original {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.img");
    let options = MkfsOptions {
        size: Some(1 << 20),
        ..MkfsOptions::default()
    };
    let image = ImageFile::at(&path);
    image.mkfs_from(Format::Ext4, tree(), &options).unwrap();
    Original::open(Arc::new(FileDevice::open(&path).unwrap()), &[]).unwrap()
}

/// Plans `job` on the image of [`tree`], and puts the plan through both gates.
fn edit(job: impl FnOnce(&mut Edit<'_>) -> Result<()>) {
    let original = original();
    let (proposal, ()) = Edit::run(&original, &Listener::default(), job).unwrap();
    proposal.verify_edit(&original.image).unwrap();
}

fn add(edit: &mut Edit<'_>, path: &[u8], node: Node) -> Result<()> {
    edit.add(&Tree::of(node), path, &AddOptions::default())?;
    Ok(())
}

fn rename(edit: &mut Edit<'_>, from: &[u8], to: &[u8]) -> Result<()> {
    edit.rename_among(from, to, &mut Copies::default())
}

fn bytes_of(content: &fsaudit_tree::Content) -> Vec<u8> {
    let mut bytes = vec![0; content.size().try_into().unwrap()];
    content.read_over_zeros(0, &mut bytes).unwrap();
    bytes
}

fn links_of(edit: &mut Edit<'_>, path: &[u8]) -> Result<Option<u32>> {
    Ok(edit.metadata_at(path, Links::Keep)?.map(|it| it.links()))
}

#[test]
fn a_path_leads_through_a_new_link_and_a_new_directory() {
    edit(|edit| {
        edit.make_directories(b"/usr/share", None)?;
        let link = Node::symlink(FileTime::default(), b"usr/share".to_vec());
        add(edit, b"/share", link)?;
        add(edit, b"/share/note", file(b"new"))?;
        assert_eq!(bytes_of(&*edit.content_at(b"/usr/share/note")?), b"new");
        let kinds = [Links::Keep, Links::Follow].map(|it| edit.kind_at(b"/share", it).unwrap());
        assert_eq!(kinds, [FileKind::Symlink, FileKind::Directory].map(Some));
        Ok(())
    });
}

#[test]
fn a_moved_directory_takes_its_files_and_its_link_along() {
    edit(|edit| {
        edit.make_directories(b"/old", None)?;
        rename(edit, b"/etc", b"/old/etc")?;
        assert_eq!(links_of(edit, b"/etc/motd")?, None);
        assert_eq!(links_of(edit, b"/old")?, Some(3));
        assert_eq!(edit.names_in(b"/old/etc/..")?.collect::<Vec<_>>(), [b"etc"]);
        let refusal = rename(edit, b"/old", b"/old/etc/again");
        assert!(matches!(refusal, Err(Error::Path(BadPath::IntoItself(_)))));
        Ok(())
    });
}

#[test]
fn a_change_shows_under_every_name_of_a_file() {
    edit(|edit| {
        edit.link_or_replace(b"/greeting", b"/etc/hostname", true)?;
        edit.amend(b"/etc/motd", Links::Follow, |file| {
            file.set_permissions(0o600);
            file.content = Some(Arc::new(b"bye\n".to_vec().into()));
        })?;
        edit.remove(b"/etc/motd", false)?;
        let left = edit.metadata_at(b"/etc/hostname", Links::Keep)?.unwrap();
        assert_eq!((left.links(), left.mode().permissions()), (2, 0o600));
        assert_eq!(bytes_of(&*edit.content_at(b"/greeting")?), b"bye\n");
        Ok(())
    });
}

#[test]
fn content_outlives_its_file_and_its_inode() {
    edit(|edit| {
        let old = edit.content_at(b"/etc/hostname")?;
        edit.remove(b"/etc/hostname", false)?;
        add(edit, b"/etc/hostname", file(b"other\n"))?;
        assert_eq!(bytes_of(&old), b"box\n");
        assert_eq!(bytes_of(&*edit.content_at(b"/etc/hostname")?), b"other\n");
        Ok(())
    });
}
