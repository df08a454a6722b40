//! Lists a tar archive as it would be unpacked.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsaudit_base::budget::Budget;
use fsaudit_base::convert::Convert;
use fsaudit_formats::{Device, ReadError};

use super::entry::{EXECUTABLE, Member, MemberKind, Storage};
use crate::tar::member::{Cursor, LNKTYPE, SYMTYPE};
use crate::tar::{Fault, sparse};

/// The members in the order of their names, and how many bytes of data follow the end mark. Of
/// several members with one name, the last counts.
pub(super) fn members(
    archive: &Arc<dyn Device>,
    budget: &Budget,
) -> Result<(Vec<Member>, u64), ReadError> {
    let mut by_name: BTreeMap<Vec<u8>, Member> = BTreeMap::new();
    let mut held = 0;
    let mut cursor = Cursor::new(&**archive);
    while let Some(header) = cursor.next_member()? {
        let kind = if header.has_regular_type() && !header.is_directory() {
            MemberKind::File(Storage::InTar(sparse::content(
                archive,
                &header,
                &mut cursor,
            )?))
        } else {
            cursor.skip(header.stored_size()?)?;
            match header.type_flag() {
                _ if header.is_directory() => MemberKind::Directory,
                SYMTYPE => MemberKind::Symlink(Storage::InHeader(header.link.clone())),
                LNKTYPE => {
                    let first = by_name.get(without_dot(&header.link));
                    first.ok_or(Fault::Malformed("a hard link"))?.kind.clone()
                }
                _ => MemberKind::Special,
            }
        };
        let (size, map_bytes) = match &kind {
            MemberKind::File(Storage::InTar(content)) => {
                (content.size(), size_of_val(&content.segments[..]))
            }
            MemberKind::Symlink(Storage::InHeader(target)) => (0, target.len()),
            _ => (0, 0),
        };
        let name = without_dot(&header.path).to_vec();
        held += size_of::<Member>() + 2 * name.len() + map_bytes;
        budget.may_hold(held.to_u64())?;
        let is_executable = header
            .header
            .mode()
            .is_ok_and(|mode| mode & EXECUTABLE != 0);
        by_name.insert(
            name.clone(),
            Member {
                name,
                kind,
                size,
                is_executable,
            },
        );
    }
    Ok((by_name.into_values().collect(), cursor.trailing_data()?))
}

fn without_dot(path: &[u8]) -> &[u8] {
    path.strip_prefix(b"./").unwrap_or(path)
}
