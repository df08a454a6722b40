//! A progress bar, shown only on a terminal.

use std::io::{self, IsTerminal};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fsaudit_formats::ext::plain::ShortCut;
use fsaudit_formats::rows::{InodeRows, InodeVisitor, RowSource, Scratch, Volume};
use fsaudit_formats::{Budget, Convert, Layout, ReadError};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const STEPS_PER_INPUT: u64 = 1000;

const TICK: Duration = Duration::from_millis(200);

pub struct Progress(Option<ProgressBar>);

impl Progress {
    /// A bar over so many inputs; without a number, a spinner.
    pub fn new(verb: &'static str, inputs: Option<usize>) -> Self {
        if !io::stderr().is_terminal() {
            return Self(None);
        }
        let template = match inputs {
            Some(_) => "{msg} {wide_bar} {percent}% {elapsed}",
            None => "{msg} {spinner} {elapsed}",
        };
        let style = ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar());
        let steps = inputs.unwrap_or(0).to_u64() * STEPS_PER_INPUT;
        let bar = ProgressBar::new(steps).with_style(style).with_message(verb);
        bar.enable_steady_tick(TICK);
        Self(Some(bar.with_finish(ProgressFinish::AndClear)))
    }

    /// Shows a spinner while `work` runs.
    pub fn spin<T>(verb: &'static str, work: impl FnOnce() -> T) -> T {
        let _spinner = Self::new(verb, None);
        work()
    }

    /// Takes the bar off the screen while `print` runs.
    pub fn suspend<T>(&self, print: impl FnOnce() -> T) -> T {
        match &self.0 {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    pub fn input(&self) -> Share<'_> {
        Share {
            progress: self,
            done: 0.into(),
        }
    }
}

/// One input's part of the bar. Dropping the share fills that part.
pub struct Share<'a> {
    progress: &'a Progress,
    done: AtomicU64,
}

impl Share<'_> {
    /// Notes that `done` of `all` the parts of the input are done.
    pub fn reach(&self, done: u64, all: u64) {
        if let Some(bar) = &self.progress.0 {
            let steps = done.saturating_mul(STEPS_PER_INPUT) / all;
            let before = self.done.fetch_max(steps, Relaxed);
            bar.inc(steps.saturating_sub(before));
        }
    }

    /// The same rows, advancing the bar as they are read.
    pub fn watch<'a>(&'a self, source: &'a dyn RowSource) -> impl RowSource + 'a {
        Watched {
            source,
            share: self,
        }
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.reach(1, 1);
    }
}

struct Watched<'a> {
    source: &'a dyn RowSource,
    share: &'a Share<'a>,
}

impl Watched<'_> {
    fn advance(&self, batch: usize) {
        let batches = self.batch_count().to_u64();
        self.share.reach(batch.to_u64(), batches);
    }
}

impl RowSource for Watched<'_> {
    fn volume(&self) -> &Volume {
        self.source.volume()
    }

    fn budget(&self) -> Budget {
        self.source.budget()
    }

    fn layout(&self) -> Result<&Layout, ReadError> {
        self.source.layout()
    }

    fn batch_count(&self) -> usize {
        self.source.batch_count()
    }

    fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError> {
        self.advance(batch);
        self.source.read_batch(batch, scratch, visit)
    }

    fn skim_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        short_cut: &ShortCut,
        visitor: &mut dyn InodeVisitor,
    ) -> Result<(), ReadError> {
        self.advance(batch);
        self.source.skim_batch(batch, scratch, short_cut, visitor)
    }
}
