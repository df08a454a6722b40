//! Compares what an inode says about its file.

use std::collections::BTreeMap;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::ReadError;
use fsaudit_formats::ext::xattr;

use crate::error::{Aspect, Result};

/// Values by their full names. One that cannot be read has none.
pub type Attributes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// The first of its type, permissions, owner, flags and device number that differs.
pub fn field_difference(old: &Metadata, new: &Metadata) -> Option<Aspect> {
    if old.kind() != new.kind() {
        Some(Aspect::Type)
    } else if old.mode() != new.mode() {
        Some(Aspect::Mode)
    } else if (old.uid(), old.gid()) != (new.uid(), new.gid()) {
        Some(Aspect::Owner)
    } else if old.flags().chosen_by_user() != new.flags().chosen_by_user() {
        Some(Aspect::Flags)
    } else if old.device() != new.device() {
        Some(Aspect::Device)
    } else {
        None
    }
}

/// The attribute that holds inline data is left out, since it counts as content.
pub fn attributes(image: &Image<'_>, file: &Metadata) -> Result<Attributes> {
    let mut values = Attributes::new();
    for attribute in file.attributes() {
        if is_inline_data(&attribute.name) {
            continue;
        }
        let value = match image.attribute_value(file, &attribute.name) {
            Err(ReadError::File(_)) => None,
            value => value?,
        };
        values.insert(attribute.name, value);
    }
    Ok(values)
}

pub(super) fn is_inline_data(full_name: &[u8]) -> bool {
    xattr::split_name(full_name).is_some_and(|(index, name)| xattr::is_inline_data(index, name))
}
