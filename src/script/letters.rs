//! The letters of `chmod` and `chattr`.

use fsaudit_formats::rows::InodeFlags;

const OPERATORS: [char; 3] = ['+', '-', '='];
const ALL_PERMISSIONS: u16 = 0o7777;
const EXECUTE: u16 = 0o111;
const CLASSES: [(char, u16); 4] = [
    ('u', 0o4700),
    ('g', 0o2070),
    ('o', 0o1007),
    ('a', ALL_PERMISSIONS),
];
const PERMISSIONS: [(char, u16); 6] = [
    ('r', 0o444),
    ('w', 0o222),
    ('x', EXECUTE),
    ('X', 0),
    ('s', 0o6000),
    ('t', 0o1000),
];
/// With the values of Linux's `FS_*_FL`.
const FLAGS: [(char, u32); 14] = [
    ('s', 0x1),
    ('u', 0x2),
    ('c', 0x4),
    ('S', 0x8),
    ('i', 0x10),
    ('a', 0x20),
    ('d', 0x40),
    ('A', 0x80),
    ('j', 0x4000),
    ('t', 0x8000),
    ('D', 0x1_0000),
    ('T', 0x2_0000),
    ('P', 0x2000_0000),
    ('F', 0x4000_0000),
];

fn bits_of<T: Copy + Default + std::ops::BitOr<Output = T>>(
    letters: &str,
    table: &[(char, T)],
) -> Option<T> {
    letters.chars().try_fold(T::default(), |bits, letter| {
        let &(_, bit) = table.iter().find(|(known, _)| *known == letter)?;
        Some(bits | bit)
    })
}

/// It clears some bits, and then sets some.
#[derive(Clone, Copy, Debug)]
struct Clause {
    cleared: u16,
    set: u16,
    /// `X`: what counts too for a directory, or for a file that anyone may execute.
    if_executable: u16,
    removes: bool,
}

/// An octal mode, or clauses such as `u+x,go-w`. Without a class, a clause is for all.
#[derive(Clone, Debug)]
pub struct ModeChange(Vec<Clause>);

impl ModeChange {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let clauses = match u16::from_str_radix(text, 8) {
            Ok(set @ ..=ALL_PERMISSIONS) if !text.starts_with('+') => Some(vec![Clause {
                cleared: ALL_PERMISSIONS,
                set,
                if_executable: 0,
                removes: false,
            }]),
            _ => text.split(',').map(Clause::parse).collect(),
        };
        clauses
            .map(Self)
            .ok_or("write it in octal, or as in u+x,go-w")
    }

    pub fn apply(&self, permissions: u16, is_directory: bool) -> u16 {
        self.0.iter().fold(permissions, |old, clause| {
            let is_executable = is_directory || old & EXECUTE != 0;
            let bits = clause.set
                | if is_executable {
                    clause.if_executable
                } else {
                    0
                };
            match clause.removes {
                true => old & !bits,
                false => old & !clause.cleared | bits,
            }
        })
    }
}

impl Clause {
    fn parse(text: &str) -> Option<Self> {
        let (classes, action) = text.split_at(text.find(OPERATORS)?);
        let (operator, letters) = action.split_at(1);
        let chosen = bits_of(if classes.is_empty() { "a" } else { classes }, &CLASSES)?;
        Some(Self {
            cleared: if operator == "=" { chosen } else { 0 },
            set: chosen & bits_of(letters, &PERMISSIONS)?,
            if_executable: if letters.contains('X') {
                chosen & EXECUTE
            } else {
                0
            },
            removes: operator == "-",
        })
    }
}

/// Such as `+i`, `-a` or `=A`.
#[derive(Clone, Copy, Debug)]
pub struct FlagChange {
    cleared: InodeFlags,
    set: InodeFlags,
}

impl FlagChange {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const ADVICE: &str = "write +, - or =, and letters from aAcdDFijPsStTu";
        let bits = text
            .strip_prefix(OPERATORS)
            .and_then(|it| bits_of(it, &FLAGS));
        let bits = bits.ok_or(ADVICE)?;
        let all = FLAGS.iter().fold(0, |all, (_, bit)| all | bit);
        let [cleared, set] = match &text[..1] {
            "+" => [0, bits],
            "-" => [bits, 0],
            _ => [all, bits],
        }
        .map(InodeFlags::from_bits_retain);
        Ok(Self { cleared, set })
    }

    pub fn apply(self, flags: InodeFlags) -> InodeFlags {
        (flags - self.cleared) | self.set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_change_as_chmod_changes_them() {
        let cases = [
            ("4750", 0o4750),
            ("u+x,go-r", 0o700),
            ("a+X", 0o644),
            ("u+x,g=wX", 0o734),
            ("+t", 0o1644),
        ];
        for (text, expected) in cases {
            assert_eq!(
                ModeChange::parse(text).unwrap().apply(0o644, false),
                expected,
                "{text}"
            );
        }
        for wrong in ["", "8", "10000", "u", "z+x", "u+q"] {
            assert!(ModeChange::parse(wrong).is_err(), "{wrong}");
        }
    }
}
