//! The CPU back end's kernels, on generated data: `cargo bench`, or `cargo bench -- rank`.

#![allow(missing_docs)] // `criterion_group!` makes a public function.

use als_gpu::Side;
use als_gpu::internals::backend::cpu::{Cpu, Level};
use als_gpu::internals::backend::{Backend, Equation, Method, Queries, Weights};
use als_gpu::internals::{Factors, Rows};
use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use std::{sync::Arc, time::Duration};

const COLUMNS: usize = 4000;

fn factors(len: usize, width: usize) -> Factors {
    let mut rng = SmallRng::seed_from_u64(len as u64);
    Factors::new(width, (0..len * width).map(|_| rng.random_range(-0.3..0.3)).collect())
}

/// Rows, columns and values of `len` rows of about `length` entries, in no order.
fn entries(len: usize, length: usize) -> (Vec<u32>, Vec<u32>, Vec<f32>) {
    let mut rng = SmallRng::seed_from_u64(1);
    let entry = |_| {
        (rng.random_range(0..len as u32), rng.random_range(0..COLUMNS as u32), rng.random_range(1.0..5.0))
    };
    (0..len * length).map(entry).collect()
}

fn rows(len: usize, length: usize) -> Arc<Rows> {
    let (rows, columns, values) = entries(len, length);
    Arc::new(Rows::group((len, COLUMNS), &rows, &columns, &values))
}

/// A back end that is ready to solve the users.
fn ready(level: Level, rows: &Arc<Rows>, rank: usize, implicit: bool, method: Method) -> Cpu {
    let (w, a, b) = if implicit { (1.0, [0.0, 1.0], [1.0, 1.0]) } else { (0.0, [1.0, 0.0], [-3.0, 1.0]) };
    let (weights, bias) = (Weights { a, b, positive_only: implicit }, (!implicit).then_some(5.0));
    let equation = Equation {
        w,
        gram: None,
        coupling: None,
        prior: None,
        weights,
        ridge: vec![15.0; rows.len()],
        bias,
        method,
    };
    let (mut cpu, width) = (Cpu::with_level(level), rank + usize::from(!implicit));
    cpu.set_rows(Side::Users, rows.clone()).unwrap();
    cpu.set_equation(Side::Users, Arc::new(equation)).unwrap();
    cpu.set_factors(Side::Users, factors(rows.len(), width)).unwrap();
    cpu.set_factors(Side::Items, factors(COLUMNS, width)).unwrap();
    cpu
}

fn half_steps(criterion: &mut Criterion) {
    let (long, short) = (rows(2000, 200), rows(20_000, 6));
    for (name, rows, implicit, method) in [
        ("explicit", &long, false, Method::Cholesky),
        ("implicit", &long, true, Method::Cholesky),
        ("explicit short rows", &short, false, Method::Cholesky),
        ("implicit short rows", &short, true, Method::Cholesky),
        ("conjugate gradients", &long, true, Method::ConjugateGradient(3)),
        ("nonnegative", &long, false, Method::Nonnegative),
    ] {
        let mut group = criterion.benchmark_group(name);
        group.throughput(Throughput::Elements(rows.indices().len() as u64));
        for (level, rank) in
            Level::available().into_iter().flat_map(|level| [10, 50, 128].map(|rank| (level, rank)))
        {
            let (mut cpu, start) = (
                ready(level, rows, rank, implicit, method),
                factors(rows.len(), rank + usize::from(!implicit)),
            );
            group.bench_function(BenchmarkId::new(level.name(), rank), |bencher| {
                bencher.iter(|| {
                    // From its own solution, an iterative method would have nothing to do.
                    cpu.set_factors(Side::Users, start.clone()).unwrap();
                    cpu.solve(Side::Users, &()).unwrap()
                });
            });
        }
    }
}

/// One row must not hold the work to one thread.
fn one_long_row(criterion: &mut Criterion) {
    let mut cpu = ready(Level::available()[0], &rows(1, 1_000_000), 50, false, Method::Cholesky);
    let mut group = criterion.benchmark_group("one long row");
    for threads in [1, rayon::current_num_threads().max(2)] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        group.bench_function(BenchmarkId::new("threads", threads), |bencher| {
            bencher.iter(|| pool.install(|| cpu.solve(Side::Users, &()).unwrap()));
        });
    }
}

fn ranking(criterion: &mut Criterion) {
    let mut cpu = Cpu::with_level(Level::available()[0]);
    cpu.set_candidates(factors(COLUMNS, 50)).unwrap();
    let mut group = criterion.benchmark_group("rank");
    for (count, k) in [(1, 10), (6000, 10), (6000, 100)] {
        let (vectors, skip) = (factors(count, 50), rows(count, 150));
        group.bench_function(BenchmarkId::new(format!("top {k}"), count), |bencher| {
            bencher.iter(|| cpu.rank(Queries { vectors: &vectors, skip: &skip, k, targets: None }).unwrap());
        });
    }
}

fn sparse_rows(criterion: &mut Criterion) {
    let (users, items, values) = entries(6000, 170);
    let group = || Rows::group((6000, COLUMNS), &users, &items, &values);
    let grouped = group();
    criterion.bench_function("sparse/group", |bencher| bencher.iter(group));
    criterion.bench_function("sparse/transpose", |bencher| bencher.iter(|| grouped.transposed()));
}

criterion_group! {
    name = kernels;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = half_steps, one_long_row, ranking, sparse_rows
}
criterion_main!(kernels);
