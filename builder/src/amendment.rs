//! The fields of a file that an edit can change.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::FileTime;
use fsaudit_formats::ext::acl::{Acl, acl_with_permissions};
use fsaudit_formats::rows::{FileKind, InodeFlags, Mode};
use fsaudit_tree::{CAPABILITY_ATTRIBUTE, Content, Fields, Owner, is_capability_value};

use crate::error::{Result, Unstorable};

// From Linux's `linux/limits.h`.
const XATTR_NAME_MAX: usize = 255;
pub(crate) const XATTR_SIZE_MAX: usize = 65536;
pub(crate) const VALUE_TOO_LONG: &str = "a value has at most 65536 bytes";
/// The namespaces in which `setxattr` takes any name.
const NAMESPACES: [&str; 4] = ["user.", "trusted.", "security.", "gnu."];

/// What a file is to be like. An amendment starts as what the file is like.
#[derive(Clone, Debug)]
pub struct Amendment {
    pub(crate) kind: FileKind,
    pub(crate) permissions: u16,
    /// Who owns the file.
    pub owner: Owner,
    /// The flags that `chattr` sets.
    pub flags: InodeFlags,
    /// The file's extended attributes, as system calls have them.
    pub attributes: BTreeMap<Vec<u8>, Vec<u8>>,
    /// A new time of modification and, unless there is new content, of access.
    pub time: Option<FileTime>,
    /// New content for a regular file, under all its names.
    pub content: Option<Arc<Content>>,
}

impl Amendment {
    /// An amendment of `file` that changes nothing.
    pub fn of(image: &Image<'_>, file: &Metadata) -> Result<Self> {
        let fields = Fields::of_file(image, file)?;
        Ok(Self {
            kind: file.kind(),
            permissions: file.mode().permissions(),
            owner: fields.owner,
            flags: fields.flags.unwrap_or_default(),
            attributes: fields.attributes.into_owned(),
            time: None,
            content: None,
        })
    }

    pub(crate) fn fields(&self) -> Fields<'_> {
        Fields {
            mode: Mode::new(self.kind, self.permissions),
            owner: self.owner,
            flags: Some(self.flags),
            device: None,
            attributes: Cow::Borrowed(&self.attributes),
            unreadable: Vec::new(),
        }
    }

    /// What the file is.
    pub fn kind(&self) -> FileKind {
        self.kind
    }

    /// The low twelve bits of the file's mode.
    pub fn permissions(&self) -> u16 {
        self.permissions
    }

    /// Sets the permissions, and changes the file's access list too, as `chmod` does.
    pub fn set_permissions(&mut self, permissions: u16) {
        self.permissions = permissions;
        acl_with_permissions(&mut self.attributes, permissions);
    }

    /// Does what `setxattr` does on Linux with each attribute that `old` has otherwise, or refuses
    /// as that would. An access list changes the mode too, and an empty list stands for none.
    pub fn settle_attributes(&mut self, old: &Self) -> Result<()> {
        for (name, value) in &self.attributes.clone() {
            if old.attributes.get(name) == Some(value) {
                continue;
            }
            if let Some(fault) = self.attribute_fault(name, value) {
                return Err(Unstorable::RefusedAttribute(name[..].into(), fault).into());
            }
            match (
                &name[..],
                Acl::from_value(value).filter(|it| !it.is_empty()),
            ) {
                (Acl::ACCESS | Acl::DEFAULT, None) => _ = self.attributes.remove(name),
                (Acl::ACCESS, Some(list)) => {
                    self.permissions = self.permissions & !0o777 | list.permissions();
                    list.store(&mut self.attributes, self.permissions);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn attribute_fault(&self, name: &[u8], value: &[u8]) -> Option<&'static str> {
        let is_directory = self.kind == FileKind::Directory;
        let is_in = |space: &str| name.len() > space.len() && name.starts_with(space.as_bytes());
        Some(match name {
            _ if name.len() > XATTR_NAME_MAX => "a name has at most 255 bytes",
            _ if value.len() > XATTR_SIZE_MAX => VALUE_TOO_LONG,
            Acl::ACCESS | Acl::DEFAULT => match Acl::from_value(value) {
                _ if self.kind == FileKind::Symlink => "a symbolic link has no access list",
                None if value.is_empty() => return None,
                Some(list) if list.is_empty() => return None,
                _ if name == Acl::DEFAULT && !is_directory => "only a directory has a default list",
                Some(list) if list.is_valid() => return None,
                _ => "the value is no valid access list",
            },
            CAPABILITY_ATTRIBUTE if !is_capability_value(value) => {
                "the value is no set of capabilities"
            }
            _ if is_in("user.") && !is_directory && self.kind != FileKind::File => {
                "only regular files and directories have attributes in 'user.'"
            }
            _ if NAMESPACES.into_iter().any(is_in) => return None,
            _ => "it is no name in 'user.', 'trusted.', 'security.' or 'gnu.', and no access list",
        })
    }
}
