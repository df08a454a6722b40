//! The file that says how to build a submission, what to run, and what counts.

use std::collections::HashSet;
use std::iter::Sum;
use std::num::NonZeroU32;
use std::path::{Component, Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;
use std::{fmt, fs};

use fsaudit_auditor::Kind;
use fsaudit_formats::host::with_path;
use fsaudit_tree::{Aspect, CompareOptions, Field};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use super::error::{Error, Result};
use super::process::Limits;
use super::stdout::Matching;

const VERSION: u32 = 1;
const BUILD_TIME: Duration = Duration::from_secs(120);
const CASE_TIME: Duration = Duration::from_secs(10);
const MEMORY_MIB: u32 = 2048;
const FILE_MIB: u32 = 1024;
const OUTPUT_MIB: u32 = 16;
/// The columns of the gradebook that come before those of the cases.
const FIXED_COLUMNS: [&str; 3] = ["student", "score", "out_of"];

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Assignment {
    #[serde(rename = "version")]
    _version: Option<u32>,
    pub build: Option<String>,
    build_seconds: Option<Seconds>,
    memory_mib: Option<NonZeroU32>,
    file_mib: Option<NonZeroU32>,
    output_mib: Option<NonZeroU32>,
    /// Further folders that submissions may read, such as a toolchain.
    #[serde(default)]
    pub visible: Vec<PathBuf>,
    #[serde(rename = "case")]
    pub cases: Vec<Case>,
    /// The folder of the assignment's file.
    #[serde(skip)]
    pub folder: PathBuf,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    pub name: String,
    pub points: Points,
    #[serde(default)]
    pub copy: Vec<PathBuf>,
    pub run: String,
    seconds: Option<Seconds>,
    pub stdout: Option<Matching>,
    pub image: Option<PathBuf>,
    #[serde(default, deserialize_with = "each_parsed")]
    also: Vec<Aspect>,
    #[serde(default, deserialize_with = "each_parsed")]
    ignore: Vec<Field>,
    #[serde(default)]
    exact: bool,
    #[serde(default, deserialize_with = "each_kind")]
    pub allow: Vec<&'static Kind>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
struct Seconds(Duration);

impl TryFrom<f64> for Seconds {
    type Error = &'static str;

    fn try_from(seconds: f64) -> Result<Self, Self::Error> {
        match Duration::try_from_secs_f64(seconds) {
            Ok(time) if !time.is_zero() => Ok(Self(time)),
            _ => Err("seconds must be more than 0"),
        }
    }
}

fn each_parsed<'de, D: Deserializer<'de>, T: FromStr<Err = String>>(
    input: D,
) -> Result<Vec<T>, D::Error> {
    let unknown = |word, why| D::Error::custom(format!("`{word}` is unknown; {why}"));
    let parse = |word: String| word.parse().map_err(|why| unknown(word, why));
    Vec::deserialize(input)?.into_iter().map(parse).collect()
}

fn each_kind<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<&'static Kind>, D::Error> {
    let unknown = |code| D::Error::custom(format!("no finding has the code `{code}`"));
    let find = |code: String| Kind::find(&code).ok_or_else(|| unknown(code));
    Vec::deserialize(input)?.into_iter().map(find).collect()
}

impl Assignment {
    pub fn read(file: &Path) -> Result<Self> {
        let refuse = |why| Error::Unusable(file.to_owned(), why);
        let text = fs::read_to_string(file).map_err(with_path(file))?;
        let mut assignment = Self::parse(&text).map_err(refuse)?;
        assignment.folder = fs::canonicalize(file).map_err(with_path(file))?;
        assignment.folder.pop();

        let copied = assignment.cases.iter().flat_map(|case| &case.copy);
        for path in copied.chain(&assignment.visible) {
            if let Err(error) = fs::metadata(assignment.folder.join(path)) {
                return Err(refuse(format!("it names {}: {error}", path.display())));
            }
        }
        Ok(assignment)
    }

    fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<u32>,
        }
        let describe = |error: toml::de::Error| {
            let start = error.span().map_or(0, |span| span.start);
            let before = text.bytes().take(start);
            let line = before.filter(|&byte| byte == b'\n').count() + 1;
            format!("line {line}: {}", error.message())
        };
        // A later version may have keys that are unknown here.
        let Versioned { version } = toml::from_str(text).map_err(describe)?;
        if let Some(version) = version.filter(|&version| version != VERSION) {
            return Err(format!(
                "it has version {version}, but this fsaudit reads only version {VERSION}"
            ));
        }
        let assignment: Self = toml::from_str(text).map_err(describe)?;
        if assignment.cases.is_empty() {
            return Err("it has no [[case]]".to_owned());
        }
        let mut names = HashSet::from(FIXED_COLUMNS);
        for case in &assignment.cases {
            let clash = "the gradebook has another column of that name";
            let is_taken = !names.insert(&case.name);
            if let Some(fault) = case.fault().or(is_taken.then_some(clash)) {
                return Err(format!("case {:?}: {fault}", case.name));
            }
        }
        Ok(assignment)
    }

    pub fn columns(&self) -> impl Iterator<Item = &str> {
        let of_cases = self.cases.iter().map(|case| case.name.as_str());
        FIXED_COLUMNS.into_iter().chain(of_cases)
    }

    pub fn out_of(&self) -> Points {
        self.cases.iter().map(|case| case.points).sum()
    }

    /// The limits of a case, or without one those of the build.
    pub fn limits(&self, case: Option<&Case>) -> Limits {
        let bytes = |stated: Option<NonZeroU32>, usual| {
            u64::from(stated.map_or(usual, NonZeroU32::get)) << 20
        };
        let (stated, usual) = case.map_or((self.build_seconds, BUILD_TIME), |case| {
            (case.seconds, CASE_TIME)
        });
        Limits {
            time: stated.map_or(usual, |Seconds(time)| time),
            memory: bytes(self.memory_mib, MEMORY_MIB),
            files: bytes(self.file_mib, FILE_MIB),
            output: bytes(self.output_mib, OUTPUT_MIB),
        }
    }

    /// Whether a command names a path that starts with `folder`.
    pub fn mentions(&self, folder: &str) -> bool {
        let of_cases = self.cases.iter().map(|case| &case.run);
        let commands = self.build.iter().chain(of_cases);
        let words = commands.flat_map(|command| command.split([' ', ';', '"', '\'', '=', '&']));
        let mut previous = "";
        words.map(|word| word.trim_start_matches("./")).any(|word| {
            let is_entered = word == folder && matches!(previous, "cd" | "-C");
            previous = word;
            is_entered || word.split_once('/').unzip().0 == Some(folder)
        })
    }
}

impl Case {
    fn fault(&self) -> Option<&'static str> {
        let is_inside = |path: &PathBuf| {
            let is_plain = |part| matches!(part, Component::Normal(_) | Component::CurDir);
            path.file_name().is_some() && path.components().all(is_plain)
        };
        let compares = !self.also.is_empty()
            || !self.ignore.is_empty()
            || !self.allow.is_empty()
            || self.exact;
        if matches!(&*self.name, "" | "." | "..")
            || self.name.contains(|it: char| it == '/' || it.is_control())
        {
            Some("its name must be one that a folder can have")
        } else if self.image.as_ref().is_some_and(|image| !is_inside(image)) {
            Some("`image` must be a path inside the case's folder")
        } else if self.copy.iter().any(|path| path.file_name().is_none()) {
            Some("each path in `copy` must end in a name")
        } else {
            (compares && self.image.is_none())
                .then_some("`also`, `ignore`, `allow` and `exact` need `image`")
        }
    }

    pub fn compare_options(&self) -> CompareOptions {
        CompareOptions {
            also: self.also.clone(),
            ignored: self.ignore.clone(),
            exact: self.exact,
            ..CompareOptions::default()
        }
    }
}

const SCALE: u64 = 1000;
const DECIMALS: usize = 3;
const MOST: f64 = 1e9;

/// A score, in thousandths of a point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(try_from = "f64")]
pub struct Points(u64);

impl TryFrom<f64> for Points {
    type Error = &'static str;

    fn try_from(points: f64) -> Result<Self, Self::Error> {
        let digits = format!("{points:.DECIMALS$}").replace('.', "");
        let thousandths = digits.parse().ok().filter(|_| points <= MOST);
        let why = "points must be a number from 0 to a billion";
        thousandths.map(Self).ok_or(why)
    }
}

impl Sum for Points {
    fn sum<I: Iterator<Item = Self>>(points: I) -> Self {
        Self(points.map(|Self(thousandths)| thousandths).sum())
    }
}

impl fmt::Display for Points {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = format!("{}.{:0DECIMALS$}", self.0 / SCALE, self.0 % SCALE);
        f.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CASE: &str = "[[case]]\nname = 'a'\npoints = 1\nrun = 'cd src; ./bin/x'\n";

    #[test]
    fn each_mistake_is_refused_by_name() {
        for (text, cause) in [
            (
                format!("{CASE}pionts = 2"),
                "line 5: unknown field `pionts`",
            ),
            (
                format!("biuld = 'make'\n{CASE}"),
                "line 1: unknown field `biuld`",
            ),
            (format!("version = 2\nnew = 1\n{CASE}"), "version 2"),
            (format!("{CASE}{CASE}"), "another column"),
            (format!("{CASE}seconds = 0"), "more than 0"),
            (format!("{CASE}stdout = 'fuzzy'"), "`fuzzy`"),
            (format!("{CASE}image = '../a.img'"), "inside"),
            (
                format!("{CASE}image = 'a'\nalso = ['colour']"),
                "`colour` is unknown",
            ),
            (format!("{CASE}also = ['geometry']"), "need `image`"),
            (CASE.replace("'a'", "'../a'"), "a folder can have"),
            ("case = []".to_owned(), "no [[case]]"),
        ] {
            let said = Assignment::parse(&text).unwrap_err();
            assert!(said.contains(cause), "{text}: {said}");
        }
    }

    #[test]
    fn a_folder_is_mentioned_if_a_command_enters_it_or_leads_through_it() {
        let assignment = Assignment::parse(CASE).unwrap();
        assert_eq!(
            ["src", "bin", "x"].map(|name| assignment.mentions(name)),
            [true, true, false]
        );
    }

    #[test]
    fn sums_are_exact_and_have_no_needless_digits() {
        let sum = |points: &[f64]| {
            points
                .iter()
                .map(|&it| Points::try_from(it).unwrap())
                .sum::<Points>()
                .to_string()
        };
        assert_eq!(sum(&[0.1, 0.2]), "0.3");
        assert_eq!(sum(&[4.0, 6.0]), "10");
        assert_eq!(sum(&[]), "0");
    }

    #[test]
    fn only_a_finite_number_that_is_not_negative_will_do() {
        for wrong in [-1.0, f64::NAN, f64::INFINITY] {
            assert!(Points::try_from(wrong).is_err(), "{wrong}");
        }
    }
}
