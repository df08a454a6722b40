//! What a file is like, apart from its content, its times and its names. `diff` and the builder's
//! gates compare files by this record.

use std::borrow::Cow;
use std::collections::BTreeMap;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::rows::{InodeFlags, Mode};
use fsaudit_formats::{DeviceNumber, ReadError};

use crate::{Body, Field, Node, Owner};

/// The attribute that holds the rest of inline data. It counts as content.
pub const INLINE_DATA_ATTRIBUTE: &[u8] = b"system.data";

/// The fields of a file. One that is absent on either side is not compared.
#[derive(Clone, Debug)]
pub struct Fields<'a> {
    /// Its type and permissions.
    pub mode: Mode,
    /// Who owns it.
    pub owner: Owner,
    /// The flags that `chattr` sets.
    pub flags: Option<InodeFlags>,
    /// The number of a device.
    pub device: Option<DeviceNumber>,
    /// Its extended attributes, as system calls have them.
    pub attributes: Cow<'a, BTreeMap<Vec<u8>, Vec<u8>>>,
    /// The names of the attributes whose values cannot be read.
    pub unreadable: Vec<Vec<u8>>,
}

impl<'a> Fields<'a> {
    /// The fields of a file in a tree.
    pub fn of_node(node: &'a Node) -> Self {
        Self {
            mode: node.mode,
            owner: node.owner,
            flags: node.flags,
            device: if let Body::Special(device) = node.body {
                Some(device)
            } else {
                None
            },
            attributes: Cow::Borrowed(&node.attributes),
            unreadable: Vec::new(),
        }
    }

    /// The fields of a file in an image.
    pub fn of_file(image: &Image<'_>, file: &Metadata) -> Result<Self, ReadError> {
        let (mut attributes, mut unreadable) = (BTreeMap::new(), Vec::new());
        for name in file
            .attributes()
            .map(|it| it.name)
            .filter(|name| name != INLINE_DATA_ATTRIBUTE)
        {
            match image.attribute_value(file, &name) {
                Err(ReadError::File(_)) => unreadable.push(name),
                value => attributes.extend(value?.map(|value| (name, value))),
            }
        }
        let (uid, gid) = (file.uid(), file.gid());
        Ok(Self {
            mode: file.mode(),
            owner: Owner { uid, gid },
            flags: Some(file.flags().chosen_by_user()),
            device: file.device(),
            attributes: Cow::Owned(attributes),
            unreadable,
        })
    }

    /// The fields in which `other` differs.
    pub fn differences(&self, other: &Fields<'_>) -> impl Iterator<Item = Field> + use<> {
        let differ = [
            (Field::Type, self.mode.kind() != other.mode.kind()),
            (
                Field::Device,
                self.device.zip(other.device).is_some_and(|(a, b)| a != b),
            ),
            (Field::Mode, self.mode != other.mode),
            (Field::Owner, self.owner != other.owner),
            (
                Field::Flags,
                self.flags.zip(other.flags).is_some_and(|(a, b)| a != b),
            ),
            (
                Field::Attributes,
                (&self.attributes, &self.unreadable) != (&other.attributes, &other.unreadable),
            ),
        ];
        differ
            .into_iter()
            .filter_map(|(field, differs)| differs.then_some(field))
    }
}
