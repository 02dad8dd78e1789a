//! Fitting a side's vectors to their features, weighted by the ridge `d`.
//!
//! Left alone, `W` and the vectors would confirm each other more with every iteration. So each feature is
//! shrunk by how little it explains beyond chance, and not at all used below [`CHANCE`].

use super::{PriorWeights, pattern::Pattern};
use crate::backend::{self, Engine, Equation, Moments};
use crate::data::SideFeatures;
use crate::linalg::cholesky::solve;
use crate::linalg::products::{scaled, scatter, times};
use crate::{Result, Side, linalg::Factors, sparse::Rows};
use ndarray::{Array1, Array2, Axis, concatenate, s};
use std::sync::Arc;

/// A feature must explain this many times what a random one would.
const CHANCE: f64 = 2.0;
/// The share of the ridge per rating that holds the prior's own part of a vector toward zero.
const HELD: f64 = 0.35;
/// The least ridge on `W`, for the factors and for the bias.
const FLOORS: [f64; 2] = [300.0, 30.0];
/// The ridge on a sparse feature's weights, in rows that have it, for explicit and for implicit data.
const SPARSE_RIDGES: [f64; 2] = [12.0, 0.5];
/// Conjugate-gradient steps for those, from their last values.
const SPARSE_STEPS: usize = 4;

/// One side's features and `W`, during a fit.
pub struct Regression {
    pub learned: PriorWeights,
    pub(super) features: Arc<Factors>,
    /// The transpose of the sparse features.
    by_feature: Option<Rows>,
    /// `FᵀF` and `Fᵀ·diag(n)·F`.
    pub(super) plain: Array2<f64>,
    counted: Array2<f64>,
}

impl Regression {
    /// `described` is lined up with `rows`.
    pub fn new(rows: &Rows, pattern: Option<(Pattern, Factors)>, described: Option<SideFeatures>) -> Self {
        let (pattern, features) = pattern.unzip();
        let features = features.unwrap_or_else(|| Factors::new(1, vec![1.0; rows.len()]));
        let by_feature = described.as_ref().map(|described| described.rows.transposed());
        let described = described.map(|described| (described, Factors::zeros(0, 1)));
        Self {
            learned: PriorWeights {
                pattern: pattern.map(Arc::new),
                weights: Factors::zeros(0, 1),
                described,
                ridge: None,
            },
            plain: scatter(&features, |_| 1.0),
            counted: scatter(&features, |row| rows.row(row).0.len() as f32),
            features: Arc::new(features),
            by_feature,
        }
    }

    /// Starts a fit whose vectors have this width, with every mean at zero.
    pub fn reset(&mut self, width: usize) {
        self.learned.weights = Factors::zeros(self.features.width(), width);
        self.learned
            .described
            .iter_mut()
            .for_each(|(described, weights)| *weights = Factors::zeros(described.rows.columns(), width));
    }

    /// Adds a little of each row's coordinates to its start vector, which saves an iteration or two.
    pub fn seed(&self, start: &mut Factors, rank: usize) {
        let (directions, width) = (self.features.width().saturating_sub(2).min(rank), start.width());
        for (vector, features) in start.values_mut().chunks_exact_mut(width).zip(self.features.rows()) {
            vector
                .iter_mut()
                .zip(&features[..directions])
                .for_each(|(number, feature)| *number += 0.3 * feature);
        }
    }

    /// The prior as a back end takes it.
    pub fn prior(&self) -> backend::Prior {
        let offsets = self
            .learned
            .described
            .as_ref()
            .map(|(described, weights)| Arc::new(times(&described.rows, weights)));
        backend::Prior {
            features: self.features.clone(),
            weights: self.learned.weights.clone(),
            offsets,
            noise: None,
        }
    }

    /// Fits `W` to the side's vectors, and gives the side the new prior. Its ridge is `lambda·n + base`.
    pub fn learn(&mut self, engine: &mut Engine<'_>, side: Side, [lambda, base]: [f64; 2]) -> Result<()> {
        let (Moments { cross, scatter }, equation) =
            (engine.moments(side, false)?, engine.equation(side).clone());
        let rank = cross.ncols() - usize::from(equation.bias.is_some());
        let weighted = &self.counted * lambda + &self.plain * base;
        let fit = |gram: &Array2<f64>, held: f64, columns: std::ops::Range<usize>, floor: f64| {
            let (cross, variance) = (
                cross.slice(s![.., columns.clone()]),
                scatter.diag().slice(s![columns]).sum() / self.features.len() as f64,
            );
            let explained = |(j, row): (usize, ndarray::ArrayView1<'_, f64>)| {
                row.dot(&row) / (gram[[j, j]] * variance).max(1e-200)
            };
            let mut ratios: Array1<f64> = cross.rows().into_iter().enumerate().map(explained).collect();
            // One column alone says too little of each direction.
            if let (1, directions @ 1..) = (cross.ncols(), ratios.len().saturating_sub(2)) {
                let pooled = ratios.slice(s![..directions]).sum() / directions as f64;
                ratios.slice_mut(s![..directions]).fill(pooled);
            }
            let ridges = &gram.diag() * &ratios.mapv(|ratio| CHANCE / (ratio - CHANCE).max(1e-3)) + floor;
            solve(&(gram + &self.counted * held + Array2::from_diag(&ridges)), &cross.to_owned())
        };
        let mut weights = fit(&weighted, HELD * lambda, 0..rank, FLOORS[0]);
        if equation.bias.is_some() {
            weights =
                concatenate![Axis(1), weights, fit(&(&self.plain * base), 0.0, rank..rank + 1, FLOORS[1])];
        }
        self.learned.weights = Factors::rounded(&weights);
        if let Some(by_feature) = &self.by_feature {
            let rows = equation.ridge.len() as f64;
            let mean = equation.ridge.iter().map(|&d| f64::from(d)).sum::<f64>() / rows;
            // A row with many columns of features has as many ways to explain its vector.
            let size = crate::linalg::dot(by_feature.values(), by_feature.values()) / rows;
            let ridge = (SPARSE_RIDGES[usize::from(equation.w > 0.0)] * size.max(1.0) * mean) as f32;
            self.fit_sparse(self.unexplained(engine.factors(side)?), &equation.ridge, ridge, None);
        }
        engine.set_equation(side, Equation { prior: Some(self.prior()), ..equation })
    }

    /// The vectors less their dense features' part.
    pub(super) fn unexplained(&self, mut vectors: Factors) -> Factors {
        add(&mut vectors, -1.0, &self.features.times(&self.learned.weights));
        vectors
    }

    /// Steps the sparse `W` toward the solution of `(SᵀDS + ridge) W = SᵀD·targets + extra`.
    pub(super) fn fit_sparse(&mut self, mut targets: Factors, d: &[f32], ridge: f32, extra: Option<Factors>) {
        let (Some(by_feature), Some((SideFeatures { rows, .. }, weights))) =
            (&self.by_feature, &mut self.learned.described)
        else {
            return;
        };
        let gathered = |vectors: Factors| times(by_feature, &scaled(vectors, |row| d[row]));
        let diagonal = |feature: usize| {
            ridge
                + by_feature.entries(feature).map(|(row, value)| d[row as usize] * value * value).sum::<f32>()
        };
        let inverse: Vec<f32> =
            (0..by_feature.len()).map(|feature| diagonal(feature).max(1e-20).recip()).collect();
        add(&mut targets, -1.0, &times(rows, weights));
        let mut residual = gathered(targets);
        add(&mut residual, -ridge, weights);
        extra.iter().for_each(|extra| add(&mut residual, 1.0, extra));
        let (mut direction, mut last) = (Factors::zeros(by_feature.len(), weights.width()), f64::INFINITY);
        for _ in 0..SPARSE_STEPS {
            let mut next = scaled(residual.clone(), |feature| inverse[feature]);
            let squared = inner(&residual, &next);
            add(&mut next, (squared / last) as f32, &direction);
            let mut image = gathered(times(rows, &next));
            add(&mut image, ridge, &next);
            let length = (squared / inner(&next, &image)) as f32;
            if !length.is_normal() {
                break;
            }
            add(weights, length, &next);
            add(&mut residual, -length, &image);
            (direction, last) = (next, squared);
        }
    }
}

pub(super) fn add(target: &mut Factors, scale: f32, source: &Factors) {
    target
        .values_mut()
        .iter_mut()
        .zip(source.values())
        .for_each(|(target, source)| *target += scale * source);
}

fn inner(a: &Factors, b: &Factors) -> f64 {
    crate::linalg::dot(a.values(), b.values())
}
