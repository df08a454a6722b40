//! What a comparison looks at, which paths it leaves out, and what it finds.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use fsaudit_formats::host::name_from_bytes;
use fsaudit_formats::text::schemas;
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::volume::{GEOMETRY, superblock_names};

/// What a side has if it lacks the path or the row.
pub(super) const ABSENT: &str = "absent";

/// What can differ.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Field {
    /// Only one side has the path or the row, or a directory cannot be listed whole.
    Presence,
    /// The kind of file.
    Type,
    /// The bytes of a regular file, with its size.
    Content,
    /// The permissions.
    Mode,
    /// The user or the group.
    Owner,
    /// Which names share an inode.
    Links,
    /// Where a symbolic link points.
    Target,
    /// The number of a device.
    Device,
    /// An extended attribute.
    Attributes,
    /// On ext2s, which files share blocks.
    Sharing,
    /// When the content last changed.
    Mtime,
    /// When the file was last read.
    Atime,
    /// When the inode last changed.
    Ctime,
    /// A cell of a dump, shown as in `INODE.mode`.
    Cell {
        /// The row's type.
        row: &'static str,
        /// The cell's column.
        column: &'static str,
    },
    /// The inode's flags, such as immutable.
    Flags,
    /// A size, a count or the features of the file system, such as `block_size`.
    Geometry(&'static str),
    /// A field of the superblock under its C name, such as `s_errors`.
    Superblock(&'static str),
    /// Which inode a file has.
    Inode,
    /// Which blocks a file has.
    Blocks,
    /// Where a partition starts.
    Start,
    /// The size of a disk or a partition.
    Size,
    /// The kind of a partition table, or the type, flags and name that it gives a partition.
    Table,
    /// The GUID or signature of a disk or a partition.
    Identifier,
    /// The bytes of a disk that no partition or file system holds, such as a boot loader.
    Outside,
}

/// What a comparison of two images looks at only if it is asked to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aspect {
    /// Sizes, counts and features.
    Geometry,
    /// Each field of the superblock, but not times or identifiers.
    Superblock,
    /// Which inodes and blocks each file has.
    Allocation,
}

impl FromStr for Aspect {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "geometry" => Ok(Self::Geometry),
            "superblock" => Ok(Self::Superblock),
            "allocation" => Ok(Self::Allocation),
            _ => Err("choose from geometry, superblock and allocation".to_owned()),
        }
    }
}

const WORDS: [(Field, &str); 21] = [
    (Field::Presence, "presence"),
    (Field::Type, "type"),
    (Field::Content, "content"),
    (Field::Mode, "mode"),
    (Field::Owner, "owner"),
    (Field::Links, "links"),
    (Field::Target, "target"),
    (Field::Device, "device"),
    (Field::Attributes, "attributes"),
    (Field::Flags, "flags"),
    (Field::Sharing, "sharing"),
    (Field::Mtime, "mtime"),
    (Field::Atime, "atime"),
    (Field::Ctime, "ctime"),
    (Field::Inode, "inode"),
    (Field::Blocks, "blocks"),
    (Field::Start, "start"),
    (Field::Size, "size"),
    (Field::Table, "table"),
    (Field::Identifier, "identifier"),
    (Field::Outside, "outside"),
];

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Cell { row, column } = self {
            return write!(f, "{row}.{column}");
        }
        if let Self::Geometry(name) | Self::Superblock(name) = self {
            return f.write_str(name);
        }
        let word = WORDS.iter().find(|(field, _)| field == self);
        f.write_str(word.map_or("", |(_, word)| word))
    }
}

impl FromStr for Field {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let cell = text.split_once('.').and_then(|(row, column)| {
            let schema = schemas().find(|schema| schema.name.eq_ignore_ascii_case(row))?;
            let column = schema
                .cell_names()
                .find(|known| known.eq_ignore_ascii_case(column))?;
            Some(Self::Cell {
                row: schema.name,
                column,
            })
        });
        let is_named = |(_, word): &(Self, &str)| word.eq_ignore_ascii_case(text);
        let named = WORDS.into_iter().find(is_named).map(|(field, _)| field);
        let geometry = GEOMETRY.into_iter().find(|name| *name == text);
        let superblock = superblock_names().find(|name| *name == text);
        let on_request = geometry
            .map(Self::Geometry)
            .or(superblock.map(Self::Superblock));
        cell.or(named).or(on_request).ok_or_else(|| {
            let words = WORDS.map(|(_, word)| word).join(", ");
            format!(
                "choose from {words}, or name a column of a dump, such as INODE.mode, \
                 or a field that is compared on request, such as s_errors"
            )
        })
    }
}

/// What to compare.
#[derive(Clone, Debug, Default)]
pub struct CompareOptions {
    /// Also compare the times of files. Those in dumps always count.
    pub times: bool,
    /// Leave these fields out.
    pub ignored: Vec<Field>,
    /// Compare these aspects too, if both sides are images. The rows of dumps always have them.
    pub also: Vec<Aspect>,
    /// Compare dumps as sorted lines, byte for byte, and not by the values in their cells.
    pub exact: bool,
    /// Also list all that is in a directory that only one side has, and give the mode, owner and
    /// attributes of whatever only one side has.
    pub all: bool,
    /// Give the [`Difference::text`] of changed text files.
    pub text: bool,
    /// Leave these paths out.
    pub excluded: Excluded,
}

impl CompareOptions {
    pub(super) fn wants(&self, field: &Field) -> bool {
        !self.ignored.contains(field)
    }
}

/// One thing in which two sides differ. Its text is safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    /// The file's path, or a row's type and the cells that tell it from others, as in `INODE 2`.
    pub path: String,
    /// What differs.
    pub field: Field,
    /// What the left side has.
    pub left: String,
    /// What the right side has.
    pub right: String,
    /// The hunks of a unified diff, if they were asked for and the content is text.
    pub text: Option<String>,
    /// The partition, if two disks were compared. The path is empty if it differs as a whole, and
    /// this is empty too if the difference lies outside all partitions.
    pub part: Option<String>,
}

impl Difference {
    /// A difference whose path is still empty.
    pub(super) fn new(field: Field, [left, right]: [String; 2]) -> Self {
        Self {
            path: String::new(),
            field,
            left,
            right,
            text: None,
            part: None,
        }
    }

    /// The difference between two values, if they are not equal.
    pub(super) fn between<T: PartialEq>(
        field: Field,
        values: [T; 2],
        show: impl Fn(T) -> String,
    ) -> Option<Self> {
        (values[0] != values[1]).then(|| Self::new(field, values.map(show)))
    }

    pub(super) fn at(self, path: impl ToString) -> Self {
        let path = path.to_string();
        Self { path, ..self }
    }

    /// The right side, with the left as what is expected. The path is left out.
    pub fn describe(&self) -> String {
        let Self { left, right, .. } = self;
        match &self.field {
            Field::Presence if right == ABSENT => format!("is missing, expected {left}"),
            Field::Presence if left == ABSENT => format!("is {right}, expected nothing"),
            Field::Presence | Field::Type => format!("is {right}, expected {left}"),
            Field::Blocks
            | Field::Links
            | Field::Attributes
            | Field::Flags
            | Field::Sharing
            | Field::Outside => {
                format!("has {right}, expected {left}")
            }
            Field::Table => format!("is listed as {right}, expected {left}"),
            Field::Cell { column, .. } => format!("{column} is {right}, expected {left}"),
            field => format!("{field} is {right}, expected {left}"),
        }
    }
}

/// Globs as in a `.gitignore`: one with a slash is matched from the root, and one without against
/// each name. `*` stops at a slash, and `**` does not. A directory is left out with all in it.
#[derive(Clone, Debug, Default)]
pub struct Excluded(GlobSet);

impl Excluded {
    /// Fails with what is wrong with a glob.
    pub fn new(globs: &[impl AsRef<str>]) -> Result<Self, String> {
        let mut set = GlobSetBuilder::new();
        for glob in globs {
            let glob = glob.as_ref().trim_end_matches('/');
            let from_root = match glob.contains('/') {
                true => format!("/{}", glob.trim_start_matches("./").trim_start_matches('/')),
                false => format!("/**/{glob}"),
            };
            let built = GlobBuilder::new(&from_root).literal_separator(true).build();
            set.add(built.map_err(|error| format!("'{glob}' is no glob: {}", error.kind()))?);
        }
        set.build().map(Self).map_err(|error| error.to_string())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn matches(&self, path: &[u8]) -> bool {
        self.0.is_match(Path::new(&name_from_bytes(path.to_vec())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_with_a_slash_starts_at_the_root_and_one_without_anywhere() {
        let excluded =
            Excluded::new(&["/var/*", "etc/*.bak", "*.pyc", "/tmp/", "/a/**/z"]).unwrap();
        for path in [
            "/var/log",
            "/etc/a.bak",
            "/a.pyc",
            "/x/y/a.pyc",
            "/tmp",
            "/a/b/c/z",
        ] {
            assert!(excluded.matches(path.as_bytes()), "{path}");
        }
        for path in ["/var", "/x/var/log", "/etc/x/a.bak", "/x/tmp", "/a.pyc2"] {
            assert!(!excluded.matches(path.as_bytes()), "{path}");
        }
    }

    #[test]
    fn a_malformed_glob_is_named() {
        assert!(
            Excluded::new(&["a["])
                .unwrap_err()
                .starts_with("'a[' is no glob")
        );
    }
}
