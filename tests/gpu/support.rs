//! Random problems, and running them on a back end.

use als_gpu::Side;
use als_gpu::internals::backend::gpu::{Gpu, Limits, Options};
use als_gpu::internals::backend::{Backend, Equation, Method, Noise, Prior, Weights, reference::Reference};
use als_gpu::internals::{Factors, Rows};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use std::sync::Arc;

/// The relative error allowed in a row.
pub const TOLERANCE: f64 = 1e-3;

pub const METHODS: [Method; 3] = [Method::Cholesky, Method::Nonnegative, Method::ConjugateGradient(3)];

/// Row lengths on both sides of the sizes at which the kernels change step.
pub const LENGTHS: [usize; 24] =
    [0, 1, 2, 3, 4, 5, 15, 16, 17, 0, 31, 32, 33, 64, 65, 127, 128, 129, 300, 1023, 1024, 1025, 7, 4100];

/// The kinds of equation that the objectives make.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Plain,
    Biased,
    /// With dislikes, and weights below zero.
    Implicit,
}

pub const KINDS: [Kind; 3] = [Kind::Plain, Kind::Biased, Kind::Implicit];

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn random_factors(len: usize, width: usize, seed: u64) -> Factors {
    let (mut rng, scale) = (rng(seed), 1.5 / (width as f32).sqrt());
    Factors::new(width, (0..len * width).map(|_| scale * rng.random_range(-1.0..1.0f32)).collect())
}

/// Rows of these lengths. A row repeats a column only if it is longer than there are columns.
pub fn random_rows(lengths: &[usize], columns: usize, seed: u64) -> Rows {
    let (mut rng, mut rows) = (rng(seed), Rows::new(columns));
    for &length in lengths {
        let start = rng.random_range(0..columns);
        let mut chosen: Vec<u32> =
            (0..length).map(|at| ((start + at * columns / length) % columns) as u32).collect();
        chosen.sort_unstable();
        let values = [-2.0, 0.0, 0.75, 1.0, 2.5, 4.0, 5.0];
        rows.push(chosen.into_iter().map(|column| (column, values[rng.random_range(0..values.len())])));
    }
    rows
}

/// Rows, equations and factors for both sides.
#[derive(Clone)]
pub struct Problem {
    pub rows: [Arc<Rows>; 2],
    pub equations: [Equation; 2],
    pub factors: [Factors; 2],
}

impl Problem {
    /// Users with rows of these lengths.
    pub fn new(lengths: &[usize], items: usize, width: usize, kind: Kind, method: Method) -> Self {
        Self::of(random_rows(lengths, items, 1), width, kind, method)
    }

    pub fn of(users: Rows, width: usize, kind: Kind, method: Method) -> Self {
        let factors = [random_factors(users.len(), width, 2), random_factors(users.columns(), width, 3)];
        let rows = [Arc::new(users.clone()), Arc::new(users.transposed())];
        let equations = rows.each_ref().map(|rows| Equation {
            w: if kind == Kind::Implicit { 0.75 } else { 0.0 },
            gram: None,
            coupling: None,
            prior: None,
            weights: match kind {
                Kind::Implicit => Weights { a: [-0.125, 0.5], b: [0.625, 0.5], positive_only: true },
                _ => Weights { a: [1.0, 0.0], b: [-0.5, 0.75], positive_only: false },
            },
            ridge: rows.offsets().windows(2).map(|span| 0.3 + 0.02 * (span[1] - span[0]) as f32).collect(),
            bias: (kind == Kind::Biased).then_some(2.0),
            method,
        });
        Self { rows, equations, factors }
    }

    /// Gives both sides a prior mean of a few features, and as asked each row's offset and the sampler's noise.
    pub fn with_prior(mut self, offsets: bool, noise: bool) -> Self {
        for (equation, factors) in self.equations.iter_mut().zip(&self.factors) {
            equation.prior = Some(Prior {
                features: Arc::new(random_factors(factors.len(), 6, 4)),
                weights: random_factors(6, factors.width(), 5),
                offsets: offsets.then(|| Arc::new(random_factors(factors.len(), factors.width(), 6))),
                noise: noise.then_some(Noise { key: 11, scale: 0.8 }),
            });
        }
        self
    }

    pub fn load(&self, backend: &mut dyn Backend) {
        for side in [Side::Users, Side::Items] {
            backend.set_factors(side, self.factors[side].clone()).unwrap();
            backend.set_rows(side, self.rows[side].clone()).unwrap();
            backend.set_equation(side, Arc::new(self.equations[side].clone())).unwrap();
        }
    }

    /// The users' vectors after one half-step, in which no row may fail.
    pub fn solved(&self, backend: &mut dyn Backend) -> Factors {
        self.load(backend);
        assert_eq!(
            backend.solve(Side::Users, &()).unwrap(),
            [0u32; 0],
            "rows failed on {}",
            backend.device()
        );
        backend.factors(Side::Users).unwrap().into_owned()
    }

    /// Both sides' bits after two iterations.
    pub fn trained(&self, backend: &mut dyn Backend) -> Vec<u32> {
        self.load(backend);
        for side in [Side::Items, Side::Users].repeat(2) {
            assert_eq!(backend.solve(side, &()).unwrap(), [0u32; 0]);
        }
        let sides = [Side::Users, Side::Items].map(|side| backend.factors(side).unwrap().into_owned());
        sides.iter().flat_map(|factors| factors.values()).map(|value| value.to_bits()).collect()
    }

    #[track_caller]
    pub fn assert_parity(&self, gpu: &mut Gpu) {
        let equation = &self.equations[0];
        let case = format!("{:?}, w {}, bias {:?}", equation.method, equation.w, equation.bias);
        let got = self.solved(gpu);
        assert_close(&got, &self.solved(&mut Reference::default()), &case);
        if equation.method == Method::Nonnegative {
            let rank = got.width() - usize::from(equation.bias.is_some());
            assert!(got.rows().flat_map(|x| &x[..rank]).all(|x| x.is_sign_positive()), "{case}");
        }
    }
}

/// A row that should be zero must be exactly that.
#[track_caller]
pub fn assert_close(got: &Factors, expected: &Factors, case: &str) {
    assert_eq!((got.len(), got.width()), (expected.len(), expected.width()));
    for (row, (x, y)) in got.rows().zip(expected.rows()).enumerate() {
        let miss = x.iter().zip(y).map(|(&x, &y)| f64::from(x - y).powi(2)).sum::<f64>().sqrt();
        let size = y.iter().map(|&y| f64::from(y).powi(2)).sum::<f64>().sqrt();
        assert!(
            miss <= TOLERANCE * size,
            "{case}, width {}: row {row} is off by {miss:e} in {size:e}",
            got.width()
        );
    }
}

/// wgpu's default limits.
pub fn portable() -> Options {
    Options { limits: Limits::PORTABLE, ..Options::default() }
}

/// The kernels that pass data through workgroup memory, which most GPUs run at every width.
pub fn without_subgroups() -> Options {
    Options { no_subgroups: true, ..portable() }
}

pub fn tiny() -> Options {
    Options { limits: Limits::TINY, no_subgroups: true, ..Options::default() }
}

/// Fails, with the remedy, if there is no adapter.
pub fn open(options: &Options) -> Gpu {
    Gpu::open(options).unwrap_or_else(|error| panic!("{error}"))
}

/// An error as the command prints it.
pub fn spelled(error: &als_gpu::Error) -> String {
    als_gpu::Spelling::Command.apply(&error.to_string())
}
