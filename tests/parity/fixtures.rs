//! Back ends, objectives and generated data.

use als_gpu::internals::backend::cpu::{Cpu, Level};
use als_gpu::internals::backend::gpu::{Gpu, Options};
use als_gpu::internals::backend::{Backend, Engine, reference::Reference};
use als_gpu::internals::data::{Ids, Texts};
use als_gpu::internals::{Factors, Objective, Rows, Statistics};
use als_gpu::{BackendKind, Preset, Ratings, RatingsBuilder, Settings, Side, Solver, Split, TrainOptions};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;
use std::sync::Arc;

pub const RANKS: [usize; 7] = [1, 2, 7, 16, 50, 64, 100];

/// Every variety of a back end. With no adapter this fails, and the error names the remedy.
pub fn varieties(kind: BackendKind) -> Vec<Box<dyn Backend>> {
    match kind {
        BackendKind::Cpu => {
            Level::available().into_iter().map(|level| Box::new(Cpu::with_level(level)) as _).collect()
        }
        BackendKind::Gpu => {
            let open = |no_subgroups| Gpu::open(&Options { no_subgroups, ..Options::default() });
            [false, true]
                .map(|plain| Box::new(open(plain).unwrap_or_else(|error| panic!("{error}"))) as _)
                .into()
        }
        _ => vec![Box::<Reference>::default()],
    }
}

pub fn settings(rank: usize, preset: Preset, implicit: bool) -> Settings {
    let mut settings = Settings::default();
    (settings.rank, settings.preset, settings.implicit) = (rank, preset, implicit);
    settings.solver = Solver::Cholesky;
    settings
}

pub fn with<T>(mut value: T, change: impl FnOnce(&mut T)) -> T {
    change(&mut value);
    value
}

/// Every objective, then the other two solvers on explicit and implicit data.
pub fn objectives(rank: usize) -> Vec<Settings> {
    let mut all = vec![
        with(settings(rank, Preset::Implicit, true), |s| s.lambda = Some(1.0)),
        settings(rank, Preset::Ials, true),
    ];
    for implicit in [false, true] {
        let default = settings(rank, Preset::Default, implicit);
        all.push(settings(rank, Preset::Spark, implicit));
        all.push(with(default.clone(), |s| s.nonnegative = true));
        all.push(with(default.clone(), |s| s.solver = Solver::Cg));
        all.push(default);
    }
    all
}

pub fn options(settings: &Settings, kind: BackendKind, split: Split) -> TrainOptions {
    with(TrainOptions::default(), |options| {
        (options.settings, options.compute.backend, options.split, options.refit) =
            (settings.clone(), kind, Some(split), false);
    })
}

pub fn ratings(entries: impl IntoIterator<Item = (usize, usize, f32)>) -> Ratings {
    let mut builder = RatingsBuilder::default();
    for (user, item, value) in entries {
        builder.push(&user.to_string(), &item.to_string(), value).unwrap();
    }
    builder.finish().unwrap()
}

pub fn gaussian(len: usize, width: usize, spread: f32, seed: u64) -> Factors {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    Factors::new(width, (0..len * width).map(|_| spread * rng.sample::<f32, _>(StandardNormal)).collect())
}

/// A `share` of the cells of `3 + x·y + noise`, where `x` and `y` have rank 3 and `x·y` variance 1.
pub fn planted(users: usize, items: usize, share: f64, noise: f32) -> Vec<(usize, usize, f32)> {
    let (x, y) = (gaussian(users, 3, 0.76, 1), gaussian(items, 3, 0.76, 2));
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let cell = |(user, item): (usize, usize)| {
        let product: f32 = x.row(user).iter().zip(y.row(item)).map(|(x, y)| x * y).sum();
        rng.random_bool(share)
            .then(|| (user, item, 3.0 + product + noise * rng.sample::<f32, _>(StandardNormal)))
    };
    (0..users).flat_map(|user| (0..items).map(move |item| (user, item))).filter_map(cell).collect()
}

/// Rows of the given lengths, with values from -1 to 5.
pub fn rows_of(lengths: &[usize], columns: usize) -> Rows {
    let (mut rows, mut rng) = (Rows::new(columns), Xoshiro256PlusPlus::seed_from_u64(4));
    for &length in lengths {
        let mut chosen = rand::seq::index::sample(&mut rng, columns, length).into_vec();
        chosen.sort_unstable();
        rows.push(chosen.into_iter().map(|column| (column as u32, rng.random_range(-1..=5i8).into())));
    }
    rows
}

pub fn objective(settings: &Settings, rows: &mut Rows) -> Objective {
    let mut counts = vec![0; rows.columns()];
    rows.indices().iter().for_each(|&item| counts[item as usize] += 1);
    let objective = Objective::resolve(settings, &Statistics::of(rows, &counts, settings)).unwrap();
    objective.prepare(rows, Side::Users, &counts);
    objective
}

/// Puts a whole problem on an engine, ready to iterate.
pub fn load(engine: &mut Engine<'_>, settings: &Settings, entries: &[(usize, usize, f32)]) {
    let (users, items): (Vec<u32>, Vec<u32>) =
        entries.iter().map(|entry| (entry.0 as u32, entry.1 as u32)).unzip();
    let shape = [&users, &items].map(|side| *side.iter().max().unwrap() as usize + 1);
    let mut by_user =
        Rows::group(shape.into(), &users, &items, &entries.iter().map(|entry| entry.2).collect::<Vec<_>>());
    let objective = objective(settings, &mut by_user);
    for (side, rows) in [(Side::Items, by_user.transposed()), (Side::Users, by_user)] {
        let ids: Texts = (0..rows.len()).map(|row| row.to_string()).collect();
        engine.set_factors(side, objective.start(&ids)).unwrap();
        engine.set_equation(side, objective.equation(&rows, rows.columns())).unwrap();
        engine.set_rows(side, Arc::new(rows), Arc::new(Ids::from_sorted(ids).unwrap())).unwrap();
    }
}

/// Asserts that each row's relative error is at most 1e-3. A zero row must be exactly zero.
pub fn assert_rows_agree(found: &Factors, expected: &Factors, case: &str) {
    assert_eq!((found.len(), found.width()), (expected.len(), expected.width()), "{case}");
    for (row, (x, y)) in found.rows().zip(expected.rows()).enumerate() {
        let gap = x.iter().zip(y).map(|(&x, &y)| (f64::from(x) - f64::from(y)).powi(2)).sum::<f64>().sqrt();
        let size = y.iter().map(|&y| f64::from(y).powi(2)).sum::<f64>().sqrt();
        assert!(
            approx::abs_diff_eq!(gap, 0.0, epsilon = 1e-3 * size),
            "row {row} is off by {gap:e} of {size:e}: {case}"
        );
    }
}
