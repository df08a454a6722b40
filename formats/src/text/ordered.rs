//! Writes numbered pieces of text in their order, though threads finish them in any.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::sheet::Sheet;

/// How far a thread may run ahead of the output before it waits.
const WINDOW: usize = 4;

pub(super) struct Ordered<'a> {
    state: Mutex<State<'a>>,
    advanced: Condvar,
}

struct State<'a> {
    /// Absent while a thread is writing.
    out: Option<&'a mut (dyn Write + Send)>,
    /// The piece whose turn it is; none once something has failed.
    next: Option<usize>,
    ready: BTreeMap<usize, Sheet>,
    spare: Vec<Sheet>,
}

impl<'a> Ordered<'a> {
    pub fn new(out: &'a mut (dyn Write + Send)) -> Self {
        Self {
            state: Mutex::new(State {
                out: Some(out),
                next: Some(0),
                ready: BTreeMap::new(),
                spare: Vec::new(),
            }),
            advanced: Condvar::new(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, State<'a>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An empty sheet for that piece, once it is near enough to its turn.
    pub fn sheet(&self, piece: usize) -> Sheet {
        let is_early = |state: &mut State<'_>| {
            state
                .next
                .is_some_and(|next| piece > next + WINDOW + rayon::current_num_threads())
        };
        self.advanced
            .wait_while(self.lock(), is_early)
            .unwrap_or_else(PoisonError::into_inner)
            .spare
            .pop()
            .unwrap_or_default()
    }

    /// Hands in a piece, and writes all whose turn has come, unless another thread is already doing so.
    pub fn deliver(&self, piece: usize, sheet: Sheet) -> io::Result<()> {
        let mut state = self.lock();
        state.ready.insert(piece, sheet);
        let Some(out) = state.out.take() else {
            return Ok(());
        };
        while let Some(mut sheet) = state.next.and_then(|next| state.ready.remove(&next)) {
            drop(state);
            out.write_all(sheet.text())
                .inspect_err(|_| self.abandon())?;
            sheet.clear();
            state = self.lock();
            state.next = state.next.map(|next| next + 1);
            state.spare.push(sheet);
            self.advanced.notify_all();
        }
        state.out = Some(out);
        Ok(())
    }

    /// Lets every thread go on, though nothing more is written.
    pub fn abandon(&self) {
        self.lock().next = None;
        self.advanced.notify_all();
    }
}
