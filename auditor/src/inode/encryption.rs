//! The context of an encrypted inode: its policy, followed by a nonce.

use std::num::NonZeroU32;

use fsaudit_formats::ext::checksum::crc32c;
use fsaudit_formats::ext::xattr;
use fsaudit_formats::rows::{InodeFlags, InodeRows};

use super::subject::Subject;
use crate::collector::Collector;
use crate::facts::{ContextFault, EncryptionContext};
use crate::survey::Policy;

// From Linux's `fs/crypto/fscrypt_private.h`.
const FSCRYPT_CONTEXT_V1: u8 = 1;
const FSCRYPT_CONTEXT_V2: u8 = 2;
const FSCRYPT_FILE_NONCE_SIZE: usize = 16;
/// The size of `struct fscrypt_context_v1`.
const CONTEXT_V1_SIZE: usize = 28;
/// The size of `struct fscrypt_context_v2`.
const CONTEXT_V2_SIZE: usize = 40;

/// Stands for every policy of a later version, which is not damage but cannot be compared. It is
/// even, and digests are odd.
const LATER_POLICY: Policy = Policy(NonZeroU32::new(2).unwrap());

/// Returns the inode's policy, if it has one.
#[inline]
pub(super) fn check(subject: Subject<'_>, found: &mut Collector) -> Option<Policy> {
    if !subject.inode.flagged(InodeFlags::ENCRYPT) {
        return None;
    }
    match stored_context(subject.rows).and_then(policy) {
        Ok(policy) => Some(policy),
        Err(fault) => {
            let inode = subject.number();
            found.add(EncryptionContext { inode, fault });
            None
        }
    }
}

fn stored_context(rows: &InodeRows) -> Result<&[u8], ContextFault> {
    rows.xattrs
        .iter()
        .find(|row| xattr::is_encryption_context(row.prefix, rows.bytes(row.name)))
        .map(|row| rows.bytes(row.value.0))
        .ok_or(ContextFault::Missing)
}

fn policy(context: &[u8]) -> Result<Policy, ContextFault> {
    let size = match context.first().copied() {
        Some(FSCRYPT_CONTEXT_V1) => CONTEXT_V1_SIZE,
        Some(FSCRYPT_CONTEXT_V2) => CONTEXT_V2_SIZE,
        Some(0) | None => return Err(ContextFault::Malformed),
        Some(_) => return Ok(LATER_POLICY),
    };
    if context.len() != size {
        return Err(ContextFault::Malformed);
    }
    let digest = crc32c(0, &context[..size - FSCRYPT_FILE_NONCE_SIZE]);
    Ok(Policy(NonZeroU32::MIN | digest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nonce_is_no_part_of_the_policy() {
        let context = [FSCRYPT_CONTEXT_V2; CONTEXT_V2_SIZE];
        let changed_at = |position: usize| {
            let mut other = context;
            other[position] = 9;
            policy(&other).unwrap()
        };
        assert_ne!(changed_at(23), policy(&context).unwrap());
        assert_eq!(changed_at(24), policy(&context).unwrap());
    }

    #[test]
    fn each_known_version_has_one_size() {
        assert_eq!(policy(&[]), Err(ContextFault::Malformed));
        assert_eq!(policy(&[0; 28]), Err(ContextFault::Malformed));
        assert_eq!(policy(&[1; 40]), Err(ContextFault::Malformed));
        assert_eq!(policy(&[2; 28]), Err(ContextFault::Malformed));
        assert_eq!(policy(&[3; 5]), Ok(LATER_POLICY));
    }
}
