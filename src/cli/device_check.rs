//! A short parity test and benchmark of one device, on generated ratings.

use crate::error::{Error, ErrorKind, Result};
use crate::{
    BackendKind, Compute, Model, Monitor, Query, Ratings, RatingsBuilder, Settings, Side, Solver, Split,
    TrainOptions,
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

/// The largest relative error of a row that passes: the parity suite's.
const TOLERANCE: f64 = 1e-3;
/// The size of the data that is timed.
pub const TIMED_RATINGS: usize = 100_000;

/// Generated ratings, with what the reference makes of them.
pub struct Trial {
    small: Ratings,
    expected: Vec<(Settings, Model)>,
    timed: Ratings,
}

/// Ratings with a few long rows and many short ones.
fn generated(count: usize) -> Result<Ratings> {
    let (mut rng, mut builder) = (Xoshiro256PlusPlus::seed_from_u64(1), RatingsBuilder::default());
    for _ in 0..count {
        let mut id = |among: usize| ((rng.random::<f64>().powi(2) * among as f64) as usize).to_string();
        builder.push(&id(count / 30), &id(count / 40), rng.random_range(1..=5u8).into())?;
    }
    builder.finish()
}

fn fit(ratings: &Ratings, settings: Settings, compute: &Compute, monitor: &dyn Monitor) -> Result<Model> {
    let options = TrainOptions {
        settings,
        compute: compute.clone(),
        split: Some(Split::NONE),
        ..TrainOptions::default()
    };
    Ok(crate::train(ratings.clone(), &options, monitor)?.model)
}

/// `|found − expected| / |expected|`, which is 0 for equal vectors.
fn relative_error(found: impl Iterator<Item = f64>, expected: impl Iterator<Item = f64>) -> f64 {
    let (gap, size) =
        found.zip(expected).fold((0.0, 0.0), |(gap, size), (x, y)| (gap + (x - y).powi(2), size + y * y));
    (gap / f64::max(size, f64::MIN_POSITIVE)).sqrt()
}

impl Trial {
    pub fn new() -> Result<Self> {
        let (small, base) = (generated(4000)?, Settings { iters: 1, ..Settings::default() });
        let cases = [
            base.clone(),
            Settings { rank: 160, ..base.clone() },
            Settings { rank: 8, implicit: true, ..base.clone() },
            Settings { rank: 16, nonnegative: true, ..base.clone() },
            Settings { rank: 32, solver: Solver::Cg, ..base },
        ];
        let reference = Compute { backend: BackendKind::Reference, ..Compute::default() };
        let expect = |settings: Settings| Ok((settings.clone(), fit(&small, settings, &reference, &())?));
        Ok(Self {
            expected: cases.into_iter().map(expect).collect::<Result<_>>()?,
            small,
            timed: generated(TIMED_RATINGS)?,
        })
    }

    /// The worst relative error of a row or a list, and the seconds that an iteration takes.
    pub fn run(&self, compute: &Compute) -> Result<(f64, f64)> {
        let mut worst: f64 = 0.0;
        for (settings, expected) in &self.expected {
            let found = fit(&self.small, settings.clone(), compute, &())?;
            for (x, y) in found
                .factors
                .iter()
                .zip(&expected.factors)
                .flat_map(|(found, expected)| found.rows().zip(expected.rows()))
            {
                worst = worst.max(relative_error(x.iter().map(|&v| v.into()), y.iter().map(|&v| v.into())));
            }
        }
        let scores = |compute: Compute| -> Result<Vec<f64>> {
            let lists = self.expected[0].1.recommend_many(
                Side::Users,
                None,
                &Query { compute, ..Query::default() },
                &(),
            )?;
            Ok(lists
                .collect::<Result<Vec<_>>>()?
                .iter()
                .flat_map(|(_, list)| list)
                .map(|line| line.score)
                .collect())
        };
        let (found, expected) = (
            scores(compute.clone())?,
            scores(Compute { backend: BackendKind::Reference, ..Compute::default() })?,
        );
        worst = worst.max(if found.len() == expected.len() {
            relative_error(found.into_iter(), expected.into_iter())
        } else {
            1.0
        });
        if worst > TOLERANCE {
            return Err(Error::new(
                ErrorKind::Device,
                format!("a result is off by {worst:.1e}, where {TOLERANCE:e} is allowed"),
            ));
        }
        // From the end of the first iteration, which includes compiling the shaders.
        let ends = Stopwatch::default();
        fit(&self.timed, Settings { iters: 3, ..Settings::default() }, compute, &ends)?;
        let ends = ends.0.into_inner().unwrap_or_default();
        Ok((worst, (ends[3] - ends[1]).as_secs_f64() / 2.0))
    }
}

/// Notes when training starts, and when each iteration ends.
#[derive(Default)]
struct Stopwatch(std::sync::Mutex<Vec<std::time::Instant>>);

impl Monitor for Stopwatch {
    fn event(&self, event: crate::Event<'_>) {
        if let (crate::Event::Fit { .. }, Ok(mut ends)) = (event, self.0.lock()) {
            ends.push(std::time::Instant::now());
        }
    }
}
