//! Hands out free blocks or inodes, the lowest first.

use std::collections::BTreeMap;

use fsaudit_formats::{BlockNo, FreeBlocks, Run, RunSet, Unit};

use crate::error::{Result, Shortage};

pub struct Allocator<T> {
    /// Each free run, by its end, so that taking from its front leaves the key alone.
    free: BTreeMap<u64, Run<T>>,
    /// What the image lacks once the free units run out.
    shortage: Shortage,
    /// So many units go together: what is left of a cluster is never handed out.
    cluster: u64,
}

impl<T: Unit> Allocator<T> {
    pub fn new(free: &RunSet<T>, shortage: Shortage) -> Self {
        Self {
            free: free.runs().map(|run| (run.end(), run)).collect(),
            shortage,
            cluster: 1,
        }
    }

    pub fn in_clusters_of(self, cluster: u32) -> Self {
        let cluster = cluster.into();
        Self { cluster, ..self }
    }

    pub fn free(&self) -> RunSet<T> {
        self.free.values().copied().collect()
    }

    /// Takes at least one and at most `most` consecutive units.
    pub fn take(&mut self, most: u64) -> Result<Run<T>> {
        let mut first = self.free.first_entry().ok_or(self.shortage)?;
        let taken = Run::new(first.get().first(), most).clip(*first.get());
        *first.get_mut() = Run::between(taken.end().next_multiple_of(self.cluster), *first.key());
        if first.get().is_empty() {
            first.remove();
        }
        Ok(taken)
    }

    pub fn take_one(&mut self) -> Result<T> {
        self.take(1).map(Run::first)
    }

    /// Takes the first `count` consecutive units within `bounds`.
    pub fn take_together(&mut self, count: u64, bounds: Run<T>) -> Result<Run<T>> {
        let from_start = self.free.range(bounds.start() + 1..).map(|(_, &run)| run);
        let within = from_start.take_while(|run| run.start() < bounds.end());
        let room = within
            .map(|it| it.clip(bounds))
            .find(|it| it.len() >= count);
        let taken = Run::new(room.ok_or(self.shortage)?.first(), count);
        self.remove(taken);
        Ok(taken)
    }

    /// Like [`Allocator::take_together`], within the first of `bounds` that has room.
    pub fn take_within_first(&mut self, count: u64, bounds: &[Run<T>]) -> Result<Run<T>> {
        let taken = (bounds.iter()).find_map(|&bounds| self.take_together(count, bounds).ok());
        Ok(taken.ok_or(self.shortage)?)
    }

    /// Takes whichever of `units` are free.
    pub fn remove(&mut self, units: Run<T>) {
        while let Some((_, &run)) = self.free.range(units.start() + 1..).next()
            && run.start() < units.end()
        {
            self.free.remove(&run.end());
            self.give(Run::between(run.start(), units.start()));
            self.give(Run::between(units.end(), run.end()));
        }
    }

    pub fn give(&mut self, run: Run<T>) {
        if !run.is_empty() {
            self.free.insert(run.end(), run);
        }
    }
}

impl FreeBlocks for Allocator<BlockNo> {
    fn take_blocks(&mut self, most: u64) -> Option<Run<BlockNo>> {
        self.take(most).ok()
    }

    fn give_back(&mut self, blocks: Run<BlockNo>) {
        self.give(blocks);
    }
}
