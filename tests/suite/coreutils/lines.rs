//! Makes the lines of a script by chance. Most name files that exist, and many must fail.

use super::files::Files;

const TOP: &str = "w/w/w/w";
const NAMES: [&str; 12] = [
    "a", "b", "f", "g", "x", "d", "sub", ".dot", "f 1", "é", "st*r", "a#b",
];
const GLOBS: [&str; 12] = [
    "*",
    "*",
    "?",
    "[a-f]*",
    "[!a-f]",
    ".*",
    "*/",
    "*/f",
    "'f '?",
    "none*",
    "*[[:digit:]]",
    "t*-?",
];
const MODES: [&str; 20] = [
    "750",
    "644",
    "2775",
    "1777",
    "4711",
    "00755",
    "=700",
    "u+x,o-r",
    "go=rX",
    "g=u",
    "o=g,u-w+x",
    "g+s",
    "g-s",
    "a=",
    "-w",
    "+t",
    "u=o",
    "+2000",
    "u+q",
    "88",
];
const OWNERS: [&str; 12] = [
    "7",
    ":8",
    "70001:9",
    "0:0",
    "app",
    "app:",
    "app:staff",
    ":staff",
    "5:",
    "nobody",
    ":",
    "4294967295",
];
const CAPABILITIES: [&str; 7] = [
    "cap_net_raw+ep",
    "'cap_chown,cap_kill=p cap_kill+i'",
    "=ep",
    "+ep",
    "-r",
    "cap_chown+",
    "13+p",
];
const ATTRIBUTES: [&str; 12] = [
    "user.a",
    "user.a",
    "user.b",
    "trusted.t",
    "security.s",
    "gnu.g",
    "user.",
    "system.data",
    "system.x",
    "plain",
    "security.capability",
    "system.posix_acl_access",
];
const VALUES: [&str; 10] = [
    "text",
    "''",
    "0x00fF",
    "0xabc",
    "0sQUI=",
    "0sQUI",
    r#"'"a\101"'"#,
    r#""a\"\$\b""#,
    "0x0100000200200000000000000000000000000000",
    "0x010000030020000000000000000000000000000007000000",
];

pub struct Lines {
    random: fastrand::Rng,
    has_value_inodes: bool,
}

impl Lines {
    pub fn new(seed: u64, has_value_inodes: bool) -> Self {
        let random = fastrand::Rng::with_seed(seed);
        Self {
            random,
            has_value_inodes,
        }
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.random.usize(..choices.len())]
    }

    fn quoted(&mut self, path: &str) -> String {
        match self.random.u8(..3) {
            0 => format!("'{path}'"),
            1 => format!("\"{path}\""),
            _ => (path.chars())
                .flat_map(|it| " *?['".contains(it).then_some('\\').into_iter().chain([it]))
                .collect(),
        }
    }

    /// The many files of one directory count as few.
    fn existing(&mut self, files: &Files, needs_directory: bool) -> String {
        let fitting = files.paths().filter(|&(path, is_directory)| {
            let is_crowd = path.contains("a-long-name") && !path.ends_with("-7");
            path.starts_with(TOP) && path != TOP && !is_crowd && (is_directory || !needs_directory)
        });
        let mut paths: Vec<_> = fitting.map(|(path, _)| path).collect();
        if needs_directory || paths.is_empty() {
            paths.push(TOP);
        }
        let path = self.pick(&paths);
        format!("{}{}", self.pick(&["/", "/", "", "./"]), self.quoted(path))
    }

    /// Of 10 paths, about `new` do not exist.
    fn path(&mut self, files: &Files, new: u8) -> String {
        let name = self.pick(&NAMES);
        let name = self.quoted(name);
        let path = match self.random.u8(..50) {
            0 => return "''".to_owned(),
            1..6 => format!("{}/{}", self.existing(files, true), self.pick(&GLOBS)),
            6..10 => format!("{}/{name}", self.existing(files, false)),
            _ if self.random.u8(..10) < new => format!("{}/{name}", self.existing(files, true)),
            _ => self.existing(files, false),
        };
        match self.random.u8(..30) {
            0..4 => path + "/",
            4 => path + "/.",
            5 => path + "/..",
            6 => format!("{path}/../{name}"),
            _ => path,
        }
    }

    fn paths(&mut self, files: &Files, new: u8) -> String {
        match self.random.u8(..8) {
            0 => format!("{} {}", self.path(files, new), self.path(files, new)),
            _ => self.path(files, new),
        }
    }

    /// The operands of `mv` or `ln`. They may be one file.
    fn transfer(&mut self, files: &Files) -> String {
        let sources = self.paths(files, 0);
        match self.random.u8(..12) {
            0 => format!("{sources} {sources}"),
            1 | 2 => format!("{sources} {}", self.existing(files, true)),
            _ => format!("{sources} {}", self.path(files, 5)),
        }
    }

    /// An access list in hexadecimal. Some are invalid.
    fn list(&mut self) -> String {
        let tags: &[u8] = match self.random.u8(..10) {
            0 => &[],
            1 => &[0x01, 0x02, 0x04, 0x20],
            2 => &[0x04, 0x01, 0x20],
            3 | 4 => &[0x01, 0x04, 0x20],
            5 => &[0x01, 0x04, 0x10, 0x20],
            _ => &[0x01, 0x02, 0x04, 0x08, 0x10, 0x20],
        };
        let entry = |tag| {
            format!(
                "{tag:02x}000{}000{}000000",
                self.random.u8(..8),
                self.random.u8(..9)
            )
        };
        format!("0x02000000{}", tags.iter().map(entry).collect::<String>())
    }

    /// `put` refuses a destination that matches several paths, since cp would copy from the image.
    fn put(&mut self, files: &Files) -> String {
        let sources = self.pick(&[
            "host/0",
            "host/1",
            "host/2",
            "host/2",
            "host/link",
            "host/[01]",
            "host/1 host/2",
            "host/tree",
            "host/none*",
            "-r host/tree",
            "-r host/tree/",
            "-r host/tree/.",
            "-R host/t*/*",
            "-r host/link",
            "-rT host/tree",
            "-r host/1",
        ]);
        let path =
            std::iter::repeat_with(|| self.path(files, 4)).find(|it| !it.contains(['*', '?', '[']));
        format!("put {sources} {}", path.unwrap())
    }

    pub fn next(&mut self, files: &Files) -> String {
        let (old, new) = (self.paths(files, 0), self.path(files, 8));
        let one = self.existing(files, false) + self.pick(&["", "", "", "", "", "/"]);
        match self.random.u8(..32) {
            0 | 1 => format!("mkdir {new}"),
            2 => match &new[..] {
                "''" => "mkdir -p ''".to_owned(),
                _ => format!("mkdir -p {new}/{}", self.pick(&["", "d", "x/d/", "x/../d"])),
            },
            3..7 => self.put(files),
            7 | 8 => format!(
                "rm {} {old}",
                self.pick(&["", "-f", "-f", "-r", "-rf", "-R --"])
            ),
            9..13 => format!(
                "mv {} {}",
                self.pick(&["", "", "-f", "-T"]),
                self.transfer(files)
            ),
            13..17 => {
                let options = self.pick(&["", "", "-f", "-fn", "-s", "-sf", "-sf", "-sfn", "-sT"]);
                format!("ln {options} {}", self.transfer(files))
            }
            17 | 18 => {
                let target = self.pick(&["a", "f", ".", "../a", "d/", "f/", "sub/x", "''", "x"]);
                format!(
                    "ln {} {target} {}",
                    self.pick(&["-s", "-sf", "-sfn"]),
                    self.path(files, 6)
                )
            }
            19..22 => format!(
                "chmod {} {} {old}",
                self.pick(&["", "", "-R"]),
                self.pick(&MODES)
            ),
            22 | 23 => format!(
                "chown {} {} {old}",
                self.pick(&["", "-h", "-R"]),
                self.pick(&OWNERS)
            ),
            24 => format!(
                "touch {} {}",
                self.pick(&["", "-d @86400"]),
                self.paths(files, 6)
            ),
            25 => format!(
                "mknod {new} {}",
                self.pick(&["p", "c 1 3", "b 0x103 0700", "p 1 2", "c 1"])
            ),
            26 => match self.random.bool() {
                true => format!("setcap {} {one}", self.pick(&CAPABILITIES)),
                false => format!("chattr {} {old}", self.pick(&["+A", "+d", "-d", "+Sd"])),
            },
            27 => format!("setxattr {one} system.posix_acl_access {}", self.list()),
            28 => {
                let directory = self.random.u8(..5) > 0;
                let path = self.existing(files, directory);
                format!("setxattr {path} system.posix_acl_default {}", self.list())
            }
            29 => format!("removexattr {one} {}", self.pick(&ATTRIBUTES)),
            30 if self.has_value_inodes => {
                let value =
                    "v".repeat(self.random.choice([900, 5000, 5000, 20000, 65537]).unwrap());
                format!("setxattr {one} {} {value}", self.pick(&ATTRIBUTES[..5]))
            }
            _ => match (self.pick(&ATTRIBUTES), self.pick(&VALUES)) {
                // Linux takes this, and can then neither read the attribute nor run the file.
                ("security.capability", "''") => self.next(files),
                (name, value) => format!("setxattr {one} {name} {value}"),
            },
        }
    }
}
