//! What saving a model may replace: an empty file, or an earlier model whose ratings it does not lose.

use super::{Model, container};
use crate::error::{Result, bail, grouped};
use crate::{Ratings, Side, system::atomic};
use serde::Serialize;
use std::path::Path;
use xxhash_rust::xxh3::xxh3_64;

/// What the model that training continued from had, and the new data lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Dropped {
    /// Its training ratings whose user and item are no pair in the data.
    pub ratings: usize,
    /// Its users.
    pub users: usize,
    /// Its items.
    pub items: usize,
}

/// A model that was continued from on data that lacks most of it, and so must not be replaced.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Spared {
    fingerprint: [u64; 2],
    /// "999 of the 1,000 ratings".
    loss: String,
}

impl Dropped {
    /// Compares `init` with the new `data`.
    pub(crate) fn count(init: &Model, data: &Ratings) -> Self {
        let (history, ids) = (&init.dataset.history, [&data.users, &data.items]);
        let known = Side::BOTH.map(|side| ids[side].indices_in(&init.dataset.ids[side]));
        let mut kept = vec![false; history.indices().len()];
        for (user, item, _) in data.entries.iter() {
            let pair = known[Side::Users][user as usize].zip(known[Side::Items][item as usize]);
            let Some((user, item)) = pair else { continue };
            let (start, row) = (history.offsets()[user as usize], history.row(user as usize).0);
            // Spark's objective keeps repeated pairs.
            let repeats =
                row.partition_point(|&other| other < item)..row.partition_point(|&other| other <= item);
            kept[start..][repeats].fill(true);
        }
        let [users, items] =
            Side::BOTH.map(|side| init.dataset.ids[side].len() - known[side].iter().flatten().count());
        Self { ratings: kept.iter().filter(|&&kept| !kept).count(), users, items }
    }

    /// `init` as a model to spare, if this is most of it.
    pub(crate) fn spares(self, init: &Model) -> Option<Spared> {
        // An imported model may have no ratings to lose.
        let (lost, had, noun) = match init.dataset.history.indices().len() {
            0 => (self.users, init.ids(Side::Users).len(), "users"),
            ratings => (self.ratings, ratings, "ratings"),
        };
        (lost > had / 2).then(|| Spared {
            fingerprint: init.fingerprint(),
            loss: format!("{} of the {} {noun}", grouped(lost), grouped(had)),
        })
    }
}

impl Spared {
    /// Fails if the file at `path` is this model.
    pub fn check(&self, path: &Path) -> Result<()> {
        if path.is_file() && Model::load(path).is_ok_and(|found| found.fingerprint() == self.fingerprint) {
            bail!(
                Settings,
                "the data lacks {} of {}, which replacing it would lose; to add new ratings to a model use \
                 `update()`, or else save to another path, or give `allow_drop=true`",
                self.loss,
                path.display()
            );
        }
        Ok(())
    }
}

impl Model {
    fn fingerprint(&self) -> [u64; 2] {
        self.factors.each_ref().map(|factors| xxh3_64(bytemuck::cast_slice(factors.values())))
    }

    /// Fails if saving to `path` would destroy a file that is no model, such as an input. A file
    /// named `.als` counts as one however damaged it is.
    pub(crate) fn check_replaceable(path: &Path) -> Result<()> {
        atomic::check_replaceable(path, "model", &["als"], container::is_ours)
    }
}
