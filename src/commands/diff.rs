//! `fsaudit diff`

use std::borrow::Cow;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use fsaudit_dumper::Input;
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{ReadError, counted};
use fsaudit_tree::{CompareOptions, Difference, Excluded, Operand, Side, compare_disks};

use crate::exit::{Output, Status, say, say_about, write_wrapped};
use crate::grading::Comparing;
use crate::input::{Reading, state_remarks};
use crate::regions;
use crate::table::{Format, Sink};
use crate::terminal::{display_name, is_stdin};

/// Compare images, disks, folders, tar archives or container images by path, or two dumps by row
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit diff rootfs/ root.img --ignore owner
  fsaudit diff old.img.xz new.qcow2#2 --format csv
  fsaudit diff old.img new.img --all --text --exclude '/var/log/*'
  fsaudit diff course.csv student.csv")]
pub struct Diff {
    /// What is expected: an image, a disk, a folder, a tar archive, a container image, a dump, or - for standard input
    left: PathBuf,
    /// What is held against it
    right: PathBuf,
    /// How to print the differences. A table has the columns path, field, left and right
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// List all inside an added or removed directory, with mode, owner and attributes
    #[arg(long)]
    all: bool,
    /// Show changed text files as a unified diff
    #[arg(long)]
    text: bool,
    /// Leave out the paths that match, and all under them. Without a slash, it matches any name
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Which container image to take of several: a tag, a platform or a digest. Give it twice for
    /// one on each side
    #[arg(long, value_name = "NAME")]
    container_image: Vec<String>,
    #[command(flatten)]
    comparing: Comparing,
    #[command(flatten)]
    reading: Reading,
}

impl Diff {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        ensure!(
            !(is_stdin(&self.left) && is_stdin(&self.right)),
            "only one side can be standard input"
        );
        let mut options = self.comparing.options();
        options.all = self.all;
        options.text = self.text;
        options.excluded = Excluded::new(&self.exclude).map_err(anyhow::Error::msg)?;
        let names = [&self.left, &self.right].map(|path| display_name(path));
        let open = |path: &Path| Operand::open(path, &self.reading.options());
        let (left, right) = rayon::join(|| open(&self.left), || open(&self.right));
        let operands =
            self.with_container_roots([about(left, &names[0])?, about(right, &names[1])?])?;

        let disks = operands.each_ref().map(as_disk);
        let has_parts = disks.iter().all(Option::is_some);
        let differences = match disks {
            [Some(left), Some(right)] => {
                differences_of_disks([left, right], &options).context(names.join(" and "))?
            }
            _ => differences_of_sides(operands, &names, &options)?,
        };
        match self.format.sink(out) {
            Ok(sink) => self.write_records(&differences, has_parts, sink)?,
            Err(out) => write_review(&names, &differences, out)?,
        }
        Ok(Status::inconsistent_if(!differences.is_empty()))
    }

    fn write_records(
        &self,
        differences: &[Difference],
        has_parts: bool,
        mut sink: Sink<Output<'_>>,
    ) -> io::Result<()> {
        let optional = [self.text.then_some("text"), has_parts.then_some("part")];
        let columns = ["path", "field", "left", "right"].into_iter();
        sink.header(columns.chain(optional.into_iter().flatten()))?;
        for difference in differences {
            let optional = |text: &Option<String>| text.clone().map(|text| sink.text(text));
            sink.write(&DifferenceRow {
                path: sink.text(&difference.path),
                field: difference.field.to_string(),
                left: sink.text(&difference.left),
                right: sink.text(&difference.right),
                text: self.text.then(|| optional(&difference.text)),
                part: has_parts.then(|| optional(&difference.part)),
            })?;
        }
        sink.finish()
    }

    fn with_container_roots(&self, [left, right]: [Operand; 2]) -> anyhow::Result<[Operand; 2]> {
        let images = &self.container_image;
        ensure!(
            images.len() <= usize::from(left.is_container()) + usize::from(right.is_container()),
            "--container-image is given more often than a side holds container images"
        );
        let [first, last] = [images.first(), images.last()].map(|it| it.map(String::as_str));
        let (left, right) = rayon::join(
            || left.into_container_root(&self.left, first),
            || right.into_container_root(&self.right, last),
        );
        Ok([left?, right?])
    }
}

/// Puts the name of a side before its error, unless the error has that.
fn about<T>(outcome: Result<T, fsaudit_tree::Error>, name: &str) -> anyhow::Result<T> {
    match outcome {
        Err(error @ fsaudit_tree::Error::Source { .. }) => Err(error.into()),
        outcome => outcome.context(name.to_owned()),
    }
}

/// The input, if it is partitioned, or has several parts that hold no others, and a file system among them.
fn as_disk(operand: &Operand) -> Option<&Input> {
    let Operand::Input(input) = operand else {
        return None;
    };
    let volumes = input.volumes().count();
    let has_several_parts = volumes > 0 && volumes + input.passed_over().count() > 1;
    (has_several_parts || input.regions()[0].partitioned_disk().is_some()).then_some(input)
}

fn differences_of_disks(
    disks: [&Input; 2],
    options: &CompareOptions,
) -> anyhow::Result<Vec<Difference>> {
    for region in disks.iter().flat_map(|disk| disk.regions()) {
        if let Some(ReadError::Io(error)) = region.error() {
            bail!("{}: {error}", region.name());
        }
    }
    disks.into_iter().for_each(regions::warn);
    let differences = compare_disks(disks, options, |volumes| {
        let names = volumes.map(|(region, _)| region.name().to_string());
        remark_on_both(&names, volumes.map(|(_, side)| side), options);
    });
    Ok(differences?)
}

fn differences_of_sides(
    [left, right]: [Operand; 2],
    names: &[String; 2],
    options: &CompareOptions,
) -> anyhow::Result<Vec<Difference>> {
    let side = |operand: Operand| operand.into_side(regions::warn_of_all);
    let (left, right) = rayon::join(|| side(left), || side(right));
    let left = left.context(names[0].clone())?;
    let right = right.context(names[1].clone())?;
    remark_on_both(names, [&left, &right], options);
    left.compare(&right, options).context(names.join(" and "))
}

fn remark_on_both(names: &[String; 2], [left, right]: [&Side; 2], options: &CompareOptions) {
    for (name, side) in names.iter().zip([left, right]) {
        for note in side.notes() {
            say(format_args!("{name}: warning: {note}"));
        }
        if let Some(image) = side.image() {
            state_remarks(image.volume()).for_each(|remark| say_about(name, remark));
        }
    }
    if let Some(note) = left.uncompared(right, options) {
        say(format_args!("warning: {note}"));
    }
}

fn write_review(
    [left, right]: &[String; 2],
    differences: &[Difference],
    out: Output<'_>,
) -> io::Result<()> {
    for difference in differences {
        let subject = match &difference.part {
            Some(part) if part.is_empty() && difference.path.is_empty() => "the disk".to_owned(),
            Some(part) if difference.path.is_empty() => format!("#{part}"),
            Some(part) => format!("#{part} {}", difference.path),
            None => difference.path.clone(),
        };
        write_wrapped(out, &format!("{subject}: {}", difference.describe()))?;
        if let Some(hunks) = &difference.text {
            let path = &difference.path;
            write!(out, "--- a{path}\n+++ b{path}\n{hunks}")?;
        }
    }
    let count = counted(differences.len(), "difference");
    match differences {
        [] => writeln!(out, "{right} matches {left}"),
        _ => writeln!(out, "\n{right} has {count} from {left}"),
    }
}

/// A difference for a program. The last two columns are there only where they apply.
#[derive(serde::Serialize)]
struct DifferenceRow<'a> {
    path: Cow<'a, str>,
    field: String,
    left: Cow<'a, str>,
    right: Cow<'a, str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<Option<Cow<'a, str>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<Option<Cow<'a, str>>>,
}
