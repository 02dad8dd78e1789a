//! The prior mean `m = f·W` of each row: its features `f`, how `W` is learned, and what a model keeps.
//!
//! Features are dense (the [`pattern`]'s, or just a 1) and sparse (a table's, by its vocabulary).
//! [`regression`] fits `W` before each half-step, and with `bayes` the [`sampler`] draws it instead.

pub(crate) mod pattern;
pub(crate) mod regression;
pub(crate) mod sampler;

use crate::backend::{self, Equation};
use crate::data::SideFeatures;
use crate::linalg::products;
use crate::{ids::Ids, linalg::Factors, sparse::Rows};
use pattern::Pattern;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The ridge that a sampler learned, in place of the settings'.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Ridge {
    pub base: f32,
    pub per_rating: f32,
    pub bias: f32,
}

/// All that gives a row of one side its prior.
#[derive(Debug, Clone, PartialEq)]
pub struct PriorWeights {
    pub pattern: Option<Arc<Pattern>>,
    /// `W` of the dense features.
    pub weights: Factors,
    /// The sparse features, and their `W`.
    pub described: Option<(SideFeatures, Factors)>,
    pub ridge: Option<Ridge>,
}

/// The whole of a side's `W`.
#[derive(Debug, Clone)]
pub struct Coefficients {
    pub dense: Factors,
    pub sparse: Option<Factors>,
}

impl Coefficients {
    /// In another basis.
    pub fn times(&self, turn: &Factors) -> Self {
        Self { dense: self.dense.times(turn), sparse: self.sparse.as_ref().map(|sparse| sparse.times(turn)) }
    }
}

impl PriorWeights {
    pub fn coefficients(&self) -> Coefficients {
        let sparse = self.described.as_ref().map(|(_, weights)| weights.clone());
        Coefficients { dense: self.weights.clone(), sparse }
    }

    pub fn set_coefficients(&mut self, Coefficients { dense, sparse }: Coefficients) {
        self.weights = dense;
        if let (Some((_, weights)), Some(sparse)) = (&mut self.described, sparse) {
            *weights = sparse;
        }
    }

    /// Gives `equation` the prior of `rows`, which are those of the side's ids at `places`.
    pub fn apply(&self, equation: &mut Equation, rows: &Rows, places: &[Option<u32>]) {
        let of_row =
            |row: usize| self.pattern.as_ref().map_or(vec![1.0], |pattern| pattern.features(rows.row(row).0));
        // One person's question does not wait for a pool.
        let all: Vec<_> = if rows.len() > 1 {
            (0..rows.len()).into_par_iter().map(of_row).collect()
        } else {
            (0..rows.len()).map(of_row).collect()
        };
        let features = Arc::new(Factors::new(self.weights.len(), all.concat()));
        let offsets = self.described.as_ref().map(|(SideFeatures { rows, .. }, weights)| {
            Arc::new(products::times(&rows.select(places.iter().copied(), rows.columns(), Some), weights))
        });
        equation.prior =
            Some(backend::Prior { features, weights: self.weights.clone(), offsets, noise: None });
        self.ridge.iter().for_each(|ridge| ridge.apply(equation, rows));
    }

    /// The same for a model with these `own` ids, whose other side's rows come from `others`.
    pub fn reindexed(&self, own: &Arc<Ids>, others: &[Option<u32>]) -> Self {
        let unchanged =
            |pattern: &Pattern| others.iter().copied().eq((0..pattern.directions.len() as u32).map(Some));
        let moved = |pattern: &Arc<Pattern>| match unchanged(pattern) {
            true => pattern.clone(),
            false => Arc::new(Pattern {
                directions: pattern.directions.select(others.iter().copied()),
                summary: pattern.summary.clone(),
            }),
        };
        let described =
            self.described.as_ref().map(|(described, weights)| (described.lined_up(own), weights.clone()));
        Self {
            pattern: self.pattern.as_ref().map(moved),
            described,
            weights: self.weights.clone(),
            ridge: self.ridge,
        }
    }
}

impl Ridge {
    pub fn apply(self, equation: &mut Equation, rows: &Rows) {
        equation.ridge =
            (0..rows.len()).map(|row| self.base + self.per_rating * rows.row(row).0.len() as f32).collect();
        equation.bias = Some(self.bias);
    }
}
