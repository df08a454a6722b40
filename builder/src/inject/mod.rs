//! Plants faults in a copy of a healthy image, and says what was planted.

#[macro_use]
mod key;
mod allocation;
mod checksums;
mod directories;
mod files;
mod minivsfs;
mod site;

use std::path::Path;

use fsaudit_auditor::Finding;
use key::Key;
use minivsfs::MiniSite;
use site::Site;

use crate::edit::{Original, is_same_file};
use crate::error::{BuildError, Result};
use crate::plan::Plan;
use crate::write;

/// A kind of fault that can be planted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FaultKind {
    /// What to ask for.
    pub name: &'static str,
    /// What is done to the image.
    pub about: &'static str,
}

/// What to plant.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selection {
    /// The names of kinds, each planted once for each time that it is named.
    pub faults: Vec<String>,
    /// How many more to pick at random.
    pub random: usize,
    /// The same seed gives the same damage.
    pub seed: u64,
}

/// Why a fault was not planted. A fault finds all its victims before it changes anything.
enum Miss {
    NoVictim,
    Failed(BuildError),
}

impl<E: Into<BuildError>> From<E> for Miss {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

type Attempt<T = Vec<Key>> = std::result::Result<T, Miss>;

fn need(condition: bool) -> Attempt<()> {
    if condition {
        Ok(())
    } else {
        Err(Miss::NoVictim)
    }
}

struct Fault<S> {
    kind: FaultKind,
    attempt: fn(&mut S) -> Attempt,
}

const fn fault<S>(
    name: &'static str,
    about: &'static str,
    attempt: fn(&mut S) -> Attempt,
) -> Fault<S> {
    Fault {
        kind: FaultKind { name, about },
        attempt,
    }
}

/// What a fault can lay claim to, so that no other hides it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Subject {
    Inode,
    Block,
    ReservedInode,
    Journal,
    Descriptor,
    BlockBitmap,
    InodeBitmap,
    Padding,
    FreeBlocks,
    FreeInodes,
    Directories,
    Totals,
    Reserve,
    Version,
    SuperblockChecksum,
    Dot,
    DotDot,
    RootLinks,
    RootSize,
}

/// An image being damaged.
trait Ground: Sized + 'static {
    fn open(original: &Original, seed: u64) -> Result<Self>;
    fn faults() -> Vec<&'static Fault<Self>>;
    fn finish(self) -> Result<Plan>;
}

impl<S> Fault<S> {
    fn plant(&self, site: &mut S) -> Result<Option<Vec<Finding>>> {
        match (self.attempt)(site) {
            Ok(keys) => Ok(Some(
                keys.into_iter()
                    .filter_map(|key| key.into_finding(self.kind.about))
                    .collect(),
            )),
            Err(Miss::NoVictim) => Ok(None),
            Err(Miss::Failed(error)) => Err(error),
        }
    }
}

/// The kinds of fault for which `image` has a victim.
pub fn applicable(image: &Path) -> Result<Vec<FaultKind>> {
    fn list<S: Ground>(original: &Original) -> Result<Vec<FaultKind>> {
        let attempt =
            |fault: &Fault<S>| Ok(fault.plant(&mut S::open(original, 0)?)?.map(|_| fault.kind));
        S::faults()
            .into_iter()
            .map(attempt)
            .filter_map(Result::transpose)
            .collect()
    }
    let (_, original) = Original::open_to_copy(image, &[])?;
    if original.is_mini() {
        list::<MiniSite>(&original)
    } else {
        list::<Site>(&original)
    }
}

/// Writes a damaged copy of `image` to `output`, and returns the key. The key says what was planted,
/// and does not come from an audit, which may also find consequences.
pub fn inject(image: &Path, output: &Path, selection: &Selection) -> Result<Vec<Finding>> {
    if is_same_file(image, output) {
        refuse!(
            "the output is the image itself; name another file, so that the healthy one is kept"
        );
    }
    let (file, original) = Original::open_to_copy(image, &[])?;
    let (plan, key) = if original.is_mini() {
        plant::<MiniSite>(&original, selection)?
    } else {
        plant::<Site>(&original, selection)?
    };
    write::create_copy(output, &file, &plan)?;
    Ok(key)
}

fn plant<S: Ground>(original: &Original, selection: &Selection) -> Result<(Plan, Vec<Finding>)> {
    let (mut site, mut faults, mut key) =
        (S::open(original, selection.seed)?, S::faults(), Vec::new());
    for name in &selection.faults {
        let Some(fault) = faults.iter().find(|fault| fault.kind.name == name) else {
            refuse!(
                "there is no fault called `{}` for this file system; --list shows those that apply",
                name.escape_debug()
            );
        };
        let Some(planted) = fault.plant(&mut site)? else {
            refuse!(
                "the image has nothing left that `{name}` could damage; --list shows the faults that apply"
            );
        };
        key.extend(planted);
    }
    // No kind comes twice before all have had their turn.
    let (mut random, mut turns) = (fastrand::Rng::with_seed(selection.seed), Vec::new());
    let mut count = 0;
    while count < selection.random {
        if turns.is_empty() {
            turns.clone_from(&faults);
            random.shuffle(&mut turns);
        }
        let Some(fault) = turns.pop() else {
            refuse!("the image has room for only {count} faults; ask for fewer, or add files to it")
        };
        match fault.plant(&mut site)? {
            Some(planted) => {
                key.extend(planted);
                count += 1;
            }
            None => faults.retain(|other| other.kind != fault.kind),
        }
    }
    Ok((site.finish()?, key))
}
