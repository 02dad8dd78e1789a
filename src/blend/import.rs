//! Importing a folder. It has the events, from which their tables are counted again.

use crate::model::Timeline;
use crate::{Model, Result, Side};
use std::{path::Path, sync::Arc};

impl Model {
    /// Reads a folder written by [`export`](Self::export), or by Spark's `ml` or `mllib`.
    pub fn import(folder: impl AsRef<Path>) -> Result<Self> {
        let (mut model, events) = Self::read_folder(folder.as_ref())?;
        let timeline =
            |events| Timeline::of(events, model.factors[Side::Items].len(), model.objective.is_implicit());
        model.timeline = events.map(timeline).map(Arc::new);
        Ok(model)
    }
}
