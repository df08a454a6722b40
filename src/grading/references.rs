//! Finds each input's reference, and turns the differences into findings.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Context;
use fsaudit_auditor::facts::{Omitted, ReferenceDiffers, ReferenceMissing};
use fsaudit_auditor::{FINDINGS_PER_CODE, Facts, Finding, Sides};
use fsaudit_dumper::{OpenOptions, VolumeName};
use fsaudit_formats::output::Inputs;
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{Convert, ReadError};
use fsaudit_tree::{CompareOptions, Difference, Error, Operand, Side};

use super::paths::{Base, SubmittedFile, without_packing};
use super::roster::Gap;
use super::students::Inventory;
use crate::discover::{self, Candidate};
use crate::exit::say;
use crate::report::Outcome;
use crate::terminal::display_name;

/// So many references stay open. A class has few; a folder of pairs uses each only once.
const MOST_KEPT: usize = 32;

pub struct References {
    path: PathBuf,
    /// If `path` is a folder: its files, by their paths in it without the suffix of any packing.
    namesakes: Option<HashMap<PathBuf, Candidate>>,
    base: Base,
    opening: OpenOptions,
    comparing: CompareOptions,
    inventory: Mutex<Inventory>,
    kept: Mutex<HashMap<PathBuf, Arc<Side>>>,
}

fn namesakes_in(folder: &Path) -> HashMap<PathBuf, Candidate> {
    let mut namesakes = HashMap::new();
    for file in discover::candidates(&[folder.to_owned()]) {
        let name = without_packing(file.path.strip_prefix(folder).unwrap_or(&file.path));
        namesakes.entry(name).or_insert(file);
    }
    namesakes
}

fn lacks_superblock(side: &Side) -> bool {
    side.image()
        .is_some_and(|it| it.volume().superblock.is_none())
}

fn has_several_volumes(error: &Error) -> bool {
    matches!(error, Error::Image(ReadError::SeveralVolumes { .. }))
}

impl References {
    /// A single reference is opened at once, since without it nothing can be graded.
    pub fn open(
        path: &Path,
        inputs: &[PathBuf],
        mut opening: OpenOptions,
        comparing: CompareOptions,
    ) -> anyhow::Result<Self> {
        // The rescue map is that of the input.
        opening.rescue_map = None;
        let references = Self {
            path: path.to_owned(),
            namesakes: path.is_dir().then(|| namesakes_in(path)),
            base: Base::of(inputs),
            opening,
            comparing,
            inventory: Mutex::default(),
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

    /// The files that findings may quote from.
    pub fn files(&self) -> Inputs {
        let mut inputs = Inputs::default();
        inputs.add_source(&VolumeName::split(&self.path).0);
        for namesake in self.namesakes.iter().flat_map(HashMap::values) {
            inputs.add_source(&namesake.path);
        }
        inputs
    }

    /// The reference with the input's whole path, or else with the longest end of that path. First come
    /// the path that was matched, and the reference's own name.
    fn namesake_of<'a>(
        &'a self,
        input: &'a SubmittedFile,
    ) -> Option<(&'a Path, &'a Path, &'a Candidate)> {
        let namesakes = self.namesakes.as_ref()?;
        // An archive of one image may have the name that counts, as `a.img.zip` does.
        let paths = [&*input.unpacked, input.volume.path()];
        paths.into_iter().find_map(|path| {
            let relative = without_packing(&self.base.relative(path));
            let end = |skipped| PathBuf::from_iter(relative.iter().skip(skipped));
            let mut ends = (0..relative.iter().count()).map(end);
            let (name, namesake) = ends.find_map(|end| namesakes.get_key_value(&end))?;
            Some((path, name.as_path(), namesake))
        })
    }

    fn side(&self, path: &Path) -> Result<Arc<Side>, Error> {
        let kept = || self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(side) = kept().get(path) {
            return Ok(Arc::clone(side));
        }
        let operand = Operand::open(path, &self.opening)?.into_container_root(path, None)?;
        let side = Arc::new(operand.into_side(crate::regions::warn_of_all)?);
        if lacks_superblock(&side) {
            return Err(ReadError::NoSuperblock.into());
        }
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

    pub fn compare(&self, handed: &SubmittedFile, input: &Side) -> anyhow::Result<Vec<Finding>> {
        let path = match self.namesake_of(handed) {
            Some((_, _, namesake)) => &namesake.path,
            None if self.namesakes.is_none() => &self.path,
            None => {
                let folder = display_name(&self.path);
                return Ok(vec![ReferenceMissing { folder }.into()]);
            }
        };
        let name = display_name(path);
        let reference = self.side_for(path, &handed.volume);
        let reference = reference.with_context(|| format!("its reference, {name}"))?;
        let findings = differences(&reference, input, &self.comparing);
        findings.with_context(|| format!("it cannot be compared with {name}"))
    }

    /// Notes that something has been handed in, even if it cannot be read.
    pub fn note(&self, input: &SubmittedFile) {
        let (path, name) = match self.namesake_of(input) {
            Some((path, name, _)) => (path, Some(name)),
            None => (&*input.unpacked, None),
        };
        let name = name.map(Path::to_owned);
        self.inventory().inputs.insert(path.to_owned(), name);
    }

    pub fn note_archive(&self, path: &Path, members: &[Vec<u8>]) {
        self.inventory().note_archive(path, members);
    }

    fn inventory(&self) -> MutexGuard<'_, Inventory> {
        self.inventory
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// What a run over `roots` lacks.
    pub fn missing(&self, roots: &[PathBuf]) -> Vec<Outcome> {
        let namesakes = self.namesakes.iter().flatten();
        let expected = namesakes.filter(|(_, namesake)| namesake.is_expected);
        let cases: BTreeSet<_> = expected.map(|(name, _)| name.as_path()).collect();
        let outcome = |(path, case): Gap| {
            let namesake = case.and_then(|case| self.namesakes.as_ref()?.get(&case));
            let reference = display_name(namesake.map_or(&self.path, |namesake| &namesake.path));
            Outcome::missing(&path, format!("the reference {reference}"))
        };
        let gaps = self.inventory().gaps(roots, &cases);
        gaps.into_iter().map(outcome).collect()
    }
}

pub fn differences(
    reference: &Side,
    input: &Side,
    options: &CompareOptions,
) -> Result<Vec<Finding>, Error> {
    // The input's audit says why. Were that finding allowed, this one would still keep it from passing.
    if lacks_superblock(input) {
        let difference = "nothing can be compared, since its superblock is unusable".to_owned();
        return Ok(vec![ReferenceDiffers { difference }.into()]);
    }
    let differences = reference.compare(input, options)?;
    let count = differences.len().saturating_sub(FINDINGS_PER_CODE).to_u64();
    let (kind, limit) = (ReferenceDiffers::KIND, FINDINGS_PER_CODE);
    let mut findings: Vec<_> = differences.into_iter().take(limit).map(finding).collect();
    findings.extend((count > 0).then(|| Omitted { kind, count, limit }.into()));
    Ok(findings)
}

fn finding(difference: Difference) -> Finding {
    let mut finding = Finding::from(ReferenceDiffers {
        difference: difference.describe(),
    });
    finding.path = Some(difference.path);
    finding.sides = Some(Box::new(Sides {
        field: difference.field.to_string(),
        left: difference.left,
        right: difference.right,
    }));
    finding
}
