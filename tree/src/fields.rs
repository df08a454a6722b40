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
    /// The file's type and permissions.
    pub mode: Mode,
    /// Who owns the file.
    pub owner: Owner,
    /// The flags that `chattr` sets.
    pub flags: Option<InodeFlags>,
    /// The number of a device.
    pub device: Option<DeviceNumber>,
    /// The file's extended attributes, as system calls have them.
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
        let names = file.attributes().map(|it| it.name);
        for name in names.filter(|name| name != INLINE_DATA_ATTRIBUTE) {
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
        fn both_differ<T: PartialEq>(one: Option<T>, other: Option<T>) -> bool {
            one.zip(other).is_some_and(|(one, other)| one != other)
        }
        let has_same_attributes =
            self.attributes == other.attributes && self.unreadable == other.unreadable;
        let differ = [
            (Field::Type, self.mode.kind() != other.mode.kind()),
            (Field::Device, both_differ(self.device, other.device)),
            (Field::Mode, self.mode != other.mode),
            (Field::Owner, self.owner != other.owner),
            (Field::Flags, both_differ(self.flags, other.flags)),
            (Field::Attributes, !has_same_attributes),
        ];
        differ
            .into_iter()
            .filter_map(|(field, differs)| differs.then_some(field))
    }
}
