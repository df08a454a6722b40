//! Repairs of damage as disks get it, judged by the files that come out.

mod damage;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::path::Path;

use fsaudit_builder::ImageFile;
use fsaudit_builder::repair::{Destination, Repair};
use fsaudit_dumper::files::Metadata;
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::InodeNo;
use fsaudit_formats::rows::{FileKind, RowSource};
use rayon::prelude::*;

use damage::{Accident, FORMATS, LivedIn};

type Content = Vec<u8>;

fn open(path: &Path) -> Result<Image<'static>, fsaudit_formats::ReadError> {
    fsaudit_dumper::open(path, &OpenOptions::default())?
        .into_only_volume()?
        .image()
}

/// That of a regular file which reads without a doubt.
fn content_of(image: &Image<'_>, file: &Metadata) -> Option<Content> {
    let is_plausible = file.kind() == FileKind::File && !file.is_deleted() && file.size() < 1 << 20;
    let mut opened = image.open_file(file).ok().filter(|_| is_plausible)?;
    let mut content = Vec::new();
    opened.read_to_end(&mut content).ok().map(|_| content)
}

/// What there is to be found in an image.
#[derive(Default)]
struct Files {
    by_path: BTreeMap<String, Content>,
    /// With those that no path leads to.
    readable: BTreeSet<Content>,
    /// How many are devices, or run with their owner's rights.
    dangerous: usize,
}

impl Files {
    fn of(path: &Path) -> Self {
        let mut files = Self::default();
        let Ok(image) = open(path) else { return files };
        for entry in image.walk("/").flatten() {
            let Some(file) = entry.metadata() else {
                continue;
            };
            files.dangerous += usize::from(file.device().is_some() || file.mode().0 & 0o6000 != 0);
            let path = String::from_utf8_lossy(&entry.path()).into_owned();
            files
                .by_path
                .extend(content_of(&image, file).map(|content| (path, content)));
        }
        let inodes = image.volume().sizes().inodes;
        let all = (1..=inodes).filter_map(|inode| image.metadata(InodeNo(inode)).ok());
        files.readable = all.filter_map(|file| content_of(&image, &file)).collect();
        files
    }

    /// The contents of `healthy` that a path leads to here.
    fn kept<'a>(&'a self, healthy: &Self) -> BTreeSet<&'a Content> {
        let contents = self.by_path.values();
        contents
            .filter(|content| healthy.readable.contains(*content))
            .collect()
    }

    /// The paths of `healthy` that lack their content here.
    fn astray<'a>(&self, healthy: &'a Self) -> Vec<&'a String> {
        let paths = healthy.by_path.iter();
        let astray = paths.filter(|&(path, content)| self.by_path.get(path) != Some(content));
        astray.map(|(path, _)| path).collect()
    }
}

/// What one tool has made of some damaged images.
#[derive(Clone, Copy, Debug, Default)]
struct Score {
    files_kept: usize,
    paths_whole: usize,
    dangerous: usize,
}

impl Score {
    fn add(&mut self, result: &Files, healthy: &Files) {
        self.files_kept += result.kept(healthy).len();
        self.paths_whole += healthy.by_path.len() - result.astray(healthy).len();
        self.dangerous += result.dangerous;
    }
}

#[derive(Debug, Default)]
struct Tally {
    cases: usize,
    before: Score,
    fsaudit: Score,
    e2fsck: Score,
}

/// Whether `path`, or a directory above it, has a fate.
fn is_named(repair: &Repair, path: &str) -> bool {
    let files = repair.files.iter();
    let mut named = files
        .flat_map(|file| [Some(&file.path), file.old_path.as_ref()])
        .flatten();
    named.any(|named| Path::new(path).starts_with(named))
}

fn try_case(
    image: &LivedIn,
    healthy: &Files,
    accident: Accident,
    seed: u64,
    tally: &mut Tally,
) -> Vec<String> {
    let sandbox = &image.sandbox;
    sandbox.write("bad.img", image.after(accident, seed));
    let output = Destination::Copy(sandbox.path("ours.img"));
    let repair = match ImageFile::at(sandbox.path("bad.img"))
        .with_force(true)
        .repair(&output, &OpenOptions::default())
    {
        Ok(repair) => repair,
        Err(error) => return vec![error.to_string()],
    };
    // It looks for a backup only where the usual size of groups would put one.
    let backup = "$(dumpe2fs a.img | awk '/Backup superblock/ {print $4 + 0; exit}')";
    let size = "$(dumpe2fs -h a.img | awk '/^Block size/ {print $3}')";
    sandbox.run(&format!(
        "cp bad.img theirs.img; e2fsck -fy theirs.img || [ $? -lt 8 ] || e2fsck -fy -b {backup} -B {size} theirs.img"
    ));
    let [before, ours, theirs] =
        ["bad.img", "ours.img", "theirs.img"].map(|name| Files::of(&sandbox.path(name)));
    tally.cases += 1;
    tally.before.add(healthy, healthy);
    tally.fsaudit.add(&ours, healthy);
    tally.e2fsck.add(&theirs, healthy);

    let mut faults: Vec<_> = repair
        .remaining
        .iter()
        .map(|error| error.message.clone())
        .take(1)
        .collect();
    faults.extend(sandbox.complaints("ours.img"));
    let kept = ours.kept(healthy);
    let mut could_be_read = before.readable.intersection(&healthy.readable);
    if could_be_read.any(|content| !kept.contains(content)) {
        faults.push("a file that could be read is dropped".to_owned());
    }
    if !theirs.kept(healthy).is_subset(&kept) {
        faults.push("a file that e2fsck keeps is dropped".to_owned());
    }
    if ours.dangerous > 0 {
        faults.push("a device or a set-ID file appears".to_owned());
    }
    // Lost writes can leave an older state that is consistent, so that nothing shows the loss.
    if accident != Accident::LostWrites {
        let unnamed = ours
            .astray(healthy)
            .into_iter()
            .filter(|path| !is_named(&repair, path));
        faults.extend(unnamed.map(|path| format!("{path} is harmed, and has no fate")));
    }
    faults
}

/// `make accidents` runs more seeds, and prints the scores.
#[test]
fn a_repair_keeps_what_can_be_read_invents_nothing_and_names_each_loss() {
    let seeds = std::env::var("ACCIDENT_SEEDS").map_or(4, |count| count.parse().unwrap());
    let try_format = |(first_seed, format): (u64, &str)| {
        let image = LivedIn::new(format);
        let healthy = Files::of(&image.sandbox.path("a.img"));
        assert!(healthy.by_path.len() > 80);
        let mut faults = Vec::new();
        let tallies = Accident::ALL.map(|accident| {
            let mut tally = Tally::default();
            for seed in first_seed..first_seed + seeds {
                let found = try_case(&image, &healthy, accident, seed, &mut tally);
                faults.extend(
                    found
                        .first()
                        .map(|fault| format!("{format}, {accident:?} {seed}: {fault}")),
                );
            }
            tally
        });
        (tallies, faults)
    };
    let formats: Vec<_> = (0..).step_by(1000).zip(FORMATS).collect();
    let (tallies, faults): (Vec<_>, Vec<_>) = formats.into_par_iter().map(try_format).unzip();
    for (position, accident) in Accident::ALL.into_iter().enumerate() {
        let sum = |figure: &dyn Fn(&Tally) -> usize| {
            tallies
                .iter()
                .map(|row| figure(&row[position]))
                .sum::<usize>()
        };
        let scores = |figure: fn(&Score) -> usize| {
            let [before, ours, theirs] = [
                sum(&|tally| figure(&tally.before)),
                sum(&|tally| figure(&tally.fsaudit)),
                sum(&|tally| figure(&tally.e2fsck)),
            ];
            format!("{before} before, fsaudit {ours}, e2fsck {theirs}")
        };
        println!("{accident:?}: {} cases", sum(&|tally| tally.cases));
        println!("  files kept: {}", scores(|score| score.files_kept));
        println!("  paths whole: {}", scores(|score| score.paths_whole));
        println!(
            "  devices and set-ID files: {}",
            scores(|score| score.dangerous)
        );
    }
    let faults = faults.concat();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
