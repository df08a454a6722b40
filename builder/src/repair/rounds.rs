//! Applies stages until none has anything left to do.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashSet;
use fsaudit_auditor::{Finding, Kind};
use fsaudit_dumper::files::NameIndex;
use fsaudit_dumper::{Image, NamedVolume};
use fsaudit_formats::{BlockNo, Budget, Device, GroupNo, InodeNo};
use fsaudit_tree::Note;
use itertools::Itertools;

use super::fates::AffectedFile;
use super::stage::{Stage, Stages};
use super::state::{Length, State, open_image};
use super::step::{Recall, Step, Steps};
use super::{ext, fates, gate, minivsfs};
use crate::error::Result;

/// Each round is an audit, so these two limits bound the time.
const MOST_ROUNDS: usize = 48;
const MOST_RUNS_OF_A_STAGE: usize = 5;

const FROM_JOURNAL: &str = "it comes from the journal";

/// What a repair does, and what it leaves.
#[derive(Clone, Debug, Default)]
pub struct Repair {
    /// The errors before the repair.
    pub found: Vec<Finding>,
    /// The repair's changes, in their order.
    pub steps: Vec<Step>,
    /// How many more steps there are than could be listed.
    pub unlisted_steps: usize,
    /// Each file that does not come through whole, in the order of the paths. This comes from
    /// comparing the files before and after, and is never cut short.
    pub files: Vec<AffectedFile>,
    /// The errors after the repair. The image had each of them before.
    pub remaining: Vec<Finding>,
    /// Why some errors were given up on.
    pub obstacles: Vec<String>,
    /// Of a repair that is only planned: whether it could be written in place.
    pub suits_in_place: bool,
}

/// An error, apart from the values in it.
#[derive(PartialEq, Eq, Hash)]
struct ErrorKey {
    code: &'static str,
    inode: Option<InodeNo>,
    directory: Option<InodeNo>,
    block: Option<BlockNo>,
    group: Option<GroupNo>,
}

impl From<&Finding> for ErrorKey {
    fn from(error: &Finding) -> Self {
        Self {
            code: error.kind.code,
            inode: error.inode,
            directory: error.directory,
            block: error.block,
            group: error.group,
        }
    }
}

struct Rounds {
    state: Rc<State>,
    /// The last state that only groundwork has led to.
    baseline: Rc<State>,
    stages: Stages,
    runs: Vec<usize>,
    obstacles: Vec<String>,
}

/// On its way a repair passes through images with new errors, such as a copied block that is not yet
/// in the bitmap. Its result is the last one without any.
pub fn run(original: State) -> Result<(Repair, Rc<State>)> {
    let stages = match original.volume().mini {
        Some(_) => minivsfs::STAGES,
        None => {
            ext::require_replayable(&original)?;
            ext::STAGES
        }
    };
    let found: Vec<_> = original.errors().cloned().collect();
    let known: HashSet<_> = found.iter().map(ErrorKey::from).collect();
    let is_new = |error: &&Finding| !known.contains(&ErrorKey::from(*error));
    let original = Rc::new(original);
    let mut planned = Rc::clone(&original);
    let mut baseline = Rc::clone(&original);
    let mut taken = Steps::default();
    let mut pending = Steps::default();

    let mut rounds = Rounds::new(original, stages);
    for _ in 0..MOST_ROUNDS {
        let Some(steps) = rounds.next()? else { break };
        pending.append(steps);
        if !rounds.state.errors().any(|error| is_new(&error)) {
            taken.append(std::mem::take(&mut pending));
            planned = Rc::clone(&rounds.state);
            baseline = Rc::clone(&rounds.baseline);
        }
    }
    let mut obstacles: Vec<_> = rounds.obstacles.into_iter().unique().collect();
    if let Some(error) = rounds.state.errors().find(is_new) {
        let count = pending.listed.len() + pending.unlisted;
        obstacles.push(format!(
            "{count} more steps are not taken, since they would leave a new error: {}",
            error.message
        ));
    }
    let remaining: Vec<_> = planned.errors().cloned().collect();
    obstacles.retain(|_| !remaining.is_empty());
    let files = match taken.listed.is_empty() && !planned.lacks_bytes() {
        true => Ok(Vec::new()),
        false => fates::compare(&baseline, &planned, &taken),
    };
    let repair = Repair {
        found,
        files: planned.medium.vouch_for(files)?,
        steps: taken.listed,
        unlisted_steps: taken.unlisted,
        remaining,
        obstacles,
        suits_in_place: false,
    };
    Ok((repair, planned))
}

/// Does the groundwork of a repair in memory, if that brings back any file of an ext image.
pub fn uncover(volume: &NamedVolume) -> Result<Option<(Image<'static>, Vec<Note>)>> {
    let (device, budget) = volume.raw()?;
    let original = State::open(device, budget, Length::Free)?;
    let stages = Stages {
        mending: &[],
        ..ext::STAGES
    };
    let mut rounds = Rounds::new(Rc::new(original), stages);
    let mut taken = Steps::default();
    while let Some(steps) = rounds.next()? {
        taken.append(steps);
    }
    if taken.recalls.is_empty() {
        return Ok(None);
    }
    let image = open_image(Arc::clone(&rounds.state.overlay), &rounds.state.budget)?;
    let names = NameIndex::of(&image)?;
    let note = |(&inode, recall): (_, &Recall)| match recall {
        Recall::Doubtful(why) => Some(Note::remark(&names.any_path(inode), why)),
        _ => Some(Note::remark(&names.paths(inode).next()?, FROM_JOURNAL)),
    };
    let notes = taken.recalls.iter().filter_map(note).collect();
    Ok(Some((image, notes)))
}

/// What has come of a stage.
enum Attempt {
    /// The stage has nothing to do.
    Idle,
    /// The audit does not confirm the stage's changes.
    Unconfirmed,
    /// The stage would drop or change the file at this path.
    Endangers(String),
    Done(Box<State>, Steps),
}

impl Rounds {
    fn new(original: Rc<State>, stages: Stages) -> Self {
        Self {
            baseline: Rc::clone(&original),
            state: original,
            runs: vec![0; stages.all().count()],
            stages,
            obstacles: Vec::new(),
        }
    }

    /// Applies the first stage that changes something.
    fn next(&mut self) -> Result<Option<Steps>> {
        for (position, stage) in self.stages.all().enumerate() {
            let mut kinds = stage.mends.iter();
            let is_wanted = kinds.any(|kind| self.state.has_code(kind.code));
            let runs = &mut self.runs[position];
            if *runs >= MOST_RUNS_OF_A_STAGE || !(stage.may_run)(&self.state) {
                continue;
            }
            if stage.runs_once {
                *runs = MOST_RUNS_OF_A_STAGE;
            }
            if !is_wanted {
                continue;
            }
            let outcome = attempt(stage, &self.state);
            // After a failed read, a later stage would cut off what this one could have mended.
            self.state.medium.require_no_failure()?;
            match outcome {
                Ok(Attempt::Idle) => {}
                Ok(Attempt::Unconfirmed) => *runs = MOST_RUNS_OF_A_STAGE,
                Ok(Attempt::Endangers(path)) => {
                    *runs += 1;
                    let why = format!("a step is not taken, since {path} would not survive it");
                    self.obstacles.push(why);
                }
                Ok(Attempt::Done(after, steps)) => {
                    *runs += 1;
                    self.advance(Rc::from(after), position);
                    return Ok(Some(steps));
                }
                Err(error) => {
                    *runs = MOST_RUNS_OF_A_STAGE;
                    self.obstacles.push(error.to_string());
                }
            }
        }
        Ok(None)
    }

    fn advance(&mut self, after: Rc<State>, position: usize) {
        let is_groundwork = position < self.stages.groundwork.len();
        if is_groundwork && Rc::ptr_eq(&self.baseline, &self.state) {
            self.baseline = Rc::clone(&after);
        }
        self.state = after;
    }
}

fn attempt(stage: &Stage, state: &State) -> Result<Attempt> {
    let draft = (stage.run)(state)?;
    let Some(after) = state.after(&draft)? else {
        return Ok(Attempt::Idle);
    };
    if stage.needs_errors_to_fall && after.errors().count() >= state.errors().count() {
        return Ok(Attempt::Unconfirmed);
    }
    Ok(match gate::endangered_file(state, &after, &draft)? {
        Some(path) => Attempt::Endangers(path),
        None => Attempt::Done(Box::new(after), draft.steps),
    })
}

/// Whether a repair has a way to mend findings of this kind. It may still fail to mend one.
pub fn mends(kind: &Kind) -> bool {
    let mut stages = ext::STAGES.all().chain(minivsfs::STAGES.all());
    stages.any(|stage| stage.mends.contains(&kind))
}

/// Repairs a bare file system in memory, and returns the result too.
pub fn in_memory(device: Arc<dyn Device>) -> Result<(Repair, Arc<dyn Device>)> {
    let budget = Budget::for_raw(device.size());
    let (repair, state) = run(State::open(device, budget, Length::Free)?)?;
    Ok((repair, state.overlay.clone()))
}

#[cfg(test)]
mod tests;
