//! Replaces the globs in a command with the paths that they match.

use std::ffi::OsString;
use std::fs;

use fsaudit_builder::{Edit, Links};
use fsaudit_formats::Escaped;
use fsaudit_formats::host::{name_bytes, name_from_bytes, with_path};

use super::paths::{Result, is_directory, refusal};
use super::pattern::Pattern;
use super::words::{Byte, Word, text_of};

/// The most bytes that the matches of one glob may have. A glob such as `*/../*/../*` multiplies them.
const MOST_BYTES: usize = 256 << 20;

/// Where a glob looks for names.
enum Namespace<'a, 'e> {
    Image(&'a mut Edit<'e>),
    Host,
}

pub fn may_be_glob(word: &[Byte]) -> bool {
    (word.iter()).any(|byte| matches!(byte, Byte::Bare(b'*' | b'?' | b'[')))
}

/// The arguments of a command. The sources of `put` are on the host, and all else is in the image.
pub fn expand(edit: &mut Edit<'_>, words: &[Word]) -> Result<Vec<OsString>> {
    let starts_with_dash = |word: &Word| word.first().is_some_and(|it| it.value() == b'-');
    let is_put = text_of(&words[0]) == b"put";
    let last_operand = words.iter().rposition(|word| !starts_with_dash(word));
    let mut arguments = Vec::new();
    let mut may_be_option = true;
    for (index, word) in words.iter().enumerate() {
        let text = text_of(word);
        let is_destination = is_put && Some(index) == last_operand;
        let mut paths = match is_put && !is_destination {
            true => Namespace::Host.matches(word)?,
            false => Namespace::Image(edit).matches(word)?,
        };
        if is_destination && paths.len() > 1 {
            let glob = Escaped(&text);
            return Err(refusal(format_args!("{glob} matches several destinations")));
        }
        if may_be_option && let Some(path) = paths.iter().find(|it| it.starts_with(b"-")) {
            let (glob, path) = (Escaped(&text), Escaped(path));
            return Err(refusal(format_args!(
                "{glob} matches {path}, which would be taken for an option; write ./{glob}"
            )));
        }
        may_be_option &= text != b"--";
        if paths.is_empty() {
            paths.push(text);
        }
        arguments.extend(paths.into_iter().map(name_from_bytes));
    }
    Ok(arguments)
}

impl Namespace<'_, '_> {
    /// The paths that `word` matches, in the order of their bytes. None if it is no glob.
    fn matches(&mut self, word: &[Byte]) -> Result<Vec<Vec<u8>>> {
        if !may_be_glob(word) {
            return Ok(Vec::new());
        }
        let mut paths = vec![Vec::new()];
        // Whether there was a glob, and whether the paths have been seen since their last change.
        let (mut is_glob, mut are_seen) = (false, false);
        for (index, part) in word.split(|byte| byte.value() == b'/').enumerate() {
            if index > 0 {
                paths.iter_mut().for_each(|path| path.push(b'/'));
            }
            let pattern = Pattern::parse(part).map_err(refusal)?;
            are_seen = pattern.is_some();
            is_glob |= are_seen;
            match pattern {
                Some(pattern) => paths = self.matches_in(&paths, &pattern)?,
                None => paths.iter_mut().for_each(|it| it.extend(text_of(part))),
            }
        }
        paths.retain(|path| is_glob && (are_seen || self.has(path)));
        paths.sort_unstable();
        Ok(paths)
    }

    /// Each of `folders` is empty or ends in a slash.
    fn matches_in(&mut self, folders: &[Vec<u8>], pattern: &Pattern) -> Result<Vec<Vec<u8>>> {
        let (mut paths, mut bytes) = (Vec::new(), 0);
        for folder in folders {
            self.each_name(&[folder, &b"."[..]].concat(), |name| {
                if pattern.matches(name) {
                    bytes += size_of::<Vec<u8>>() + folder.len() + name.len();
                    paths.push([folder, name].concat());
                }
            })?;
            if bytes > MOST_BYTES {
                return Err(refusal("a glob matches more than 256 MiB of paths"));
            }
        }
        Ok(paths)
    }

    /// What is no directory has no names. One that cannot be read is an error.
    fn each_name(&mut self, folder: &[u8], mut visit: impl FnMut(&[u8])) -> Result {
        match self {
            Self::Image(edit) => {
                if is_directory(edit, folder, Links::Follow)? {
                    edit.names_in(folder)?.for_each(visit);
                }
            }
            Self::Host => {
                let folder = std::path::PathBuf::from(name_from_bytes(folder.to_vec()));
                if folder.is_dir() {
                    for entry in fs::read_dir(&folder).map_err(with_path(&folder))? {
                        visit(name_bytes(&entry.map_err(with_path(&folder))?.file_name()));
                    }
                }
            }
        }
        Ok(())
    }

    fn has(&mut self, path: &[u8]) -> bool {
        match self {
            Self::Image(edit) => matches!(edit.kind_at(path, Links::Keep), Ok(Some(_))),
            Self::Host => fs::symlink_metadata(name_from_bytes(path.to_vec())).is_ok(),
        }
    }
}
