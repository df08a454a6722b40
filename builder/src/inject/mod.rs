//! Plants faults in a copy of a healthy image, and says what was planted.

#[macro_use]
mod fault;

mod allocation;
mod checksums;
mod directories;
mod ext;

mod files;
mod minivsfs;
mod victim;

use std::path::Path;

use fsaudit_auditor::Finding;
use fsaudit_dumper::{OpenOptions, inputs_of};

use crate::error::{BadFault, Result};
use crate::write::Base;
use crate::{ImageFile, Original, Plan};
use fault::{Fault, Injector};

pub use fault::FaultKind;

/// What to plant.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// The names of kinds, each planted once for each time that it is named.
    pub faults: Vec<String>,
    /// How many more to pick at random.
    pub random: usize,
    /// The same seed gives the same damage.
    pub seed: u64,
}

type Faults<I> = Vec<&'static Fault<I>>;

fn ext_faults() -> Faults<ext::ExtInjector> {
    let tables = [
        files::FAULTS,
        directories::FAULTS,
        allocation::FAULTS,
        checksums::FAULTS,
    ];
    tables.into_iter().flatten().collect()
}

fn mini_faults() -> Faults<minivsfs::MiniInjector> {
    minivsfs::FAULTS.iter().collect()
}

impl ImageFile {
    /// The kinds of fault for which the image has a victim.
    pub fn applicable_faults(&self) -> Result<Vec<FaultKind>> {
        let (_, original) = Base::with_original(&self.address(), &[])?;
        if original.is_mini() {
            try_each(&original, mini_faults())
        } else {
            try_each(&original, ext_faults())
        }
    }

    /// Writes a damaged copy to `output`, and returns the key. The key says what was planted, and
    /// does not come from an audit, which may also find consequences.
    pub fn inject(&self, output: &Path, selection: &Selection) -> Result<Vec<Finding>> {
        let inputs = inputs_of(self.path(), &OpenOptions::default());
        let output = self.claim(output, &inputs)?;
        let (base, original) = Base::with_original(&self.address(), &[])?;
        let (plan, key) = if original.is_mini() {
            plant(&original, mini_faults(), selection)?
        } else {
            plant(&original, ext_faults(), selection)?
        };
        base.write_copy(output, &plan, original.size(), &self.listener)?;
        Ok(key)
    }
}

fn try_each<I: Injector>(original: &Original, faults: Faults<I>) -> Result<Vec<FaultKind>> {
    let mut kinds = Vec::new();
    for fault in faults {
        let mut injector = I::open(original, 0)?;
        if fault.plant(&mut injector)?.is_some() {
            kinds.push(fault.kind);
        }
    }
    Ok(kinds)
}

fn plant<I: Injector>(
    original: &Original,
    mut faults: Faults<I>,
    selection: &Selection,
) -> Result<(Plan, Vec<Finding>)> {
    let mut injector = I::open(original, selection.seed)?;
    let mut key = Vec::new();
    for name in &selection.faults {
        let fault = faults.iter().find(|fault| fault.kind.name == name);
        let fault = fault.ok_or_else(|| BadFault::Unknown(name.as_str().into()))?;
        let planted = fault.plant(&mut injector)?;
        key.extend(planted.ok_or(BadFault::NoVictim(fault.kind.name))?);
    }
    // No kind comes twice at random before all have had their turn.
    let mut random = fastrand::Rng::with_seed(selection.seed);
    let mut turns = Vec::new();
    let mut count = 0;
    while count < selection.random {
        if turns.is_empty() {
            turns.clone_from(&faults);
            random.shuffle(&mut turns);
        }
        let fault = turns.pop().ok_or(BadFault::TooMany(count))?;
        match fault.plant(&mut injector)? {
            Some(planted) => {
                key.extend(planted);
                count += 1;
            }
            None => faults.retain(|other| other.kind != fault.kind),
        }
    }
    Ok((injector.finish()?, key))
}
