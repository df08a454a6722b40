//! Works out from the inputs of an audit which students and which cases are missing.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::students::{ClassSource, Inventory, is_named_like_archive};

/// The path of something that should have been handed in, and the name of its reference, unless all
/// of a student's work is missing.
pub type Gap = (PathBuf, Option<PathBuf>);

/// The cases that one student has.
struct StudentCases<'a> {
    /// The folder that has the first case.
    home: &'a Path,
    cases: BTreeSet<&'a Path>,
}

impl Inventory {
    /// An archive of one image is no class.
    fn is_class(&self, root: &Path) -> bool {
        let has_several = || self.under(root).count() > 1 || self.places_in(root).len() > 1;
        root.is_dir() || (self.archives.contains_key(root) && has_several())
    }

    fn work_in<'a>(&'a self, student: &'a Path) -> Option<StudentCases<'a>> {
        let placed = self.under(student).filter_map(|(input, case)| {
            let case = case.as_deref()?;
            let home = input.ancestors().nth(case.iter().count())?;
            // A reference that has the student's folder in its name is that student's alone.
            home.starts_with(student).then_some((home, case))
        });
        let (homes, cases): (Vec<_>, _) = placed.unzip();
        let home = homes.first()?;
        Some(StudentCases { home, cases })
    }

    /// Each student without work, each of the `cases` that a student lacks, and each that nobody has.
    pub fn gaps(&self, roots: &[PathBuf], cases: &BTreeSet<&Path>) -> Vec<Gap> {
        let roots: Vec<_> = roots.iter().filter(|root| self.is_class(root)).collect();
        let Some(first_root) = roots.first() else {
            return Vec::new();
        };
        let searches = roots
            .iter()
            .flat_map(|root| ClassSource::Audited(self).students_in(root));
        let students: Vec<_> = searches.flat_map(|(_, students)| students).collect();
        let mut works: Vec<_> = students.iter().filter_map(|it| self.work_in(it)).collect();
        // Each of several folders that are named may be one student's.
        let several = roots.iter().filter(|_| roots.len() > 1);
        let of_roots = several.filter_map(|root| self.work_in(root));
        works.extend(of_roots.filter(|work| roots.iter().any(|root| *root == work.home)));
        // Where no two have a case in common, the folders sort the cases, and are no students.
        let mut seen = BTreeSet::new();
        let mut handed_in = works.iter().flat_map(|work| &work.cases);
        if works.len() > 1 && handed_in.all(|case| seen.insert(case)) {
            works.clear();
        }
        if works.is_empty() {
            // The whole run then has to have each case once.
            let used = self.inputs.values().filter_map(Option::as_deref);
            let (home, cases) = (first_root, used.collect());
            works.push(StudentCases { home, cases });
        }

        let mut gaps = BTreeSet::new();
        for work in &works {
            let lacking = cases.difference(&work.cases);
            gaps.extend(lacking.map(|case| (work.home.join(case), Some(case.to_path_buf()))));
        }
        for student in &students {
            let is_named = gaps.iter().any(|(path, _)| path.starts_with(student));
            if self.under(student).next().is_none() && !is_named {
                gaps.insert((student.clone(), None));
            }
        }
        let shown = |(path, case): Gap| (self.as_shown(&path), case);
        gaps.into_iter().map(shown).collect()
    }

    /// The path with `#` after each archive, as the names of volumes have it.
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
