//! Reads a student's name out of what a learning platform calls a file.

use fsaudit_dumper::containers::names::archive_stem;

/// Moodle ends the name of each student's folder with this, and a word.
const MOODLE_MARK: &str = "_assignsubmission_";

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Label<'a> {
    pub student: &'a str,
    /// What tells two students of one name apart.
    pub id: &'a str,
    /// What the student called the file, if the name tells.
    pub file: Option<&'a str>,
}

impl<'a> Label<'a> {
    pub fn of_folder(name: &'a str) -> Self {
        let platform = Self::of_platform(name).map(|label| Self {
            file: None,
            ..label
        });
        platform.unwrap_or(Self {
            student: name,
            id: name,
            file: None,
        })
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
        let file = rest
            .split_once('_')
            .map(|(_, file)| file)
            .filter(|file| !file.is_empty());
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
            let student = who
                .strip_suffix("_LATE")
                .or(who.strip_suffix("_late"))
                .unwrap_or(who);
            Some(Self {
                student,
                id,
                file: Some(parts.next().filter(|file| !file.is_empty())?),
            })
        })
    }
}

/// Canvas adds `-1` and so on to a file that is handed in again.
pub(crate) fn without_attempt(file: &str) -> String {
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
