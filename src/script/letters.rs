//! The letters of `chmod` and `chattr`.

use std::ops::BitOr;

use fsaudit_formats::rows::InodeFlags;

const OPERATORS: [char; 3] = ['+', '-', '='];
const ALL_PERMISSIONS: u16 = 0o7777;
const EXECUTE: u16 = 0o111;
const SET_ID: u16 = 0o6000;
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
    ('s', SET_ID),
    ('t', 0o1000),
];
/// The letters of `chattr`, with the values of Linux's `FS_*_FL`.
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

fn bits_of<T: Copy + Default + BitOr<Output = T>>(letters: &str, table: &[(char, T)]) -> Option<T> {
    letters.chars().try_fold(T::default(), |bits, letter| {
        let &(_, bit) = table.iter().find(|(known, _)| *known == letter)?;
        Some(bits | bit)
    })
}

/// What an operator of `chmod` gives or takes.
#[derive(Clone, Copy, Debug)]
enum Operand {
    /// With `X`, also the right to execute, for a directory or a file that anyone may execute.
    Bits { bits: u16, has_x: bool },
    /// The rights of the class whose bits are shifted so far, as in `g=u`.
    Copy { shift: u16 },
}

#[derive(Clone, Copy, Debug)]
struct Action {
    operator: char,
    /// The bits of the classes that the action is for.
    chosen: u16,
    operand: Operand,
    /// The set-ID bits that the action names. A directory keeps the others.
    named: u16,
}

/// An octal mode, or clauses such as `u+x,go-w`. Without a class, a clause is for all.
#[derive(Clone, Debug)]
pub struct ModeChange(Vec<Action>);

impl ModeChange {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let actions = match Action::octal('=', text) {
            // Only five digits or more clear a directory's set-ID bits.
            Some(action) if text.len() < 5 => Some(vec![Action {
                named: action.value(0, false),
                ..action
            }]),
            Some(action) => Some(vec![action]),
            None => {
                let clauses: Option<Vec<_>> = text.split(',').map(Action::of_clause).collect();
                clauses.map(|clauses| clauses.concat())
            }
        };
        let why = "write it in octal, or as in u+x,go-w";
        actions.map(Self).ok_or(why)
    }

    pub fn apply(&self, permissions: u16, is_directory: bool) -> u16 {
        self.0.iter().fold(permissions, |old, action| {
            let unnamed = SET_ID & !action.named;
            let kept = if is_directory { unnamed } else { 0 };
            let chosen = action.chosen & !kept;
            let bits = action.value(old, is_directory) & chosen;
            match action.operator {
                '-' => old & !bits,
                '+' => old | bits,
                _ => old & !chosen | bits,
            }
        })
    }
}

impl Action {
    fn octal(operator: char, digits: &str) -> Option<Self> {
        let bits = u16::from_str_radix(digits, 8).ok()?;
        (bits <= ALL_PERMISSIONS && !digits.starts_with('+')).then_some(Self {
            operator,
            chosen: ALL_PERMISSIONS,
            operand: Operand::Bits { bits, has_x: false },
            named: SET_ID,
        })
    }

    /// A clause may have several operators, as in `u+r-w`.
    fn of_clause(text: &str) -> Option<Vec<Self>> {
        let (classes, actions) = text.split_at(text.find(OPERATORS)?);
        let chosen = bits_of(if classes.is_empty() { "a" } else { classes }, &CLASSES)?;
        let action = |((at, operator), letters): ((usize, &str), &str)| {
            let operator = operator.chars().next()?;
            let (operand, named) = match (letters, bits_of(letters, &PERMISSIONS)) {
                ("u", _) => (Operand::Copy { shift: 6 }, 0),
                ("g", _) => (Operand::Copy { shift: 3 }, 0),
                ("o", _) => (Operand::Copy { shift: 0 }, 0),
                (_, Some(bits)) => {
                    let has_x = letters.contains('X');
                    (Operand::Bits { bits, has_x }, bits & chosen)
                }
                _ if classes.is_empty() => return Self::octal(operator, &actions[at + 1..]),
                _ => return None,
            };
            Some(Self {
                operator,
                chosen,
                operand,
                named,
            })
        };
        let all_letters = actions.split(OPERATORS).skip(1);
        let operators = actions.match_indices(OPERATORS);
        operators.zip(all_letters).map(action).collect()
    }

    /// The bits that the operand stands for in every class, for a file with the mode `old`.
    fn value(&self, old: u16, is_directory: bool) -> u16 {
        match self.operand {
            Operand::Copy { shift } => (old >> shift & 0o7) * EXECUTE,
            Operand::Bits { bits, has_x: true } if is_directory || old & EXECUTE != 0 => {
                bits | EXECUTE
            }
            Operand::Bits { bits, .. } => bits,
        }
    }
}

/// A change of `chattr`, such as `+i`, `-a` or `=A`.
#[derive(Clone, Copy, Debug)]
pub struct FlagChange {
    cleared: InodeFlags,
    set: InodeFlags,
}

impl FlagChange {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const ADVICE: &str = "write +, - or =, and letters from aAcdDFijPsStTu";
        let letters = text.strip_prefix(OPERATORS).ok_or(ADVICE)?;
        let bits = bits_of(letters, &FLAGS).ok_or(ADVICE)?;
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
            ("g=u", 0o664),
            ("u+x-w,o=u", 0o545),
            ("+111,-4", 0o751),
        ];
        for (text, expected) in cases {
            assert_eq!(
                ModeChange::parse(text).unwrap().apply(0o644, false),
                expected,
                "{text}"
            );
        }
        for wrong in [
            "", "8", "10000", "u", "z+x", "u+q", "g=ur", "u+7", "+7-1", "u+x,",
        ] {
            assert!(ModeChange::parse(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_directory_keeps_the_set_id_bits_that_are_not_named() {
        for (text, expected) in [
            ("750", 0o6750),
            ("00750", 0o750),
            ("=750", 0o750),
            ("a=rx", 0o6555),
            ("g-s", 0o4755),
        ] {
            let change = ModeChange::parse(text).unwrap();
            assert_eq!(change.apply(0o6755, true), expected, "{text}");
        }
    }
}
