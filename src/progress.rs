//! A progress bar, shown only on a terminal.

use std::io::{self, IsTerminal};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fsaudit_formats::rows::{InodeRows, ReadError, RowSource, Scratch, Skimmer, Volume};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const STEPS_PER_INPUT: u64 = 1000;

pub struct Progress(Option<ProgressBar>);

impl Progress {
    /// A bar over so many inputs; without a number, a spinner.
    pub fn new(verb: &'static str, inputs: Option<usize>) -> Self {
        Self(io::stderr().is_terminal().then(|| {
            let template = if inputs.is_some() {
                "{msg} {wide_bar} {percent}% {elapsed}"
            } else {
                "{msg} {spinner} {elapsed}"
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(inputs.unwrap_or(0) as u64 * STEPS_PER_INPUT)
                .with_style(style)
                .with_message(verb);
            bar.enable_steady_tick(Duration::from_millis(200));
            bar.with_finish(ProgressFinish::AndClear)
        }))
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

/// One input's part of the bar, which is full once this is dropped.
pub struct Share<'a> {
    progress: &'a Progress,
    done: AtomicU64,
}

impl Share<'_> {
    fn reach(&self, steps: u64) {
        if let Some(bar) = &self.progress.0 {
            bar.inc(steps.saturating_sub(self.done.fetch_max(steps, Relaxed)));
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
        self.reach(STEPS_PER_INPUT);
    }
}

struct Watched<'a> {
    source: &'a dyn RowSource,
    share: &'a Share<'a>,
}

impl Watched<'_> {
    fn advance(&self, batch: usize) {
        self.share
            .reach(batch as u64 * STEPS_PER_INPUT / self.batch_count() as u64);
    }
}

impl RowSource for Watched<'_> {
    fn volume(&self) -> &Volume {
        self.source.volume()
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
        skimmer: &mut dyn Skimmer,
    ) -> Result<(), ReadError> {
        self.advance(batch);
        self.source.skim_batch(batch, scratch, skimmer)
    }
}
