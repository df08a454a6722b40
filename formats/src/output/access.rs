//! Who owns an output, and who may read it.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::process::geteuid;
use xattr::FileExt;

use crate::Escaped;

const ACL: &str = "system.posix_acl_access";
/// The attributes that vouch for the old content, or lend rights to it.
const BOUND_TO_CONTENT: [&str; 3] = ["security.capability", "security.evm", "security.ima"];
const ROOT: u32 = 0;
const PERMISSION_BITS: u32 = 0o7777;
const GROUP_BITS: u32 = 0o070;
const OTHER_BITS: u32 = 0o007;
/// The bits that let the group and the others read.
const READ_BITS: u32 = 0o044;

/// What an output does not keep of the file that it replaces.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotKept {
    /// The owner or the group.
    #[error("{} could not be given the owner of the file that it replaces", Escaped::path(.0))]
    Owner(PathBuf),
    /// An extended attribute.
    #[error("{} could not be given the attribute {} of the file that it replaces", Escaped::path(.0), Escaped::path(.1))]
    Attribute(PathBuf, PathBuf),
    /// The permissions of the group or of the others.
    #[error("{} has been made more private, so that its new content gains no readers", Escaped::path(.0))]
    Mode(PathBuf),
}

/// Who may use a file. By default that is nobody but root.
#[derive(Clone, Debug, Default)]
pub(super) struct Access {
    uid: u32,
    gid: u32,
    mode: u32,
    acl: Option<Vec<u8>>,
}

impl Access {
    /// The access to the file at `path`. The file is not opened, since to close it again would cost
    /// the process its lock.
    pub fn at(path: &Path) -> io::Result<Self> {
        Ok(Self::new(&path.metadata()?, xattr::get_deref(path, ACL)))
    }

    fn of(file: &File) -> io::Result<Self> {
        Ok(Self::new(&file.metadata()?, file.get_xattr(ACL)))
    }

    fn new(metadata: &Metadata, acl: io::Result<Option<Vec<u8>>>) -> Self {
        Self {
            uid: metadata.uid(),
            gid: metadata.gid(),
            mode: metadata.mode() & PERMISSION_BITS,
            // A host that has no ACLs answers with an error.
            acl: acl.unwrap_or_default(),
        }
    }

    pub fn is_public(&self) -> bool {
        /// An ACL has a version of 4 bytes, and then entries of 8 whose third byte is `rwx`.
        const FIRST_PERMISSIONS: usize = 6;
        let entries = self.acl.iter().flatten().skip(FIRST_PERMISSIONS);
        self.mode & READ_BITS == READ_BITS && entries.step_by(8).all(|rwx| rwx & 4 != 0)
    }

    /// Whoever runs the job has read the images. Another user's groups are not known.
    pub fn has_owner_who_may_read(&self, images: &[Self]) -> bool {
        let may_read = |image: &Self| image.is_public() || image.uid == self.uid;
        [ROOT, geteuid().as_raw()].contains(&self.uid) || images.iter().all(may_read)
    }

    /// Whether all who may read the file, apart from its owner, may read `model` too.
    fn is_as_private_as(&self, model: &Self) -> bool {
        // To search a folder is enough to read what is in it.
        let readers = (self.mode | self.mode << 2) & READ_BITS;
        let has_same_classes = self.gid == model.gid && self.acl == model.acl;
        readers == 0 || model.is_public() || has_same_classes && readers & !model.mode == 0
    }
}

/// Takes from the others, and then from the group, what they may not do with each of `models`.
/// Says whether it took anything.
pub(super) fn narrow(file: &File, models: &[Access]) -> io::Result<bool> {
    let mut has_changed = false;
    for bits in [OTHER_BITS, GROUP_BITS] {
        let access = Access::of(file)?;
        if !models.iter().all(|model| access.is_as_private_as(model)) {
            // With an ACL, the group's bits are the mask, so its named entries lose their rights too.
            // A host without permissions, such as FAT, refuses the change and cannot do better.
            _ = file.set_permissions(Permissions::from_mode(access.mode & !bits));
            has_changed = true;
        }
    }
    Ok(has_changed)
}

/// Lets only the readers of `images` read a new file, and only as far as the umask allows.
pub(super) fn share_like(file: &File, images: &[Access]) -> io::Result<()> {
    let is_for_group = |image: &&Access| !image.is_public() && image.mode & READ_BITS != 0;
    if let Some(image) = images.iter().find(is_for_group) {
        // If the file cannot go to the image's group, its own group gets no rights.
        _ = fchown(file, None, Some(image.gid));
    }
    narrow(file, images).map(drop)
}

/// Gives `file` the owner, attributes and mode of the file at `path`.
pub(super) fn inherit(file: &File, path: &Path, images: &[Access]) -> io::Result<Vec<NotKept>> {
    let mut not_kept = Vec::new();
    let access = Access::at(path)?;
    // The folder may have passed on an ACL.
    _ = file.remove_xattr(ACL);
    for name in xattr::list(path).into_iter().flatten() {
        let copy = || file.set_xattr(&name, &xattr::get(path, &name)?.unwrap_or_default());
        if !BOUND_TO_CONTENT.iter().any(|bound| name == *bound) && copy().is_err() {
            not_kept.push(NotKept::Attribute(path.to_owned(), name.into()));
        }
    }

    let may_own = access.has_owner_who_may_read(images);
    let has_group = fchown(file, None, Some(access.gid)).is_ok();
    let has_owner = may_own && fchown(file, Some(access.uid), None).is_ok();
    if !has_group || !has_owner {
        not_kept.push(NotKept::Owner(path.to_owned()));
    }

    file.set_permissions(Permissions::from_mode(access.mode))?;
    if narrow(file, &[images, &[access]].concat())? {
        not_kept.push(NotKept::Mode(path.to_owned()));
    }
    Ok(not_kept)
}
