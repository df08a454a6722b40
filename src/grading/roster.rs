//! Who has handed in what, and so what is missing. An archive counts as the folder that it unpacks to.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use fsaudit_dumper::containers::names::{archive_stem, is_clutter};
use fsaudit_formats::host::name_bytes;

use super::paths::member_path;

#[derive(Default)]
pub(super) struct Roster {
    /// Each input, with the name of its reference in a folder of them.
    inputs: BTreeMap<PathBuf, Option<PathBuf>>,
    /// Each file that is an archive, with the folders and archives in it.
    archives: BTreeMap<PathBuf, BTreeSet<PathBuf>>,
}

/// Something that should have been handed in.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Gap {
    pub path: PathBuf,
    /// The name of its reference, unless all of a student's work is missing.
    pub case: Option<PathBuf>,
}

/// The cases that one student has.
struct Work<'a> {
    /// The folder that has the first.
    home: &'a Path,
    cases: BTreeSet<&'a Path>,
}

fn is_named_like_archive(path: &Path) -> bool {
    archive_stem(name_bytes(path)).is_some()
}

impl Roster {
    pub fn note(&mut self, input: &Path, case: Option<&Path>) {
        self.inputs
            .insert(input.to_owned(), case.map(Path::to_owned));
    }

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

    fn under<'a>(
        &'a self,
        folder: &'a Path,
    ) -> impl Iterator<Item = (&'a PathBuf, &'a Option<PathBuf>)> {
        let from_there = self.inputs.range(folder.to_owned()..);
        from_there.take_while(move |(input, _)| input.starts_with(folder))
    }

    /// The folders and archives right in `folder`. Hidden ones, such as `.git`, are nobody's work.
    fn places_in(&self, folder: &Path) -> Vec<PathBuf> {
        let on_host = fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        let on_host = on_host.filter(|path| path.is_dir() || is_named_like_archive(path));
        let packed = self
            .archives
            .values()
            .flatten()
            .filter(|place| place.parent() == Some(folder));
        let is_work =
            |place: &PathBuf| !is_clutter(name_bytes(place.file_name().unwrap_or_default()));
        on_host.chain(packed.cloned()).filter(is_work).collect()
    }

    /// Those in `root`, or in the one folder in it, if that has a file of one name several times.
    fn students_in(&self, root: &Path) -> Vec<PathBuf> {
        let places = self.places_in(root);
        let mut names = BTreeSet::new();
        match &places[..] {
            [only]
                if self
                    .under(only)
                    .any(|(input, _)| !names.insert(input.file_name())) =>
            {
                self.places_in(only)
            }
            _ => places,
        }
    }

    /// An archive of one image is no class.
    fn is_class(&self, root: &Path) -> bool {
        let has_several = || self.under(root).count() > 1 || self.places_in(root).len() > 1;
        root.is_dir() || (self.archives.contains_key(root) && has_several())
    }

    fn work_in<'a>(&'a self, student: &'a Path) -> Option<Work<'a>> {
        let placed = self.under(student).filter_map(|(input, case)| {
            let case = case.as_deref()?;
            let home = input.ancestors().nth(case.iter().count())?;
            // A reference that has the student's folder in its name is that student's alone.
            home.starts_with(student).then_some((home, case))
        });
        let (homes, cases): (Vec<_>, _) = placed.unzip();
        Some(Work {
            home: homes.first()?,
            cases,
        })
    }

    /// Each student without work, each of the `cases` that a student lacks, and each that nobody has.
    pub fn gaps(&self, roots: &[PathBuf], cases: &BTreeSet<&Path>) -> Vec<Gap> {
        let roots: Vec<_> = roots.iter().filter(|root| self.is_class(root)).collect();
        let Some(first_root) = roots.first() else {
            return Vec::new();
        };
        let students: Vec<_> = roots
            .iter()
            .flat_map(|root| self.students_in(root))
            .collect();
        let mut works: Vec<_> = students
            .iter()
            .filter_map(|student| self.work_in(student))
            .collect();
        // Each of several folders that are named may be one student's.
        let of_roots = roots
            .iter()
            .filter(|_| roots.len() > 1)
            .filter_map(|root| self.work_in(root));
        works.extend(of_roots.filter(|work| roots.iter().any(|root| *root == work.home)));
        // Where no two have a case in common, the folders sort the cases, and are no students.
        let mut seen = BTreeSet::new();
        let has_repeat = works
            .iter()
            .flat_map(|work| &work.cases)
            .any(|case| !seen.insert(case));
        if !has_repeat && works.len() > 1 {
            works.clear();
        }

        let gap = |home: &Path, case: &Path| Gap {
            path: home.join(case),
            case: Some(case.to_owned()),
        };
        let mut gaps = Vec::new();
        for work in &works {
            gaps.extend(
                cases
                    .difference(&work.cases)
                    .map(|case| gap(work.home, case)),
            );
        }
        if works.is_empty() {
            let used: BTreeSet<_> = self.inputs.values().filter_map(Option::as_deref).collect();
            gaps.extend(cases.difference(&used).map(|case| gap(first_root, case)));
        }
        for student in &students {
            if self.under(student).next().is_none()
                && !gaps.iter().any(|gap| gap.path.starts_with(student))
            {
                gaps.push(Gap {
                    path: student.clone(),
                    case: None,
                });
            }
        }
        gaps.sort();
        gaps.dedup();
        gaps.into_iter()
            .map(|gap| Gap {
                path: self.as_shown(&gap.path),
                ..gap
            })
            .collect()
    }

    /// With `#` after each archive, as the names of volumes have it.
    fn as_shown(&self, path: &Path) -> PathBuf {
        let is_archive = |outer: &&Path| {
            self.archives.contains_key(*outer) || (is_named_like_archive(outer) && !outer.is_dir())
        };
        let Some(archive) = path.ancestors().skip(1).find(is_archive) else {
            return path.to_owned();
        };
        let mut shown = OsString::from(self.as_shown(archive));
        shown.push("#");
        shown.push(path.strip_prefix(archive).unwrap_or(path));
        shown.into()
    }
}
