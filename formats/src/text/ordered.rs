//! Passes numbered buffers on in their order, though threads finish them in any.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::write_error::WriteError;
use crate::ReadError;
use crate::rows::{InodeRows, RowSource, Scratch, fold_batches};

/// How far a thread may run ahead of the output before it waits.
const WINDOW: usize = 1;

/// Writes a buffer out, and empties it.
pub(super) type Drain<'a, B> = dyn FnMut(&mut B) -> io::Result<()> + Send + 'a;

pub(super) struct Ordered<'a, B> {
    state: Mutex<State<'a, B>>,
    advanced: Condvar,
}

struct State<'a, B> {
    /// Absent while a thread is writing.
    drain: Option<&'a mut Drain<'a, B>>,
    /// The number whose turn it is; none once something has failed.
    next: Option<usize>,
    ready: BTreeMap<usize, B>,
    spare: Vec<B>,
}

impl<B> State<'_, B> {
    fn take_next(&mut self) -> Option<B> {
        self.ready.remove(&self.next?)
    }
}

impl<'a, B> Ordered<'a, B> {
    pub fn new(drain: &'a mut Drain<'a, B>) -> Self {
        let state = State {
            drain: Some(drain),
            next: Some(0),
            ready: BTreeMap::new(),
            spare: Vec::new(),
        };
        Self {
            state: Mutex::new(state),
            advanced: Condvar::new(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, State<'a, B>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until `number` is near enough to its turn. Returns an empty buffer, if one is spare.
    pub fn wait_for(&self, number: usize) -> Option<B> {
        let lead = WINDOW + rayon::current_num_threads();
        let is_early =
            |state: &mut State<'_, B>| state.next.is_some_and(|next| number > next + lead);
        let state = self.advanced.wait_while(self.lock(), is_early);
        state.unwrap_or_else(PoisonError::into_inner).spare.pop()
    }

    /// Hands in a buffer, and writes all whose turn has come, unless another thread is doing so.
    pub fn deliver(&self, number: usize, buffer: B) -> io::Result<()> {
        let mut state = self.lock();
        state.ready.insert(number, buffer);
        let Some(drain) = state.drain.take() else {
            return Ok(());
        };
        while let Some(mut buffer) = state.take_next() {
            drop(state);
            drain(&mut buffer).inspect_err(|_| self.abandon())?;
            state = self.lock();
            state.next = state.next.map(|next| next + 1);
            state.spare.push(buffer);
            self.advanced.notify_all();
        }
        state.drain = Some(drain);
        Ok(())
    }

    /// Lets every thread go on, though nothing more is written.
    pub fn abandon(&self) {
        self.lock().next = None;
        self.advanced.notify_all();
    }
}

/// Has `write` turn the rows of each inode into text on every thread, and gives that to `out` in
/// the order of the inodes. Each thread lends it a state of its own.
pub fn write_in_order<S: Default + Send>(
    source: &dyn RowSource,
    out: &mut (dyn io::Write + Send),
    write: impl Fn(&mut S, &InodeRows, &mut Vec<u8>) -> Result<(), ReadError> + Sync,
) -> Result<(), WriteError> {
    let mut drain = |text: &mut Vec<u8>| out.write_all(text);
    let ordered = Ordered::new(&mut drain);
    let write_batch = |state: &mut S, batch, scratch: &mut Scratch| {
        let mut text = ordered.wait_for(batch).unwrap_or_default();
        text.clear();
        let mut written = Ok(());
        let read = source.read_batch(batch, scratch, &mut |rows| {
            if written.is_ok() {
                written = write(state, rows, &mut text);
            }
        });
        read.and(written).inspect_err(|_| ordered.abandon())?;
        ordered.deliver(batch, text).map_err(WriteError::Output)
    };
    fold_batches(source.batch_count(), S::default, write_batch).map(drop)
}
