//! Finds the students in a folder or an archive, for `grade` and for `audit --reference`, and reads
//! their names out of what a learning platform calls a file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_dumper::containers::names::{archive_stem, is_clutter};
use fsaudit_formats::host::name_bytes;

use super::paths::member_path;

/// Moodle ends the name of each student's folder with this, and a word.
const MOODLE_MARK: &str = "_assignsubmission_";

/// The entries of a folder that are somebody's work, in the order of their names. Hidden ones, such
/// as `.git`, are nobody's.
pub fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut paths: Vec<_> = paths.collect::<io::Result<_>>()?;
    paths.retain(|path| !is_clutter(name_of(path)));
    paths.sort();
    Ok(paths)
}

pub fn name_of(path: &Path) -> &[u8] {
    name_bytes(path.file_name().unwrap_or_default())
}

pub fn is_named_like_archive(path: &Path) -> bool {
    archive_stem(name_bytes(path)).is_some()
}

/// What a command knows about a class, and so how the students are told from what lies around them.
#[derive(Clone, Copy)]
pub enum ClassSource<'a> {
    /// A folder that `grade` is given. Each entry is a student's.
    Folder,
    /// An archive that `grade` has unpacked. Each entry is a student's.
    Unpacked,
    /// What an audit has read. Only folders and archives are students, since loose files are cases.
    Audited(&'a Inventory),
}

impl ClassSource<'_> {
    /// The folder that has the students, and their entries in it. That folder is `root`, unless
    /// `root` has only one folder around the whole class.
    pub fn students_in(self, root: &Path) -> io::Result<(PathBuf, Vec<PathBuf>)> {
        let found = self.candidates_in(root)?;
        match &found[..] {
            [only] if self.holds_class(only)? => Ok((only.clone(), self.candidates_in(only)?)),
            _ => Ok((root.to_owned(), found)),
        }
    }

    fn candidates_in(self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        match self {
            Self::Folder | Self::Unpacked => entries(folder),
            Self::Audited(inventory) => Ok(inventory.places_in(folder)),
        }
    }

    /// Whether the only entry of the root lies around the class, and is not one student's work.
    fn holds_class(self, only: &Path) -> io::Result<bool> {
        let is_submission = |path: &&PathBuf| {
            let name = String::from_utf8_lossy(name_of(path));
            path.is_dir() || Label::of_file(&name).id != name || is_named_like_archive(path)
        };
        Ok(match self {
            Self::Unpacked if fs::symlink_metadata(only)?.is_dir() => {
                let inside = entries(only)?;
                2 * inside.iter().filter(is_submission).count() > inside.len()
            }
            Self::Folder | Self::Unpacked => false,
            // Only several students hand in files of one name.
            Self::Audited(inventory) => {
                let mut names = BTreeSet::new();
                let mut inputs = inventory.under(only);
                inputs.any(|(input, _)| !names.insert(input.file_name()))
            }
        })
    }
}

/// What an audit has come across. An archive counts as the folder that it unpacks to.
#[derive(Default)]
pub struct Inventory {
    /// Each input, with the name of its reference in a folder of them.
    pub inputs: BTreeMap<PathBuf, Option<PathBuf>>,
    /// Each file that is an archive, with the folders and archives in it.
    pub archives: BTreeMap<PathBuf, BTreeSet<PathBuf>>,
}

impl Inventory {
    pub fn note_archive(&mut self, archive: &Path, members: &[Vec<u8>]) {
        let inside = self.archives.entry(archive.to_owned()).or_default();
        for name in members {
            let path = member_path(name);
            let is_place = name.ends_with(b"/") || is_named_like_archive(&path);
            let places = path.ancestors().skip(usize::from(!is_place));
            // Students lie at the top, or in one folder there.
            let near_the_top = places.filter(|place| (1..=2).contains(&place.iter().count()));
            inside.extend(near_the_top.map(|place| archive.join(place)));
        }
    }

    /// The inputs in `folder`, at any depth.
    pub fn under(&self, folder: &Path) -> impl Iterator<Item = (&PathBuf, &Option<PathBuf>)> {
        let from_there = self.inputs.range(folder.to_owned()..);
        from_there.take_while(move |(input, _)| input.starts_with(folder))
    }

    /// The folders and archives right in `folder`, which may itself be an archive or lie in one.
    pub fn places_in(&self, folder: &Path) -> Vec<PathBuf> {
        let mut places = entries(folder).unwrap_or_default();
        places.retain(|path| path.is_dir() || is_named_like_archive(path));
        let is_inside = |it: &&PathBuf| it.parent() == Some(folder) && !is_clutter(name_of(it));
        places.extend(self.archives.values().flatten().filter(is_inside).cloned());
        places
    }
}

/// Whose work a file or a folder is, by its name.
#[derive(Debug, PartialEq, Eq)]
pub struct Label<'a> {
    pub student: &'a str,
    /// What tells two students of one name apart.
    pub id: &'a str,
    /// What the student called the file, if the name tells.
    pub file: Option<&'a str>,
}

impl<'a> Label<'a> {
    pub fn of_folder(name: &'a str) -> Self {
        let platform = Self::of_platform(name);
        let (student, id) = platform.map_or((name, name), |label| (label.student, label.id));
        let file = None;
        Self { student, id, file }
    }

    pub fn of_file(name: &'a str) -> Self {
        let without_ending = name.rsplit_once('.').map_or(name, |(stem, _)| stem);
        let stem = archive_stem(name.as_bytes()).map_or(without_ending, |stem| &name[..stem.len()]);
        Self::of_platform(name).unwrap_or(Self {
            student: stem,
            id: name,
            file: Some(name),
        })
    }

    fn of_platform(name: &'a str) -> Option<Self> {
        Self::of_moodle(name).or_else(|| Self::of_canvas(name))
    }

    /// `NAME_ID_assignsubmission_file_FILE`
    fn of_moodle(name: &'a str) -> Option<Self> {
        let (who, rest) = name.split_once(MOODLE_MARK)?;
        let (student, id) = who.rsplit_once('_')?;
        let file = rest.split_once('_').unzip().1.filter(|it| !it.is_empty());
        Some(Self { student, id, file })
    }

    /// `NAME[_LATE]_USER_SUBMISSION_FILE`
    fn of_canvas(name: &'a str) -> Option<Self> {
        let is_number =
            |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        name.match_indices('_').find_map(|(at, _)| {
            let mut parts = name[at + 1..].splitn(3, '_');
            let id = parts.next().filter(|id| is_number(id))?;
            parts.next().filter(|submission| is_number(submission))?;
            let who = &name[..at];
            let if_late = who.strip_suffix("_LATE").or(who.strip_suffix("_late"));
            let student = if_late.unwrap_or(who);
            let file = Some(parts.next().filter(|file| !file.is_empty())?);
            Some(Self { student, id, file })
        })
    }
}

/// Canvas adds `-1` and so on to a file that is handed in again.
pub fn without_attempt(file: &str) -> String {
    let (stem, ending) = file.split_at(file.find('.').unwrap_or(file.len()));
    match stem.rsplit_once('-') {
        Some((first, attempt)) if !first.is_empty() && attempt.parse::<u8>().is_ok() => {
            format!("{first}{ending}")
        }
        _ => file.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_student_and_the_file_come_out_of_each_form() {
        for (name, student, file) in [
            (
                "lovelaceada_101_9001_hw_1_2_3.zip",
                "lovelaceada",
                "hw_1_2_3.zip",
            ),
            (
                "de_la_cruzbo_LATE_102_9002_main.c",
                "de_la_cruzbo",
                "main.c",
            ),
            (
                "Cy Young_77_assignsubmission_file_hw.tgz",
                "Cy Young",
                "hw.tgz",
            ),
            ("ada.b.tar.gz", "ada.b", "ada.b.tar.gz"),
            ("di_2.c", "di_2", "di_2.c"),
        ] {
            let label = Label::of_file(name);
            assert_eq!((label.student, label.file), (student, Some(file)));
        }
        assert_eq!(
            Label::of_folder("Cy_77_assignsubmission_file_").student,
            "Cy"
        );
        assert_eq!(Label::of_folder("ada.v2").student, "ada.v2");
    }

    #[test]
    fn only_a_small_number_is_an_attempt() {
        let names =
            ["main-2.c", "Makefile-1", "ext2-create.c", "data-2024.txt"].map(without_attempt);
        assert_eq!(
            names,
            ["main.c", "Makefile", "ext2-create.c", "data-2024.txt"]
        );
    }
}
