//! Turns settings and ratings into each side's [`Equation`].

use crate::backend::{Equation, Job, Method, Weights};
use crate::data::Duplicates;
use crate::ids::Texts;
use crate::linalg::stats::{self, Spread};
use crate::{Preset, Result, Settings, Side, Solver, linalg::Factors, sparse::Rows};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The default weights of implicit data, chosen on validation parts of six public data sets: α times the
/// chance that a user has an item, the ridge over the noise edge, the share of that ridge which grows with a
/// row's count, and the power of an item's count by which its confidence is divided.
const ALPHA_PER_CHANCE: f64 = 0.12;
const RIDGE_PER_EDGE: f64 = 0.95;
const RIDGE_BY_COUNT: f64 = 0.1;
const ITEM_POWER: f64 = 0.25;
/// Where a few items have most of the ratings, chance gives larger singular values. The rest of the ridge grows
/// with the fourth root of that skew over this.
const USUAL_SKEW: f64 = 2.2;
/// A low rank keeps noise out by itself. Above this one the ridge takes that over, and grows with the rank's
/// fourth root, until the smaller side has only so many rows for each factor.
const LOW_RANK: f64 = 64.0;
const ROWS_PER_FACTOR: f64 = 25.0;

/// What an objective has to know of the training values.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Scale {
    /// The mean rating. For implicit data, the share of all pairs that are liked.
    pub mean: f64,
    /// What one unit of the factors' score is worth: the ratings' standard deviation where they
    /// are standardised, else 1.
    pub unit: f64,
    /// The median size of a value, where confidence is measured against it, else 1.
    pub median: f64,
    /// The least and greatest value, if known.
    pub range: Option<[f32; 2]>,
    /// The number of ratings of an item whose confidence `item_power` leaves as it is.
    #[serde(default = "one")]
    pub usual_count: f64,
}

fn one() -> f64 {
    1.0
}

impl Default for Scale {
    fn default() -> Self {
        Self { mean: 0.0, unit: 1.0, median: 1.0, range: None, usual_count: 1.0 }
    }
}

/// Settings with no value left open, and the scale of the data that they apply to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Objective {
    /// The resolved settings.
    pub settings: Settings,
    /// The training values' scale.
    pub scale: Scale,
}

impl Objective {
    /// Checks and resolves `settings`.
    pub fn new(settings: &Settings, scale: Scale) -> Result<Self> {
        Ok(Self { settings: settings.resolved()?, scale })
    }

    /// Whether this, read from a file, is something that training could have made.
    pub fn is_sound(&self) -> bool {
        let Scale { mean, unit, median, range, usual_count } = self.scale;
        let Settings { lambda, lambda_base, alpha, implicit, bayes, .. } = self.settings;
        self.settings.resolved().is_ok_and(|resolved| resolved == self.settings)
            && (mean as f32).is_finite()
            && (bayes || lambda.and(lambda_base).is_some_and(|_| alpha.is_some() == implicit))
            && [unit, median, usual_count].iter().all(|&size| size > 0.0 && (size as f32).is_finite())
            && range.is_none_or(|[min, max]| min.is_finite() && max.is_finite() && min <= max)
    }

    /// Takes the scale from the training ratings, of which there is at least one.
    pub fn measure(&mut self, ratings: &Rows) {
        let (values, spread) = (ratings.values(), Spread::of(ratings.values()));
        let liked = || stats::sum(values, |value| f64::from(value > 0.0));
        self.scale = Scale {
            mean: if self.settings.implicit {
                liked() / ratings.len() as f64 / ratings.columns() as f64
            } else {
                spread.mean
            },
            // Constant ratings have no spread to divide by.
            unit: if self.biased() && spread.stdev > 1e-30 { spread.stdev } else { 1.0 },
            median: if self.compresses() { stats::median_size(values) } else { 1.0 },
            range: Some([spread.min, spread.max]),
            usual_count: 1.0,
        };
    }

    /// Settles what the settings leave to the data: the solver, and the weights of implicit data.
    ///
    /// Confidence is the higher, the less likely a user is to have an item by chance alone. The ridge follows
    /// the largest singular value that chance alone would give the matrix, `√(ratings/users) + √(ratings/items)`.
    pub fn complete(&mut self, users: usize, item_counts: &[u32]) {
        let sum = |term: &dyn Fn(f64) -> f64| {
            item_counts.iter().filter(|&&count| count > 0).map(|&count| term(count.into())).sum::<f64>()
        };
        let (ratings, items, width, compresses) =
            (sum(&|count| count), sum(&|_| 1.0), self.width(), self.compresses());
        let settings = &mut self.settings;
        if compresses {
            let round = |weight: f64| format!("{weight:.2e}").parse().unwrap_or(weight);
            let chance = sum(&|count| count * count) / ratings / users as f64;
            let alpha = *settings.alpha.get_or_insert(round((ALPHA_PER_CHANCE / chance).clamp(2.0, 100.0)));
            let edge = (ratings / users as f64).sqrt() + (ratings / items).sqrt();
            let filled = (settings.rank as f64).min(items.min(users as f64) / ROWS_PER_FACTOR);
            // A ridge far past α times the edge would shrink the signal away too.
            let root = alpha.max(1.0).sqrt();
            let ridge = RIDGE_PER_EDGE * root * edge * (filled / LOW_RANK).powf(0.25).clamp(1.0, root);
            let share = if settings.lambda.or(settings.lambda_base).is_some() { 0.0 } else { RIDGE_BY_COUNT };
            settings.lambda.get_or_insert(round(share * ridge * (users as f64 + items) / (2.0 * ratings)));
            let skew = chance * users as f64 * items / ratings;
            settings.lambda_base.get_or_insert(round((1.0 - share) * ridge * (skew / USUAL_SKEW).powf(0.25)));
            let power = *settings.item_power.get_or_insert(ITEM_POWER);
            // The weights' mean over all ratings is 1.
            self.scale.usual_count = if power > 1e-3 {
                (ratings / sum(&|count| count.powf(1.0 - power))).powf(power.recip())
            } else {
                1.0
            };
        }
        if settings.solver == Solver::Auto {
            let cost = |method| {
                Job::iteration(ratings as usize, users + items as usize, width, method, settings.implicit)
                    .operations
            };
            let saves = cost(Method::ConjugateGradient(settings.cg_steps)) < cost(Method::Cholesky);
            settings.solver = if saves { Solver::Cg } else { Solver::Cholesky };
        }
    }

    /// Turns the values of `rows` into those that are solved for. They are a side's rows, and `counts` has
    /// the number of ratings of each item among their columns, or of each of the rows if those are items.
    pub fn prepare(&self, rows: &mut Rows, side: Side, counts: &[u32]) {
        self.compress(rows.values_mut());
        if let Some(power) = self.settings.item_power.filter(|&power| power > 0.0) {
            let weight = |count: u32| (self.scale.usual_count / f64::from(count.max(1))).powf(power) as f32;
            match rows.indices().len() < counts.len() {
                true => rows.scale(|row, column| weight(counts[[column, row][side]])),
                false => {
                    let weights: Vec<f32> = counts.iter().map(|&count| weight(count)).collect();
                    rows.scale(|row, column| weights[[column, row][side]]);
                }
            }
        }
    }

    /// Whether ratings are standardised and each vector ends with a bias.
    pub fn biased(&self) -> bool {
        self.settings.preset == Preset::Default && !self.settings.implicit
    }

    /// Whether values must pass through [`prepare`](Self::prepare) before they are solved for.
    pub fn compresses(&self) -> bool {
        self.settings.preset == Preset::Default && self.settings.implicit
    }

    /// The numbers in each vector.
    pub fn width(&self) -> usize {
        self.settings.rank + usize::from(self.biased())
    }

    /// What to do with a pair that is rated more than once.
    pub fn duplicates(&self) -> Duplicates {
        match self.settings.preset {
            Preset::Spark => Duplicates::Keep,
            _ if self.settings.implicit => Duplicates::Sum,
            _ => Duplicates::Latest,
        }
    }

    /// Replaces each `r` with `±log₂(1 + |r| / median)`, if this objective asks for that.
    pub fn compress(&self, values: &mut [f32]) {
        if self.compresses() {
            let size = |value: f32| (1.0 + f64::from(value.abs()) / self.scale.median).log2() as f32;
            // A like stays a like, however small beside the median.
            let compress =
                |value: f32| if value == 0.0 { value } else { size(value).max(1e-20).copysign(value) };
            values.par_chunks_mut(1 << 14).for_each(|values| {
                // Few values are distinct, and a logarithm costs ten times a look-up.
                let mut recent = [(0, 0.0); 256];
                for value in values {
                    let known = &mut recent[(value.to_bits().wrapping_mul(0x9e37_79b1) >> 24) as usize];
                    if known.0 != value.to_bits() {
                        *known = (value.to_bits(), compress(*value));
                    }
                    *value = known.1;
                }
            });
        }
    }

    /// The system for `rows`, whose values are prepared. The other side has `others` rows in all.
    pub fn equation(&self, rows: &Rows, others: usize) -> Equation {
        let Settings { lambda, lambda_base, alpha, preset, implicit, .. } = self.settings;
        // A sampler keeps the ridge at 1, and changes the basis.
        let (base, [lambda, alpha]) =
            (lambda_base.unwrap_or(1.0), [lambda, alpha].map(Option::unwrap_or_default));
        let Scale { mean, unit, .. } = self.scale;
        // `a = a[0] + a[1]·|v|` and `b = b[0] + b[1]·v`; for implicit data, b is 0 unless v > 0.
        let (w, a, b) = match (preset, implicit) {
            (Preset::Default, false) => (0.0, [1.0, 0.0], [-mean / unit, 1.0 / unit]),
            (Preset::Spark, false) => (0.0, [1.0, 0.0], [0.0, 1.0]),
            (Preset::Default | Preset::Spark, true) => (1.0, [0.0, alpha], [1.0, alpha]),
            (Preset::Implicit, _) => (1.0, [-1.0, alpha], [0.0, alpha]),
            (Preset::Ials, _) => (alpha, [1.0, 0.0], [1.0, 0.0]),
        };
        let lambda_times = |values: &[f32]| match (preset, implicit) {
            (Preset::Spark, true) => values.iter().filter(|&&value| value > 0.0).count() as f64,
            (Preset::Default | Preset::Spark, _) => values.len() as f64,
            (Preset::Implicit, _) => 1.0,
            (Preset::Ials, _) => values.len() as f64 + alpha * others as f64,
        };
        Equation {
            w: w as f32,
            gram: None,
            coupling: None,
            prior: None,
            weights: Weights { a: a.map(|v| v as f32), b: b.map(|v| v as f32), positive_only: implicit },
            ridge: (0..rows.len())
                .map(|row| (lambda * lambda_times(rows.row(row).1) + base) as f32)
                .collect(),
            bias: self.biased().then_some(base as f32),
            method: self.settings.method(),
        }
    }

    /// The users' start vectors. Each depends on the seed and its id alone, so that every back
    /// end, and any partition of the users over a cluster, walks the same path.
    pub fn start(&self, ids: &Texts) -> Factors {
        let Settings { rank, seed, nonnegative, .. } = self.settings;
        let mut factors = Factors::zeros(ids.len(), self.width());
        factors.values_mut().par_chunks_mut(self.width()).with_min_len(256).enumerate().for_each(
            |(row, vector)| {
                let mut rng = Xoshiro256PlusPlus::seed_from_u64(xxhash_rust::xxh3::xxh3_64_with_seed(
                    ids.get(row).as_bytes(),
                    seed,
                ));
                vector[..rank].fill_with(|| rng.sample(StandardNormal));
                let length = vector.iter().map(|v| v * v).sum::<f32>().sqrt().max(f32::MIN_POSITIVE);
                vector.iter_mut().for_each(|v| *v = if nonnegative { v.abs() } else { *v } / length);
            },
        );
        factors
    }

    /// What is added to every score.
    pub fn offset(&self) -> f64 {
        if self.biased() { self.scale.mean } else { 0.0 }
    }

    /// A dot product plus biases, in rating units.
    pub fn score(&self, raw: f64) -> f64 {
        self.offset() + self.scale.unit * raw
    }

    /// A score as a predicted rating: within the training range, where this objective clips.
    pub fn clip(&self, score: f64) -> f64 {
        match self.scale.range {
            Some([min, max]) if self.biased() => score.max(min.into()).min(max.into()),
            _ => score,
        }
    }

    /// What a prediction for a pair with this value should be.
    pub fn target(&self, value: f32) -> f64 {
        if self.settings.implicit { f64::from(value > 0.0) } else { value.into() }
    }
}
