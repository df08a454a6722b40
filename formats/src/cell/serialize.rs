//! Hands the cells of a row to serde, as the fields of a struct.

use serde::ser::SerializeStruct;

use super::syntax::Dialect;
use super::traits::{Cell, CellSink};

pub(crate) struct Fields<'a, S: SerializeStruct> {
    /// After an error, further cells are dropped.
    state: Result<S, S::Error>,
    store: &'a [u8],
}

impl<'a, S: SerializeStruct> Fields<'a, S> {
    pub fn new(fields: S, store: &'a [u8]) -> Self {
        Self {
            state: Ok(fields),
            store,
        }
    }

    pub fn end(self) -> Result<S::Ok, S::Error> {
        self.state?.end()
    }
}

impl<S: SerializeStruct> CellSink for Fields<'_, S> {
    fn dialect(&self) -> Dialect {
        Dialect::Full
    }

    fn cell(&mut self, column: &'static str, value: &impl Cell) {
        let Ok(fields) = &mut self.state else { return };
        if let Err(error) = fields.serialize_field(column, &value.value(self.store)) {
            self.state = Err(error);
        }
    }
}
