//! RMSE and its relatives.

use super::Pairs;
use crate::Model;
use crate::Side;
use rayon::prelude::*;
use serde::Serialize;

/// Users per partial sum. It is fixed, so that the order of additions is.
const CHUNK: usize = 128;

/// How close predictions are. A figure is `None` if there is nothing to take it from.
///
/// For implicit data, the value to predict is 1 for a like and 0 otherwise.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Accuracy {
    /// Root mean squared error over the scored pairs.
    pub rmse: Option<f64>,
    /// Mean squared error.
    pub mse: Option<f64>,
    /// Mean absolute error.
    pub mae: Option<f64>,
    /// The RMSE of always predicting the training mean.
    pub baseline_rmse: Option<f64>,
    /// `1 − rmse / baseline_rmse`.
    pub gain: Option<f64>,
    /// Pairs whose user and item were both trained on.
    pub scored: usize,
    /// The other pairs.
    pub cold: usize,
    /// RMSE over all pairs, with [`Model::predict_or_mean`] for the cold ones.
    pub rmse_with_cold: f64,
}

#[derive(Default)]
struct Sums {
    scored: usize,
    squared: f64,
    absolute: f64,
    baseline_squared: f64,
    cold_squared: f64,
}

impl Pairs {
    /// RMSE over all pairs.
    pub fn rmse(&self, model: &Model) -> f64 {
        self.accuracy(model).rmse_with_cold
    }

    pub fn accuracy(&self, model: &Model) -> Accuracy {
        let sum_chunk = |(chunk, users): (usize, &[Option<u32>])| {
            let mut sums = Sums::default();
            for (row, &user) in (chunk * CHUNK..).zip(users) {
                for (item, value) in self.rows.entries(row) {
                    let (item, target) =
                        (self.known[Side::Items][item as usize], model.objective.target(value));
                    let error = model.predict_at(user, item) - target;
                    if user.is_some() && item.is_some() {
                        sums.scored += 1;
                        sums.squared += error * error;
                        sums.absolute += error.abs();
                        sums.baseline_squared += (model.objective.scale.mean - target).powi(2);
                    } else {
                        sums.cold_squared += error * error;
                    }
                }
            }
            sums
        };
        let parts: Vec<Sums> = self.known[Side::Users].par_chunks(CHUNK).enumerate().map(sum_chunk).collect();
        let total = |field: fn(&Sums) -> f64| parts.iter().map(field).sum::<f64>();
        let (all, scored) = (self.rows.values().len(), parts.iter().map(|sums| sums.scored).sum());
        let mean = |field| (scored > 0).then(|| total(field) / scored as f64);
        let mse = mean(|sums| sums.squared);
        let (rmse, baseline_rmse) = (mse.map(f64::sqrt), mean(|sums| sums.baseline_squared).map(f64::sqrt));
        Accuracy {
            rmse,
            mse,
            mae: mean(|sums| sums.absolute),
            baseline_rmse,
            gain: super::lists::ratio(rmse, baseline_rmse).map(|ratio| 1.0 - ratio),
            scored,
            cold: all - scored,
            rmse_with_cold: (total(|sums| sums.squared + sums.cold_squared) / all as f64).sqrt(),
        }
    }
}
