//! New features for some of a model's users or items.

use crate::error::{Result, bail};
use crate::{Features, Model, Side, sparse::Rows};
use std::sync::Arc;

impl Model {
    /// Replaces the features of those in `table`, and marks the rows that this changes.
    pub(super) fn replace_features(
        &mut self,
        side: Side,
        table: &Features,
        touched: &mut [bool],
    ) -> Result<()> {
        let Some((described, _)) = self.priors[side].as_mut().and_then(|prior| prior.described.as_mut())
        else {
            bail!(
                Settings,
                "the model was trained without `{}_features`, so it has no weights for them; `train()` with them first",
                side.noun()
            );
        };
        let (given, mut rows) = (described.vocabulary.rows(table)?, Rows::new(described.rows.columns()));
        for (row, place) in described.ids.indices_in(&table.ids).into_iter().enumerate() {
            let (source, at) = place.map_or((&*described.rows, row), |place| (&given, place as usize));
            touched[row] |= source.row(at) != described.rows.row(row);
            rows.push(source.entries(at));
        }
        described.rows = Arc::new(rows);
        Ok(())
    }
}
