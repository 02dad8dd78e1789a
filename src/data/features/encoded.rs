//! A side's features in the form that training and models use.

use super::vocabulary::Vocabulary;
use crate::{ids::Ids, sparse::Rows};
use std::sync::Arc;

/// A table of features, as numbers.
#[derive(Debug, Clone, PartialEq)]
pub struct SideFeatures {
    /// How its columns are read, and what each feature stands for.
    pub vocabulary: Arc<Vocabulary>,
    /// Whom the rows describe. In a model, these are all of the side's ids.
    pub ids: Arc<Ids>,
    /// Each id's features and their values.
    pub rows: Arc<Rows>,
}

impl SideFeatures {
    /// With one row for each of `ids`, which is empty if the table has none.
    pub fn lined_up(&self, ids: &Arc<Ids>) -> Self {
        let rows = Arc::new(self.rows.select(ids.indices_in(&self.ids), self.rows.columns(), Some));
        Self { vocabulary: self.vocabulary.clone(), ids: ids.clone(), rows }
    }

    /// Without the ids that have no feature.
    pub fn without_blanks(&self) -> Self {
        let ids = self
            .ids
            .iter()
            .enumerate()
            .filter(|&(row, _)| !self.rows.row(row).0.is_empty())
            .map(|found| found.1);
        self.lined_up(&Arc::new(Ids::from_sorted(ids.collect()).expect("a subset keeps its order")))
    }
}
