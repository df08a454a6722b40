//! The fields of a file that an edit can change.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::FileTime;
use fsaudit_formats::rows::{FileKind, InodeFlags};
use fsaudit_tree::{Content, Owner, acl_with_permissions};

use crate::conservation::attributes;
use crate::error::Result;

/// What a file is to be like. It starts as what the file is like.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Amendment {
    pub(crate) kind: FileKind,
    pub(crate) permissions: u16,
    /// Who owns it.
    pub owner: Owner,
    /// Those that `chattr` sets.
    pub flags: InodeFlags,
    /// Its extended attributes, as system calls have them.
    pub attributes: BTreeMap<Vec<u8>, Vec<u8>>,
    /// A new time of modification and of access.
    pub time: Option<FileTime>,
    /// New content for a regular file, under all its names.
    pub content: Option<Arc<Content>>,
}

impl Amendment {
    /// One that changes nothing.
    pub fn of(image: &Image<'_>, file: &Metadata) -> Result<Self> {
        let attributes = attributes(image, file)?.into_iter();
        Ok(Self {
            kind: file.kind(),
            permissions: file.mode().permissions(),
            owner: Owner {
                uid: file.uid(),
                gid: file.gid(),
            },
            flags: file.flags().chosen_by_user(),
            attributes: attributes
                .filter_map(|(name, value)| Some((name, value?)))
                .collect(),
            time: None,
            content: None,
        })
    }

    /// What the file is.
    pub fn kind(&self) -> FileKind {
        self.kind
    }

    /// The low twelve bits of its mode.
    pub fn permissions(&self) -> u16 {
        self.permissions
    }

    /// Changes its access list too, as `chmod` does.
    pub fn set_permissions(&mut self, permissions: u16) {
        self.permissions = permissions;
        acl_with_permissions(&mut self.attributes, permissions);
    }
}
