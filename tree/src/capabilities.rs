//! File capabilities as `setcap` spells them, and as Linux stores them.

/// The attribute that holds them.
pub const CAPABILITY_ATTRIBUTE: &[u8] = b"security.capability";

// From Linux's `linux/capability.h`.
const VFS_CAP_REVISION_2: u32 = 0x0200_0000;
const VFS_CAP_FLAGS_EFFECTIVE: u32 = 1;
/// In the order of their numbers.
const NAMES: &str = "chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap \
    linux_immutable net_bind_service net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module \
    sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin sys_boot sys_nice sys_resource sys_time \
    sys_tty_config mknod lease audit_write audit_control setfcap mac_override mac_admin syslog \
    wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore";
const OPERATORS: [char; 3] = ['=', '+', '-'];

#[derive(Default)]
struct Sets {
    effective: u64,
    inheritable: u64,
    permitted: u64,
}

/// The value of that attribute for a text such as `cap_net_raw,cap_chown+ep`, if Linux can hold it.
pub fn capability_value(text: &str) -> Option<Vec<u8>> {
    let mut sets = Sets::default();
    let mut clauses = text.split_whitespace().peekable();
    clauses.peek()?;
    for clause in clauses {
        sets.apply(&clause.to_ascii_lowercase())?;
    }
    // A file has one bit for all that are effective.
    let is_effective = sets.effective != 0;
    if is_effective && (sets.permitted | sets.inheritable) & !sets.effective != 0 {
        return None;
    }
    let flags = if is_effective {
        VFS_CAP_FLAGS_EFFECTIVE
    } else {
        0
    };
    let [permitted, inheritable] = [sets.permitted, sets.inheritable].map(u64::to_le_bytes);
    let (permitted, inheritable) = (permitted.split_at(4), inheritable.split_at(4));
    let magic = (VFS_CAP_REVISION_2 | flags).to_le_bytes();
    Some(
        [
            &magic,
            permitted.0,
            inheritable.0,
            permitted.1,
            inheritable.1,
        ]
        .concat(),
    )
}

impl Sets {
    fn apply(&mut self, clause: &str) -> Option<()> {
        let (names, actions) = clause.split_at(clause.find(OPERATORS)?);
        let chosen = bits_of(names)?;
        let mut adds = true;
        for letter in actions.chars() {
            let set = match letter {
                'e' => &mut self.effective,
                'i' => &mut self.inheritable,
                'p' => &mut self.permitted,
                '=' => {
                    for set in [
                        &mut self.effective,
                        &mut self.inheritable,
                        &mut self.permitted,
                    ] {
                        *set &= !chosen;
                    }
                    adds = true;
                    continue;
                }
                '+' | '-' => {
                    adds = letter == '+';
                    continue;
                }
                _ => return None,
            };
            *set = if adds { *set | chosen } else { *set & !chosen };
        }
        Some(())
    }
}

fn bits_of(names: &str) -> Option<u64> {
    if matches!(names, "" | "all") {
        return Some((1 << NAMES.split(' ').count()) - 1);
    }
    names.split(',').try_fold(0, |bits, name| {
        let name = name.strip_prefix("cap_")?;
        Some(bits | 1 << NAMES.split(' ').position(|known| known == name)?)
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
        for wrong in [
            "",
            "cap_fly+p",
            "cap_chown",
            "cap_chown+x",
            "cap_chown+ep cap_kill+p",
        ] {
            assert_eq!(capability_value(wrong), None, "{wrong}");
        }
    }
}
