//! The settings in a file in the format of `mke2fs.conf`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use fsaudit_formats::Convert;

use super::arguments::{MIB, whole};
use crate::terminal::display_name;

/// The files that people have take one or two KiB.
const LARGEST_FILE: u64 = MIB;

pub struct Profile {
    /// What messages call the file.
    pub name: String,
    /// Each value, after its section, its subsection if it has one, and its tag.
    relations: Vec<(Vec<String>, String)>,
    /// The subsections of `fs_types` that apply. A later one wins.
    pub types: Vec<String>,
}

impl Profile {
    /// The file that `MKE2FS_CONFIG` names, or else the built-in settings.
    pub fn load() -> Result<Self> {
        let Some(path) = std::env::var_os("MKE2FS_CONFIG").filter(|path| !path.is_empty()) else {
            return Self::parse("the built-in settings", include_str!("defaults.conf"));
        };
        let name = format!("MKE2FS_CONFIG {}", display_name(Path::new(&path)));
        let mut bytes = Vec::new();
        let read = |file: File| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes);
        let length = File::open(path)
            .and_then(read)
            .with_context(|| name.clone())?;
        ensure!(
            length.to_u64() <= LARGEST_FILE,
            "{name} has more than 1 MiB"
        );
        Self::parse(&name, &String::from_utf8_lossy(&bytes))
    }

    fn parse(name: &str, text: &str) -> Result<Self> {
        let word = |text: &str| text.trim().trim_matches('"').to_owned();
        let mut relations = Vec::new();
        let mut path = Vec::new();
        for (number, line) in (1..).zip(text.lines()) {
            let line = line.split(['#', ';']).next().unwrap_or_default().trim();
            let section = line.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
            let relation = line.split_once('=');
            let relation = relation.map(|(tag, value)| (word(tag), word(value)));
            match (section, relation, path.len()) {
                _ if line.is_empty() => {}
                (Some(section), _, ..2) => path = vec![section.to_owned()],
                (_, Some((tag, value)), 1) if value == "{" => path.push(tag),
                (_, Some((tag, value)), 1..) if !value.contains('{') => {
                    relations.push(([&path[..], &[tag]].concat(), value));
                }
                (_, _, 2) if line == "}" => path.truncate(1),
                _ => bail!(
                    "{name}: line {number} is no [section], TAG = VALUE or brace in its place"
                ),
            }
        }
        Ok(Self {
            name: name.to_owned(),
            relations,
            types: Vec::new(),
        })
    }

    /// The first value whose path starts with `path`.
    pub fn find(&self, path: &[&str]) -> Option<&str> {
        let mut relations = self.relations.iter();
        let found = relations.find(|(own, _)| own.iter().take(path.len()).eq(path));
        found.map(|(_, value)| value.as_str())
    }

    /// The values that the types give to `tag`, in the order of the types.
    pub fn of_each_type(&self, tag: &str) -> impl DoubleEndedIterator<Item = &str> {
        let types = self.types.iter();
        types.filter_map(move |name| self.find(&["fs_types", name, tag]))
    }

    /// The value that applies.
    pub fn text(&self, tag: &str) -> Option<&str> {
        let of_type = self.of_each_type(tag).next_back();
        of_type.or(self.find(&["defaults", tag]))
    }

    /// The value that applies, as `read` takes it.
    pub fn value<T>(&self, tag: &str, read: impl FnOnce(&str) -> Result<T>) -> Result<Option<T>> {
        let value = self.text(tag).map(read).transpose();
        value.with_context(|| format!("{}: {tag}", self.name))
    }

    /// The whole number that applies.
    pub fn number<T: TryFrom<u64>>(&self, tag: &str) -> Result<Option<T>> {
        self.value(tag, whole)
    }

    pub fn flag(&self, tag: &str) -> Result<Option<bool>> {
        self.value(tag, |text| match text.to_ascii_lowercase().as_str() {
            "y" | "yes" | "t" | "true" | "1" | "on" => Ok(true),
            "n" | "no" | "nil" | "false" | "0" | "off" => Ok(false),
            _ => bail!("write true or false"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_type_wins_over_an_earlier_one_and_over_the_defaults() {
        let text = "[defaults]\na = 1\nb = 1 # one\nb = 9\n; note\n[fs_types]\n\
                    x = {\na = 2\nc = 2\n}\ny = {\nc = \"3\"\n}\nz = {\nb = 4\n}";
        let mut profile = Profile::parse("test", text).unwrap();
        profile.types = vec!["x".to_owned(), "y".to_owned()];
        let found = ["a", "b", "c", "d"].map(|tag| profile.text(tag));
        assert_eq!(found, [Some("2"), Some("1"), Some("3"), None]);
    }

    #[test]
    fn a_line_that_makes_no_sense_is_named() {
        for text in ["\na = 1", "[a]\n}", "[a]\nword", "[a]\nb = { c = 1 }"] {
            let error = Profile::parse("test", text).err().unwrap();
            assert!(error.to_string().contains("line 2"), "{text}");
        }
    }
}
