//! Finds each input's reference, and turns the differences into findings.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Context;
use fsaudit_auditor::facts::{Omitted, ReferenceDiffers, ReferenceMissing};
use fsaudit_auditor::{FINDINGS_PER_CODE, Facts, Finding};
use fsaudit_base::convert::Convert;
use fsaudit_base::host::{name_bytes, name_from_bytes};
use fsaudit_containers::names::unpacked_name;
use fsaudit_dumper::{OpenOptions, VolumeName};
use fsaudit_tree::{CompareOptions, Difference, Error, Side};

use super::{Base, missing};
use crate::discover;
use crate::exit::say;
use crate::host_path::display_name;
use crate::report::Outcome;

/// So many references stay open. A class has few; a folder of pairs uses each only once.
const MOST_KEPT: usize = 32;

pub struct References {
    path: PathBuf,
    /// If `path` is a folder: its files, by their paths in it without the suffix of any packing.
    namesakes: Option<HashMap<PathBuf, Namesake>>,
    base: Base,
    opening: OpenOptions,
    comparing: CompareOptions,
    kept: Mutex<HashMap<PathBuf, Arc<Side>>>,
}

struct Namesake {
    path: PathBuf,
    /// It is named like an image or a dump.
    is_expected: bool,
}

fn without_packing(path: &Path) -> PathBuf {
    name_from_bytes(unpacked_name(name_bytes(path)).to_vec()).into()
}

fn namesakes_in(folder: &Path) -> HashMap<PathBuf, Namesake> {
    let mut namesakes = HashMap::new();
    for file in discover::candidates(&[folder.to_owned()]) {
        let name = without_packing(file.path.strip_prefix(folder).unwrap_or(&file.path));
        namesakes.entry(name).or_insert(Namesake {
            path: file.path,
            is_expected: file.is_expected,
        });
    }
    namesakes
}

fn has_several_volumes(error: &Error) -> bool {
    matches!(
        error,
        Error::Image(fsaudit_dumper::Error::SeveralVolumes { .. })
    )
}

impl References {
    /// A single reference is opened at once, since without it nothing can be graded.
    pub fn open(
        path: &Path,
        inputs: &[PathBuf],
        opening: OpenOptions,
        comparing: CompareOptions,
    ) -> anyhow::Result<Self> {
        let references = Self {
            path: path.to_owned(),
            namesakes: path.is_dir().then(|| namesakes_in(path)),
            base: Base::of(inputs),
            opening,
            comparing,
            kept: Mutex::default(),
        };
        if references.namesakes.is_none()
            && let Err(error) = references.side(path)
            && !has_several_volumes(&error)
        {
            return Err(error).with_context(|| display_name(path));
        }
        Ok(references)
    }

    /// The one with the input's whole path, or else with the longest end of it.
    fn path_for(&self, input: &Path) -> Option<&Path> {
        let Some(namesakes) = &self.namesakes else {
            return Some(&self.path);
        };
        let relative = without_packing(&self.base.relative(input));
        let mut ends = (0..relative.iter().count())
            .map(|skipped| relative.iter().skip(skipped).collect::<PathBuf>());
        ends.find_map(|end| Some(namesakes.get(&end)?.path.as_path()))
    }

    fn side(&self, path: &Path) -> Result<Arc<Side>, Error> {
        let kept = || self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(side) = kept().get(path) {
            return Ok(Arc::clone(side));
        }
        let side = Arc::new(Side::open(
            path,
            &self.opening,
            crate::regions::warn_of_all,
        )?);
        let mut kept = kept();
        if kept.len() < MOST_KEPT {
            kept.insert(path.to_owned(), Arc::clone(&side));
        }
        for note in side.notes() {
            say(format_args!("{}: warning: {note}", display_name(path)));
        }
        Ok(side)
    }

    /// Of a reference with several volumes, an input's volume gets the one in the same place.
    fn side_for(&self, path: &Path, volume: &VolumeName) -> Result<Arc<Side>, Error> {
        match self.side(path) {
            Err(error) if has_several_volumes(&error) && !volume.steps().is_empty() => {
                let mut name = path.as_os_str().to_owned();
                name.push(format!("#{}", volume.within().trim_start_matches('#')));
                self.side(Path::new(&name))
            }
            other => other,
        }
    }

    pub fn compare(&self, volume: &VolumeName, input: &Side) -> anyhow::Result<Vec<Finding>> {
        let Some(path) = self.path_for(volume.path()) else {
            return Ok(vec![
                ReferenceMissing {
                    folder: display_name(&self.path),
                }
                .into(),
            ]);
        };
        let differences = self
            .side_for(path, volume)
            .and_then(|reference| reference.compare(input, &self.comparing));
        let differences =
            differences.with_context(|| format!("its reference, {}", display_name(path)))?;
        let count = differences.len().saturating_sub(FINDINGS_PER_CODE).to_u64();
        let mut findings: Vec<_> = differences
            .into_iter()
            .take(FINDINGS_PER_CODE)
            .map(finding)
            .collect();
        if count > 0 {
            findings.push(
                Omitted {
                    kind: ReferenceDiffers::KIND,
                    count,
                    limit: FINDINGS_PER_CODE,
                }
                .into(),
            );
        }
        Ok(findings)
    }

    /// What a run over `folders` lacks: a subfolder in which nothing was handed in, and a reference
    /// that is no input's namesake.
    pub fn missing(&self, folders: &[&Path], inputs: &BTreeSet<PathBuf>) -> Vec<Outcome> {
        let Some(first_folder) = folders.first() else {
            return Vec::new();
        };
        let has_input = |folder: &Path| {
            inputs
                .range(folder.to_owned()..)
                .next()
                .is_some_and(|input| input.starts_with(folder))
        };
        let used: BTreeSet<_> = inputs
            .iter()
            .filter_map(|input| self.path_for(input))
            .collect();
        let mut unused: Vec<_> = self.namesakes.iter().flatten().collect();
        unused.retain(|(_, namesake)| {
            namesake.is_expected && !used.contains(namesake.path.as_path())
        });

        let mut absent: Vec<_> = unused
            .iter()
            .map(|(name, namesake)| (first_folder.join(name), &namesake.path))
            .collect();
        for folder in folders.iter().flat_map(|folder| subfolders(folder)) {
            if !has_input(&folder) && !absent.iter().any(|(input, _)| input.starts_with(&folder)) {
                absent.push((folder, &self.path));
            }
        }
        absent.sort();
        let outcome = |(input, reference): (PathBuf, &PathBuf)| {
            missing(&input, format!("the reference {}", display_name(reference)))
        };
        absent.into_iter().map(outcome).collect()
    }
}

/// Hidden ones, such as `.git`, are nobody's submission.
fn subfolders(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let visible = entries.filter(|entry| !name_bytes(&entry.file_name()).starts_with(b"."));
    visible
        .map(|entry| entry.path())
        .filter(|path| path.is_dir())
}

fn finding(difference: Difference) -> Finding {
    let mut finding = Finding::from(ReferenceDiffers {
        difference: difference.describe(),
    });
    finding.path = Some(difference.path);
    finding
}
