//! File capabilities as `setcap` spells them, and as Linux stores them.

use fsaudit_formats::{high32, low32};
/// The attribute that holds capabilities.
pub const CAPABILITY_ATTRIBUTE: &[u8] = b"security.capability";

// From Linux's `linux/capability.h`.
const VFS_CAP_REVISION_2: u32 = 0x0200_0000;
const VFS_CAP_REVISION_3: u32 = 0x0300_0000;
const XATTR_CAPS_SZ_2: usize = 20;
const VFS_CAP_FLAGS_EFFECTIVE: u32 = 1;
/// The names of the capabilities, in the order of their numbers.
const NAMES: &str = "chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap \
    linux_immutable net_bind_service net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module \
    sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin sys_boot sys_nice sys_resource sys_time \
    sys_tty_config mknod lease audit_write audit_control setfcap mac_override mac_admin syslog \
    wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore";
const OPERATORS: [char; 3] = ['=', '+', '-'];

/// The effective, the inheritable and the permitted capabilities, in the order of the letters
/// `eip`.
type Sets = [u64; 3];

/// The value of [`CAPABILITY_ATTRIBUTE`] for a text such as `cap_net_raw,cap_chown+ep`, if Linux
/// can hold it.
pub fn capability_value(text: &str) -> Option<Vec<u8>> {
    let mut sets = Sets::default();
    let mut clauses = text.split_whitespace().peekable();
    clauses.peek()?;
    for clause in clauses {
        apply(clause, &mut sets)?;
    }
    let [effective, inheritable, permitted] = sets;
    // A file has one bit for all that are effective.
    let flags = match effective {
        0 => 0,
        _ if (permitted | inheritable) & !effective == 0 => VFS_CAP_FLAGS_EFFECTIVE,
        _ => return None,
    };
    let halves = [low32, high32].map(|half: fn(u64) -> u32| [permitted, inheritable].map(half));
    let words = [&[VFS_CAP_REVISION_2 | flags], halves.as_flattened()].concat();
    Some(words.into_iter().flat_map(u32::to_le_bytes).collect())
}

/// Whether Linux lets [`CAPABILITY_ATTRIBUTE`] have this value. Revision 3 ends with the number of
/// a user.
pub fn is_capability_value(value: &[u8]) -> bool {
    let magic = value.first_chunk().map_or(0, |&it| u32::from_le_bytes(it));
    let revision = magic & !VFS_CAP_FLAGS_EFFECTIVE;
    match (revision, value.get(XATTR_CAPS_SZ_2..)) {
        (VFS_CAP_REVISION_2, Some([])) => true,
        (VFS_CAP_REVISION_3, Some(user @ [_, _, _, _])) => user != [0xff; 4],
        _ => false,
    }
}

/// Only the first action of a clause may be `=`, and only that may go without letters. A clause
/// without names is for all capabilities, and must be that action alone.
fn apply(clause: &str, sets: &mut Sets) -> Option<()> {
    let (names, actions) = clause.split_at(clause.find(OPERATORS)?);
    let is_lone_assignment = actions.starts_with('=') && !actions.contains(['+', '-']);
    let chosen = bits_of(match names {
        "" if is_lone_assignment => "all",
        names => names,
    })?;
    let all_letters = actions.split(OPERATORS).skip(1);
    for ((at, operator), letters) in actions.match_indices(OPERATORS).zip(all_letters) {
        match operator {
            "=" if at == 0 => *sets = sets.map(|set| set & !chosen),
            "+" | "-" if !letters.is_empty() => {}
            _ => return None,
        }
        for letter in letters.chars() {
            match (operator, "eip".find(letter)?) {
                ("-", set) => sets[set] &= !chosen,
                (_, set) => sets[set] |= chosen,
            }
        }
    }
    Some(())
}

fn bits_of(names: &str) -> Option<u64> {
    let names = names.to_ascii_lowercase();
    names.split(',').try_fold(0, |bits, name| {
        let more = match name.strip_prefix("cap_") {
            Some(name) => 1 << NAMES.split(' ').position(|known| known == name)?,
            None if name == "all" => (1 << NAMES.split(' ').count()) - 1,
            // With a zero before it, libcap would read a number as octal.
            None if name.len() > 1 && name.starts_with('0') => return None,
            None => 1_u64.checked_shl(name.parse().ok()?)?,
        };
        Some(bits | more)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn capabilities_are_stored_in_halves() {
        let value = capability_value("cap_net_raw,CAP_BPF=ep cap_chown+ie").unwrap();
        let words = [0x0200_0001, 1 << 13, 1, 1 << 7, 0].map(u32::to_le_bytes);
        assert_eq!(value, words.concat());
        assert!(is_capability_value(&value) && !is_capability_value(&value[..12]));
        assert_eq!(capability_value("=ep"), capability_value("ALL+p+e"));
        assert_eq!(capability_value("13=+p"), capability_value("cap_net_raw+p"));
        for wrong in [
            "",
            "+ep",
            "-p",
            "=p+e",
            "64+p",
            "cap_chown,+p",
            "cap_chown+",
            "cap_chown+EP",
            "cap_chown+p=e",
            "cap_fly+p",
            "cap_chown",
            "cap_chown+x",
            "cap_chown+ep cap_kill+p",
        ] {
            assert_eq!(capability_value(wrong), None, "{wrong}");
        }
    }
}
