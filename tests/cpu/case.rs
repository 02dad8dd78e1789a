//! Random half-steps, and their comparison with the reference.

use als_gpu::Side;
use als_gpu::internals::backend::cpu::{Cpu, Level};
use als_gpu::internals::backend::{Backend, Equation, Method, Noise, Prior, Weights, reference::Reference};
use als_gpu::internals::{Factors, Rows};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::StandardNormal;
use std::sync::Arc;

/// The relative error that a row may have.
pub const TOLERANCE: f64 = 1e-3;

/// Every level that runs here, and the shapes of those that may not.
pub fn levels() -> Vec<Level> {
    Level::available().into_iter().chain(Level::emulated()).collect()
}

pub fn rng(seed: usize) -> SmallRng {
    SmallRng::seed_from_u64(seed as u64)
}

/// Gaussian vectors of about unit length.
pub fn gaussian(rng: &mut SmallRng, len: usize, width: usize) -> Factors {
    let scale = (width as f32).sqrt().recip();
    Factors::new(width, (0..len * width).map(|_| scale * rng.sample::<f32, _>(StandardNormal)).collect())
}

pub fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

/// The shapes of equation that take different paths.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Explicit, with a ridge that is zero for an empty row.
    Plain,
    /// Explicit, with a bias that has its own ridge.
    Biased,
    /// Implicit, with dislikes and a ridge that differs by row.
    Implicit,
    /// Implicit, where `a` is zero for some entries.
    ZeroWeights,
    /// Implicit, where `a` is negative for some entries.
    NegativeWeights,
    /// Implicit, with `a` equal to 1 and a small `w`.
    UnitWeights,
}

pub const KINDS: [Kind; 6] =
    [Kind::Plain, Kind::Biased, Kind::Implicit, Kind::ZeroWeights, Kind::NegativeWeights, Kind::UnitWeights];

/// Everything that solving the users takes.
#[derive(Clone)]
pub struct Case {
    pub label: String,
    pub rows: Arc<Rows>,
    pub equation: Equation,
    pub others: Factors,
    pub start: Factors,
}

impl Case {
    /// Rows of the given lengths. Columns are drawn with replacement, so some repeat.
    pub fn new(kind: Kind, method: Method, width: usize, columns: usize, lengths: &[usize]) -> Self {
        let rng = &mut rng(width * 31 + lengths.len() + kind as usize);
        let values: &[f32] = match kind {
            Kind::Plain | Kind::Biased => &[-1.5, -0.5, 0.25, 1.0, 2.0],
            Kind::Implicit => &[-1.0, 0.5, 1.0, 2.0, 4.0],
            Kind::NegativeWeights => &[0.5, 1.0, 2.0, 2.0, 3.0, 3.0, 4.0, 4.0],
            Kind::ZeroWeights | Kind::UnitWeights => &[1.0, 2.0, 3.0],
        };
        let mut rows = Rows::new(columns);
        for &length in lengths {
            let mut indices: Vec<u32> = (0..length).map(|_| rng.random_range(0..columns as u32)).collect();
            indices.sort_unstable();
            rows.push(indices.iter().map(|&index| (index, values[rng.random_range(0..values.len())])));
        }
        let (w, a, b, per_entry, base) = match kind {
            Kind::Plain => (0.0, [1.0, 0.0], [0.0, 1.0], 0.1, 0.0),
            Kind::Biased => (0.0, [1.0, 0.0], [-0.2, 0.9], 0.05, 0.5),
            Kind::Implicit => (1.0, [0.0, 3.0], [1.0, 3.0], 0.1, 0.1),
            Kind::ZeroWeights | Kind::NegativeWeights => (1.0, [-1.0, 1.0], [0.0, 1.0], 0.0, 1.0),
            Kind::UnitWeights => (0.1, [1.0, 0.0], [1.0, 0.0], 0.02, 0.3),
        };
        let equation = Equation {
            w,
            gram: None,
            coupling: None,
            prior: None,
            weights: Weights { a, b, positive_only: w > 0.0 },
            ridge: lengths.iter().map(|&length| per_entry * length as f32 + base).collect(),
            bias: (kind == Kind::Biased).then_some(2.0),
            method,
        };
        // Conjugate gradients hand back a row that starts thousands of times longer than it ends.
        let mut start = gaussian(rng, lengths.len(), width);
        start.values_mut().iter_mut().for_each(|number| *number *= 0.02);
        Self {
            label: format!("{kind:?}, {method:?}, width {width}"),
            rows: Arc::new(rows),
            equation,
            others: gaussian(rng, columns, width),
            start,
        }
    }

    /// Adds a prior mean of a few features, and as asked each row's offset and the sampler's noise.
    pub fn with_prior(mut self, offsets: bool, noise: bool) -> Self {
        let (rng, len, width) = (&mut rng(7), self.rows.len(), self.others.width());
        self.equation.prior = Some(Prior {
            features: Arc::new(gaussian(rng, len, 5)),
            weights: gaussian(rng, 5, width),
            offsets: offsets.then(|| Arc::new(gaussian(rng, len, width))),
            noise: noise.then_some(Noise { key: 11, scale: 0.8 }),
        });
        self.label += &format!(", prior, offsets {offsets}, noise {noise}");
        self
    }

    /// Hands the case to a back end.
    pub fn load(&self, backend: &mut dyn Backend) {
        backend.set_rows(Side::Users, self.rows.clone()).unwrap();
        backend.set_equation(Side::Users, Arc::new(self.equation.clone())).unwrap();
        backend.set_factors(Side::Users, self.start.clone()).unwrap();
        backend.set_factors(Side::Items, self.others.clone()).unwrap();
    }

    /// The solutions, and the rows that were handed back.
    pub fn solve_on(&self, backend: &mut dyn Backend) -> (Factors, Vec<u32>) {
        self.load(backend);
        let failed = backend.solve(Side::Users, &()).unwrap();
        (backend.factors(Side::Users).unwrap().into_owned(), failed)
    }

    pub fn solve(&self, level: Level) -> (Factors, Vec<u32>) {
        self.solve_on(&mut Cpu::with_level(level))
    }

    /// Asserts that each level is accurate on every row that it keeps. Returns the most rows that
    /// any handed back.
    pub fn check(&self, levels: &[Level]) -> usize {
        let (expected, singular) = self.solve_on(&mut Reference::default());
        let check = |&level: &Level| {
            let (found, failed) = self.solve(level);
            assert!(failed.is_sorted_by(|a, b| a < b));
            for row in (0..self.rows.len()).filter(|&row| failed.binary_search(&(row as u32)).is_err()) {
                let place =
                    || format!("{}, {level:?}, row {row} of {}", self.label, self.rows.row(row).0.len());
                assert!(!singular.contains(&(row as u32)), "{}: singular", place());
                let expected = expected.row(row);
                let error = length(expected.iter().zip(found.row(row)).map(|(a, b)| a - b));
                let size = length(expected.iter().copied());
                assert!(error <= TOLERANCE * size, "{}: error {:e}", place(), error / size);
            }
            failed.len()
        };
        levels.iter().map(check).max().unwrap()
    }
}

fn length(numbers: impl Iterator<Item = f32>) -> f64 {
    numbers.map(|number| f64::from(number).powi(2)).sum::<f64>().sqrt()
}
