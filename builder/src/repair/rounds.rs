//! Applies stages until none has anything left to do.

use std::rc::Rc;

use foldhash::HashSet;
use fsaudit_auditor::Finding;
use fsaudit_formats::{BlockNo, GroupNo, InodeNo};

use super::stage::Stage;
use super::state::State;
use super::step::Steps;
use super::{Repair, ext, minivsfs};
use crate::error::Result;

/// Each round is an audit, so these bound the time.
const MOST_ROUNDS: usize = 48;
const MOST_RUNS_OF_A_STAGE: usize = 5;

/// An error, apart from the values in it.
#[derive(PartialEq, Eq, Hash)]
struct Place {
    code: &'static str,
    inode: Option<InodeNo>,
    directory: Option<InodeNo>,
    block: Option<BlockNo>,
    group: Option<GroupNo>,
}

impl From<&Finding> for Place {
    fn from(finding: &Finding) -> Self {
        let Finding {
            kind,
            inode,
            directory,
            block,
            group,
            ..
        } = *finding;
        Self {
            code: kind.code,
            inode,
            directory,
            block,
            group,
        }
    }
}

struct Rounds {
    state: Rc<State>,
    stages: &'static [Stage],
    runs: Vec<usize>,
    obstacles: Vec<String>,
}

/// On its way a repair passes through images with new errors, such as a copied block that is not yet
/// in the bitmap. Its result is the last one without any.
pub(super) fn run(original: State) -> Result<(Repair, Rc<State>)> {
    let stages = match original.volume().mini {
        Some(_) => minivsfs::STAGES,
        None => {
            ext::require_replayable(&original)?;
            ext::STAGES
        }
    };
    let found: Vec<_> = original.errors().cloned().collect();
    let known: HashSet<_> = found.iter().map(Place::from).collect();
    let original = Rc::new(original);
    let mut planned = Rc::clone(&original);
    let mut taken = Steps::default();
    let mut pending = Steps::default();

    let mut rounds = Rounds {
        state: original,
        stages,
        runs: vec![0; stages.len()],
        obstacles: Vec::new(),
    };
    for _ in 0..MOST_ROUNDS {
        let Some(steps) = rounds.next()? else { break };
        pending.append(steps);
        if rounds
            .state
            .errors()
            .all(|error| known.contains(&error.into()))
        {
            taken.append(std::mem::take(&mut pending));
            planned = Rc::clone(&rounds.state);
        }
    }
    let Rounds {
        state,
        mut obstacles,
        ..
    } = rounds;
    if let Some(error) = state.errors().find(|&error| !known.contains(&error.into())) {
        let count = pending.listed.len() + pending.unlisted;
        obstacles.push(format!(
            "{count} more steps are not taken, since they would leave a new error: {}",
            error.message
        ));
    }
    let remaining: Vec<_> = planned.errors().cloned().collect();
    obstacles.retain(|_| !remaining.is_empty());
    Ok((
        Repair {
            found,
            steps: taken.listed,
            unlisted_steps: taken.unlisted,
            remaining,
            obstacles,
            suits_in_place: false,
        },
        planned,
    ))
}

impl Rounds {
    /// Applies the first stage that changes something.
    fn next(&mut self) -> Result<Option<Steps>> {
        for (stage, runs) in self.stages.iter().zip(&mut self.runs) {
            let is_wanted = stage
                .mends
                .iter()
                .any(|kind| self.state.has_code(kind.code));
            if *runs >= MOST_RUNS_OF_A_STAGE || !is_wanted || !(stage.may_run)(&self.state) {
                continue;
            }
            let outcome = attempt(stage, &self.state);
            // After a failed read, a later stage would cut off what this one could have mended.
            self.state.medium.require_no_failure()?;
            match outcome {
                Ok(None) => {}
                Ok(Some((after, _)))
                    if stage.is_on_trial
                        && after.errors().count() >= self.state.errors().count() =>
                {
                    *runs = MOST_RUNS_OF_A_STAGE;
                }
                Ok(Some((after, steps))) => {
                    *runs += 1;
                    self.state = Rc::new(after);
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
}

fn attempt(stage: &Stage, state: &State) -> Result<Option<(State, Steps)>> {
    let draft = (stage.run)(state)?;
    Ok(state.after(&draft)?.map(|after| (after, draft.steps)))
}
